"""Covariates such as age, sex and site, as numbers for a linear model."""

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fcml._support._cells import as_number, category_key, column_key, merge_spellings
from fcml._support._errors import MissingCovariateError
from fcml._support._messages import listing, quoted, suggestion
from fcml._support._types import FloatArray

# For each covariate its categories, or None if it is a number.
Levels: TypeAlias = dict[str, list[str] | None]

_SITE = re.compile(
    r"((study|recording|acquisition)_?)?(site|centre|center|hospital|clinic|laboratory|institution)"
    r"(_?(id|name|code|no\.?|nr\.?|number))?"
)


def names_a_site(column: str) -> bool:
    return bool(_SITE.fullmatch(column_key(column)))


def as_sites(values: pd.Series) -> pd.Series:
    """As text in one spelling each, also where sites are numbered. Missing ones stay missing."""

    def text(site: Any) -> str:
        return str(int(site)) if isinstance(site, float | np.floating) and float(site).is_integer() else str(site)

    names = pd.Series([None if pd.isna(site) else text(site) for site in values], values.index, object, values.name)
    return merge_spellings(names, category_key)[0].astype(object)


def as_covariates(covariates: Any, n_rows: int) -> pd.DataFrame:
    """With None, a table of no columns. A column with a site's name is a category, whatever it holds."""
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


def check_complete(table: pd.DataFrame, names: Any) -> None:
    for name in names:
        if (missing := table[name].isna()).any():
            raise MissingCovariateError(name, f"in row {listing(np.flatnonzero(missing))}")


def design_matrix(table: pd.DataFrame, levels: Levels) -> FloatArray:
    """Numbers as they are, and a 0/1 column for each category. NaN where a value is missing or unknown."""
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
    """Each covariate and value of it that is not among its levels."""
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


def _places(column: pd.Series, categories: list[str]) -> Any:
    """Each value's place among the categories, or -1. The very same spelling wins."""
    exact = {name: place for place, name in enumerate(categories)}
    by_key = {category_key(name): place for name, place in exact.items()}
    codes, values = pd.factorize(column)
    return np.array([*(exact.get(str(v), by_key.get(category_key(str(v)), -1)) for v in values), -1])[codes]
