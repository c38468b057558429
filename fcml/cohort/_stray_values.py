"""Stray values: numbers that cannot be an age, or that lie so far from the rest that they are a code or a slip."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fcml._support import FloatArray, column_key, is_number, listing
from fcml.cohort._columns import AGE

_OLDEST = 125
_NOT_IN_YEARS = re.compile("month|week|day|hour", re.IGNORECASE)
# With more impossible values than this, or others this close to them, the ages are centred or are not in years.
_MOST_CODES, _LEAST_LEAP = 3, 25
# Statistics programs and forms use these for a missing value.
_NEGATIVE_CODES = (-9999, -999.9, -999, -99.9, -99, -88, -77, -9, -8, -7, -1)
_CODES = (*_NEGATIVE_CODES, 9, 77, 88, 99, 777, 888, 997, 998, 999, 999.9, 7777, 8888, 9997, 9998, 9999, 99999)
# Any other value is stray beyond a gap of this many times the range of the bulk, which needs this many distinct values.
_FAR, _FEWEST_DISTINCT = 4, 5


def without_impossible_ages(columns: pd.DataFrame, persons: pd.Series, warnings: list[str]) -> pd.DataFrame:
    """Make each impossible age missing, and say so in `warnings`."""
    columns = columns.copy()
    for name, column in columns.items():
        if _is_an_age(column) and (impossible := column.isin(_impossible_ages(column))).any():
            columns[name] = column.astype(float).mask(impossible)
            text = f"{name} cannot be {_cases(column[impossible], persons)}. Such a cell counts as missing."
            warnings += [text] * (text not in warnings)
    return columns


def without_stray_values(columns: pd.DataFrame, persons: pd.Series) -> pd.DataFrame:
    """Make each stray value missing, so that it cannot decide the scale of its column."""
    strays = {name: _strays(column, persons) for name, column in columns.items()}
    return columns.assign(**{name: columns[name].astype(float).mask(at) for name, at in strays.items() if at.any()})


def describe_stray_values(column: pd.Series, persons: pd.Series) -> Iterator[str]:
    if (stray := _strays(column, persons)).any():
        rest = column[~stray]
        yield (
            f"{column.name} is {_cases(column[stray], persons)}, far from everyone else's {rest.min():g} to "
            f"{rest.max():g}. If that is a slip or a code for a missing value, correct the cell or empty it."
        )


def may_mean_missing(column: pd.Series) -> pd.Series:
    """Mark the numbers that are a usual code for a missing value, or that no age can be."""
    return column.isin(_CODES) | (_is_an_age(column) & ~column.between(0, _OLDEST))


def _cases(values: pd.Series, persons: pd.Series) -> str:
    return listing((f"{value:g} ({listing(each.unique(), 5)})" for value, each in persons.groupby(values)), 5)


def _is_an_age(column: pd.Series) -> bool:
    name = str(column.name)
    return is_number(column) and bool(AGE.fullmatch(column_key(name))) and not _NOT_IN_YEARS.search(name)


def _impossible_ages(column: pd.Series) -> list[float]:
    values = np.unique(column.dropna().to_numpy(float))
    below, above = values[values < 0], values[values > _OLDEST]
    if not len(possible := np.setdiff1d(values, [*below, *above])):
        return []
    is_centred = len(below) > _MOST_CODES or np.median(possible) < 2 * len(below)
    runs_on = len(above) > _MOST_CODES or np.any(above < possible.max() + _LEAST_LEAP)
    return [*(() if is_centred else below), *(() if runs_on else above)]


def _strays(column: pd.Series, persons: pd.Series) -> pd.Series:
    """Mark the rows whose value is stray. A value counts once for each person who has it."""
    if not is_number(column):
        return pd.Series(False, column.index)
    cells = pd.DataFrame({"person": persons, "value": column}).dropna().drop_duplicates()
    values = np.sort(cells["value"].to_numpy(float))
    if _is_an_age(column) and 2 * len(years := values[values <= _OLDEST]) > len(values):
        # Years of birth, or months, among ages in years can be too many to count as codes or as a tail.
        values = years if np.all(values[len(years) :] > _FAR * years[-1]) else values
    plain = values[~np.isin(values, [*_CODES, 0] if _is_an_age(column) else _CODES)]
    # A usual code need only lie as far from the other values as these are spread, and a high one at twice their size.
    if len(plain) and (spread := np.ptp(plain)):
        values = values[(values >= plain[0] - spread) & (values <= plain[-1] + max(spread, plain[-1]))]
    return column.notna() & ~column.isin(_before_a_gap(values))


def _before_a_gap(ordered: FloatArray) -> FloatArray:
    """Keep the middle 80% of sorted values, and all that can be reached from there without a wide gap."""
    tail = max(1, len(ordered) // 10)
    if len(np.unique(bulk := ordered[tail:-tail])) < _FEWEST_DISTINCT:
        return ordered
    # A gap is measured against all that lies before it, since the gaps of a skewed column widen towards its end.
    gaps = np.diff(ordered)
    above = (ordered[:-1] >= bulk[-1]) & (gaps > _FAR * (ordered[:-1] - bulk[0]))
    below = (ordered[1:] <= bulk[0]) & (gaps > _FAR * (bulk[-1] - ordered[1:]))
    low, high = ordered[1:][below].max(initial=-np.inf), ordered[:-1][above].min(initial=np.inf)
    return ordered[(ordered >= low) & (ordered <= high)]
