"""Clinical predictors: how their columns are read, and which of them cannot be predicted from."""

import re
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fcml._support import (
    as_sites,
    category_key,
    column_key,
    counted,
    is_number,
    label_key,
    listing,
    names_a_site,
    quoted,
    tidy,
)
from fcml.cohort._columns import as_covariate, is_demographic, is_filled, numbers_in, typed
from fcml.cohort._ids import surely_names_people
from fcml.cohort._stray_values import describe_stray_values, without_impossible_ages, without_stray_values

_DATE = re.compile(r"(\d{4}([./-])\d\d?\2\d\d?|\d\d?([./-])\d\d?\3(\d\d|\d{4}))([ T].*)?")
_APOE = re.compile(r"apo_?e")
_GENOTYPE = re.compile(r"[eε]?([234])[\s/|_-]*[eε]?([234])", re.IGNORECASE)
_ANSWERS = dict.fromkeys(("true", "yes", "y", "1"), "yes") | dict.fromkeys(("false", "no", "n", "0"), "no")
# Up to this many categories are accepted however few the people are.
_FEW_CATEGORIES = 6
_FEWEST_FOR_A_COUNT = 10


def predictor_columns(given: pd.DataFrame | Mapping[str, ArrayLike] | ArrayLike, n_rows: int) -> pd.DataFrame:
    """Make a table of the argument `predictors`. Columns without names are numbered."""
    is_names = isinstance(given, list | tuple) and len(given) != n_rows and all(isinstance(n, str) for n in given)
    if isinstance(given, str) or (is_names and given):
        raise ValueError(f"predictors takes the columns themselves, as in table[['Age', 'MMSE']]; got {given!r}.")
    wanted = f"predictors must have one row for each of the {n_rows} rows"
    try:
        is_one_row = isinstance(given, Mapping) and given and all(np.ndim(cell) == 0 for cell in given.values())
        table = pd.DataFrame([given] if is_one_row else given).reset_index(drop=True)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{wanted}, in a table: {error}") from error
    if table.columns.empty:
        raise ValueError("predictors has no columns. Give at least one, or leave it out.")
    if len(table) != n_rows:
        raise ValueError(f"{wanted}, got {len(table)}.")
    is_unnamed = list(table.columns) == list(range(table.shape[1]))
    table.columns = [f"column {name + 1}" if is_unnamed else str(name) for name in table.columns]
    if table.columns.has_duplicates:
        raise ValueError(f"predictors names a column twice: {listing(table.columns)}.")
    return table


def as_categories(column: pd.Series) -> pd.Series:
    """Write each cell as text, with NaN for a missing one. A genotype of APOE has one spelling, such as 3/4."""

    def text(cell: object) -> str:
        if isinstance(cell, float | np.floating) and (cell.is_integer() or np.isinf(cell)):
            return "" if np.isinf(cell) else str(int(cell))
        return tidy(str(cell))

    cells = pd.Series(["" if pd.isna(cell) else text(cell) for cell in column], column.index, object, column.name)
    if _APOE.search(column_key(str(column.name))):
        alleles = [_GENOTYPE.fullmatch(cell) for cell in cells]
        if 2 * sum(map(bool, alleles)) > is_filled(cells).sum():
            cells[:] = ["/".join(sorted(two.groups())) if two else c for two, c in zip(alleles, cells, strict=True)]
    return cells.where(is_filled(cells))


def read_predictors(columns: pd.DataFrame, persons: pd.Series, notes: list[str], warnings: list[str]) -> pd.DataFrame:
    """Make each column one of numbers or of text. A cell that cannot be used becomes missing, with a warning."""
    found: list[str] = []
    table = pd.DataFrame({name: _as_predictor(column, persons, found) for name, column in columns.items()})
    table = without_impossible_ages(table, persons, found)
    for _, column in table.items():
        # One code such as 999 would flatten the clinical model, and so flatter the EEG.
        found += (f"{each} As a predictor it counts as missing." for each in describe_stray_values(column, persons))
    table = without_stray_values(table, persons)
    notes += checked_notes(table, persons)
    for _, column in table.items():
        found += _counts_people(column.groupby(persons.to_numpy(), sort=False).first())
    warnings += [each for each in found if each not in warnings]
    return table


def checked_notes(table: pd.DataFrame, persons: pd.Series) -> Iterator[str]:
    """Refuse a predictor that says nothing of these people, and note what the others hold."""
    for name, column in table.items():
        by_person = column.groupby(persons.to_numpy(), sort=False)
        _check_usable(by_person.first())
        yield from _describe_cells(str(name), by_person.nunique(), is_number(column))
    categories = [
        f"{name} ({listing(sorted(set(column.dropna())), 8)})" if not is_number(column) else f"{name} (a number)"
        for name, column in table.items()
    ]
    yield f"The {'predictors are' if len(categories) > 1 else 'predictor is'} {listing(categories, 30)}."


def _as_predictor(column: pd.Series, persons: pd.Series, warnings: list[str]) -> pd.Series:
    name, cells = str(column.name), as_categories(column)
    if surely_names_people(name):
        raise ValueError(f"{name} cannot be a predictor: it names the person.")
    if column.dtype.kind in "mM" or 2 * sum(bool(_DATE.fullmatch(cell)) for cell in cells.dropna()) > cells.count():
        raise ValueError(
            f"The predictor {name} holds dates or times. Give a number in their place, such as an age in years."
        )
    if names_a_site(name):
        return as_sites(cells)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return cells
    read = as_covariate(typed(cells.fillna("")), persons, warnings)
    if read.isna().all() and cells.count():
        raise ValueError(
            f"The predictor {name} holds no plain numbers, but text such as {quoted(cells.dropna().iloc[0])}."
        )
    return read if is_number(read) else read.astype(object)


def _check_usable(by_person: pd.Series) -> None:
    name, values = by_person.name, by_person.dropna().unique()
    if not len(values):
        raise ValueError(f"The predictor {name} is missing for everyone. Fill it in, or leave it out.")
    if len(values) == 1:
        value = f"{values[0]:g}" if is_number(by_person) else quoted(values[0])
        whom, mend = (" who has a value", "Fill in the others, or leave") if by_person.hasnans else ("", "Leave")
        raise ValueError(f"The predictor {name} is {value} for everyone{whom}, so it predicts nothing. {mend} it out.")
    if not is_number(by_person) and len(values) > max(_FEW_CATEGORIES, by_person.count() / 2):
        raise ValueError(
            f"The predictor {name} has {len(values)} different texts among {by_person.count()} people "
            f"({listing(values, 3)}), like an id or a comment. Merge them into a few categories, or leave it out."
        )


def _counts_people(by_person: pd.Series) -> Iterator[str]:
    is_candidate = is_number(by_person) and len(by_person) >= _FEWEST_FOR_A_COUNT
    if is_candidate and not is_demographic(str(by_person.name)) and (np.diff(np.sort(by_person)) == 1).all():
        yield (
            f"The predictor {by_person.name} counts the people from {by_person.min():g} to {by_person.max():g}, like "
            "an id. If it is one, leave it out: people are often numbered class by class."
        )


def _describe_cells(name: str, n_values: pd.Series, is_numeric: bool) -> Iterator[str]:
    """Note who has no value, and who has several. `n_values` counts each person's distinct values."""
    if len(lacking := n_values.index[n_values == 0]):
        yield (
            f"The predictor {name} is missing for {len(lacking)} of {len(n_values)} people ({listing(lacking, 5)}). "
            "They are kept, and it is imputed from the training people of each fold."
        )
    if len(varying := n_values.index[n_values > 1]):
        yield (
            f"The predictor {name} has several values for {counted(len(varying), 'person')} ({listing(varying, 5)}). "
            f"Each person's {'mean' if is_numeric else 'first'} is used."
        )


def as_in_training(column: pd.Series, categories: list[str] | None) -> tuple[pd.Series, pd.Series]:
    """Read a new cohort's column as a model's `categories`, or with None as numbers.

    The second result has the cells that are no plain numbers, such as "90+", and so have become missing.
    """
    cells = as_categories(column)
    answers = cells.map(lambda cell: _ANSWERS.get(label_key(cell)), na_action="ignore")
    if categories is not None:
        # One table writes True where another writes yes or 1.
        own = {_ANSWERS.get(label_key(name)): name for name in categories}
        if None not in own:
            cells = answers.map(own).astype(object).where(answers.isin(list(own)), cells)
        spellings = {category_key(name): name for name in categories}
        known = cells.map(lambda c: c if c in categories else spellings.get(category_key(c), c), na_action="ignore")
        return known.astype(object), cells.iloc[:0]
    numbers = numbers_in(cells, pd.Series("", cells.index), [])
    unread = cells[numbers.isna()].dropna()
    if len(unread) and numbers.isna().all() and not any(re.search(r"\d", cell) for cell in unread):
        raise ValueError(
            f"{column.name} was a number in training, but here it is {listing(map(quoted, unread.unique()), 5)}. "
            "Write it as the training cohort did, or leave the cell empty."
        )
    return numbers, unread
