"""What is known of each person besides the EEG: the class label, and covariates such as age, sex and site."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fcml._support._errors import MissingCovariateError, listing, quoted, suggestion, warn_caller
from fcml._support._text import as_number, category_key, column_key, merge_spellings
from fcml._support._types import AnyArray, FloatArray, IntArray, Label

_Class = TypeVar("_Class", bound=Label)

_HEALTHY = re.compile(
    r"((healthy|normal|cognitively)[\s_-]*)?(controls?|healthy|normals?|unimpaired)([\s_-]*(group|subjects?))?"
    r"|hcs?|nc|cn|ctrls?|ctl|ctr|con|cu",
    re.IGNORECASE,
)


def sounds_healthy(label: object) -> bool:
    return bool(_HEALTHY.fullmatch(str(label).strip()))


def find_control(classes: Sequence[_Class], control: Label) -> _Class | None:
    """Find the class that `control` names or, with None, the only one that a usual word marks as healthy."""
    if control is None:
        healthy = [label for label in classes if sounds_healthy(label)]
        return healthy[0] if len(healthy) == 1 else None
    same = [label for label in classes if label == control]
    same = same or [label for label in classes if str(label).casefold() == str(control).strip().casefold()]
    same = same or [label for label in classes if str(label) == f"{control}.0"]
    if not same:
        raise ValueError(f"The control class {quoted(control)} is not among the labels. {suggestion(control, classes)}")
    return same[0]


def per_row(values: ArrayLike, n_rows: int, name: str) -> AnyArray:
    """Return `values` as an array, after checking that each row has one and none is missing."""
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise ValueError(f"{name} must have one value for each of the {n_rows} rows, got {quoted(values)}.")
    array = pd.Series(list(values)).to_numpy() if isinstance(values, list | tuple) else pd.DataFrame(values).to_numpy()
    if array.size != n_rows or len(array) != n_rows:
        raise ValueError(f"{name} must have one value for each of the {n_rows} rows, got {array.size}.")
    array = array.ravel()
    if (missing := pd.isna(array)).any():
        raise ValueError(f"{name} is missing in row {listing(missing.nonzero()[0])}. Fill it in, or leave those out.")
    if array.dtype == object:
        if len({isinstance(value, str) for value in array}) > 1:
            raise ValueError(f"{name} mixes text and numbers. Give all in one form.")
        array = pd.Series(array, dtype=object).infer_objects().to_numpy()
    return array


def misaligned(**arguments: object) -> Iterator[str]:
    """Yield a warning for each argument whose pandas index shows that its rows are not those of an earlier one."""
    indexes = [(name, index) for name, each in arguments.items() if (index := _row_labels(each)) is not None]
    for place, (name, index) in enumerate(indexes):
        for other, earlier in indexes[:place]:
            if how := _disagreement(index, earlier):
                yield f"The index of {name} {how.format(other)}, but rows are matched by position. Align them first."
                break


def warn_misaligned(**arguments: object) -> None:
    for message in misaligned(**arguments):
        warn_caller(message)


def _row_labels(values: object) -> pd.Index | None:
    if isinstance(values, Mapping):
        columns = {name: each for name, each in values.items() if isinstance(each, pd.Series)}
        values = pd.DataFrame(columns) if columns else None
    return values.index if isinstance(values, pd.Series | pd.DataFrame) else None


def _disagreement(index: pd.Index, other: pd.Index) -> str | None:
    if len(index) != len(other) or index.equals(other):
        return None
    # As text, an id is the same whether it was read as a number or not.
    ours, theirs = [str(label) for label in index], [str(label) for label in other]
    moved = {own for own, their in zip(ours, theirs, strict=True) if own != their}
    if moved.isdisjoint(theirs):
        return None
    if set(ours) == set(theirs):
        return "is that of {} in another order"
    # Rows that were numbered afresh share numbers with a filtered table only by accident.
    is_renumbered = set(map(str, range(len(index)))) in (set(ours), set(theirs))
    return None if is_renumbered else "has some labels of {} in other rows"


def full_name(label: object, class_names: Mapping[str, str]) -> str:
    """Give the class's name with its label, as in "Alzheimer's disease (A)", or the label alone."""
    name = class_names.get(str(label), str(label))
    return name if name == str(label) else f"{name} ({label})"


# This gives each covariate's categories, or None if it is a number.
Levels: TypeAlias = dict[str, list[str] | None]

_SITE = re.compile(
    r"((study|recording|acquisition)_?)?(site|centre|center|hospital|clinic|laboratory|institution)"
    r"(_?(id|name|code|no\.?|nr\.?|number))?"
)


def names_a_site(column: str) -> bool:
    return bool(_SITE.fullmatch(column_key(column)))


def as_sites(values: pd.Series) -> pd.Series:
    """Write each site as text in one spelling, also where sites are numbered. Missing ones stay missing."""

    def text(site: object) -> str:
        return str(int(site)) if isinstance(site, float | np.floating) and float(site).is_integer() else str(site)

    names = pd.Series([None if pd.isna(site) else text(site) for site in values], values.index, object, values.name)
    return merge_spellings(names, category_key)[0].astype(object)


def as_covariates(covariates: pd.DataFrame | ArrayLike | None, n_rows: int) -> pd.DataFrame:
    """Make a table of the covariates, which has no columns for None. A column named like a site is a category."""
    given = pd.DataFrame(index=range(n_rows)) if covariates is None else pd.DataFrame(covariates)
    table = given.reset_index(drop=True).rename(columns=str).infer_objects()
    if len(table) != n_rows:
        raise ValueError(f"covariates must have one row for each of the {n_rows} rows, got {len(table)}.")
    if table.columns.has_duplicates:
        raise ValueError(f"covariates names a column twice: {listing(table.columns)}.")
    for name in filter(names_a_site, table):
        table[name] = as_sites(table[name])
    return table.replace([np.inf, -np.inf], np.nan)


def is_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def levels_of(table: pd.DataFrame) -> Levels:
    return {name: None if is_number(c) else sorted(set(c.dropna().astype(str))) for name, c in table.items()}


def check_complete(table: pd.DataFrame, names: Iterable[str]) -> None:
    for name in names:
        if (missing := table[name].isna()).any():
            raise MissingCovariateError(name, f"in row {listing(np.flatnonzero(missing))}")


def design_matrix(table: pd.DataFrame, levels: Levels) -> FloatArray:
    """Keep numbers as they are, and make a 0/1 column for each category. A missing or unknown value gives NaN."""
    columns: list[FloatArray] = [np.empty((len(table), 0))]
    for name, categories in levels.items():
        if name not in table:
            raise ValueError(f"There is no covariate {quoted(name)}. {suggestion(name, table.columns)}")
        if categories is None:
            columns.append(_numbers(table[name])[:, None])
        else:
            places = _places(table[name], categories)[:, None]
            columns.append(np.where(places < 0, np.nan, places == np.arange(len(categories))))
    return np.hstack(columns)


def unknown_categories(table: pd.DataFrame, levels: Levels) -> list[tuple[str, str]]:
    """List each value that is not among its covariate's levels, with the covariate's name."""
    return [
        (name, str(value))
        for name, categories in levels.items()
        if categories is not None
        for value in table[name][_places(table[name], categories) < 0].dropna().unique()
    ]


def _numbers(column: pd.Series) -> FloatArray:
    if not pd.api.types.is_numeric_dtype(column):
        if odd := [quoted(cell) for cell in column.dropna().unique() if as_number(str(cell)) is None]:
            raise ValueError(f"{column.name} was a number in training, but here it is {listing(odd, 5)}.")
        column = column.astype(object).map(lambda cell: as_number(str(cell)), na_action="ignore")
    return column.to_numpy(float, na_value=np.nan)


def _places(column: pd.Series, categories: list[str]) -> IntArray:
    """Find each value's place among the categories, or -1. The very same spelling wins."""
    exact = {name: place for place, name in enumerate(categories)}
    by_key = {category_key(name): place for name, place in exact.items()}
    codes, values = pd.factorize(column)
    return np.array([*(exact.get(str(v), by_key.get(category_key(str(v)), -1)) for v in values), -1])[codes]
