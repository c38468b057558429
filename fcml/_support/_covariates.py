"""Covariates such as age, sex and site, as numbers for a linear model."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fcml._support._messages import listing, suggestion
from fcml._support._types import FloatArray

# For each covariate its categories, or None if it is a number.
Levels: TypeAlias = dict[str, list[str] | None]


def as_covariates(covariates: Any, n_rows: int) -> pd.DataFrame:
    """With None, a table of no columns."""
    given = pd.DataFrame(index=range(n_rows)) if covariates is None else pd.DataFrame(covariates)
    table = given.reset_index(drop=True).rename(columns=str).infer_objects()
    if len(table) != n_rows:
        raise ValueError(f"covariates must have one row for each of the {n_rows} rows, got {len(table)}.")
    if table.columns.has_duplicates:
        raise ValueError(f"covariates names a column twice: {listing(table.columns)}.")
    return table.replace([np.inf, -np.inf], np.nan)


def is_number(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def levels_of(table: pd.DataFrame) -> Levels:
    return {name: None if is_number(c) else sorted(set(c.dropna().astype(str))) for name, c in table.items()}


def design_matrix(table: pd.DataFrame, levels: Levels) -> FloatArray:
    """Numbers as they are, and a 0/1 column for each category. NaN where a value is missing or unknown."""
    columns = [np.empty((len(table), 0))]
    for name, categories in levels.items():
        if name not in table:
            raise ValueError(f"There is no covariate {name!r}. {suggestion(name, table.columns)}")
        if categories is None:
            columns.append(pd.to_numeric(table[name]).to_numpy(float, na_value=np.nan)[:, None])
        else:
            matches = table[name].astype(str).to_numpy(object)[:, None] == np.array(categories, object)
            columns.append(np.where(matches.any(axis=1, keepdims=True), matches, np.nan))
    return np.hstack(columns)
