"""Means and differences with their intervals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fcml.stats._design import people_in_groups, residuals
from fcml.stats._pairwise import contrasts, hedges_correction
from fcml.stats._table import as_table, split_groups

_UPPER = 0.975


def group_means(X: Any, y: Any, *, control: Any = None) -> pd.DataFrame:
    """`feature`, `group`, `n`, and the observed `mean` with its 95% t interval from `low` to `high`."""
    table, frames = as_table(X), []
    for name, rows in split_groups(table.to_numpy(), y, control).items():
        mean, half = rows.mean(axis=0), stats.t.ppf(_UPPER, len(rows) - 1) * rows.std(axis=0) / np.sqrt(len(rows) - 1)
        facts = {"feature": table.columns, "group": name, "n": len(rows)}
        frames.append(pd.DataFrame(facts | {"mean": mean, "low": mean - half, "high": mean + half}))
    return pd.concat(frames, ignore_index=True)


def adjusted_differences(X: Any, y: Any, covariates: Any, *, equal_var: bool, control: Any = None) -> pd.DataFrame:
    """The contrasts of `ancova`'s model: the `difference` of `first` minus `second`, its 95% interval, and `p`.

    `g` is the difference over the model's residual standard deviation, with Hedges' correction.
    """
    people = people_in_groups(X, y, covariates, control)
    design, table = people.design, contrasts(people, equal_var)
    left = residuals(design.adjusted(people.table.to_numpy()), design.basis)
    spread = np.resize(np.sqrt(np.sum(left**2, axis=0) / design.df_residual), len(table))
    difference, half = table["estimate"], stats.t.ppf(_UPPER, table["df"]) * table["se"]
    g = (difference / spread).where(difference != 0, 0.0) * hedges_correction(design.df_residual)
    return table[["feature", "first", "second"]].assign(
        difference=difference, low=difference - half, high=difference + half, g=g, p=table["p"]
    )
