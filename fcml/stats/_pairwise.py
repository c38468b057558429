"""Differences between each two groups."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fcml.stats._corrections import with_correction
from fcml.stats._table import as_table, split_groups, varies


def effect_sizes(X: Any, y: Any, *, control: Any = None) -> pd.DataFrame:
    """For each column and each two groups, the `first` minus the `second`; controls are always second.

    Returns
    -------
    DataFrame
        `feature`, `first`, `second`, `n_first`, `n_second`, `mean_first`, `mean_second`, `cohens_d`
        and its small-sample correction `hedges_g`.
    """
    table, frames = as_table(X), []
    groups = split_groups(table.to_numpy(), y, control)
    for (first, a), (second, b) in combinations(groups.items(), 2):
        df = len(a) + len(b) - 2
        spread = np.sqrt((len(a) * a.var(axis=0) + len(b) * b.var(axis=0)) / df)
        with np.errstate(divide="ignore", invalid="ignore"):
            d = np.where(varies(np.vstack([a, b])), (a.mean(axis=0) - b.mean(axis=0)) / spread, 0.0)
        facts = {"feature": table.columns, "first": first, "second": second, "n_first": len(a), "n_second": len(b)}
        sizes = {
            "mean_first": a.mean(axis=0),
            "mean_second": b.mean(axis=0),
            "cohens_d": d,
            "hedges_g": d * (1 - 3 / (4 * df - 1)),
        }
        frames.append(pd.DataFrame(facts | sizes))
    return pd.concat(frames, ignore_index=True)


def posthoc_t(X: Any, y: Any, *, control: Any = None, correction: str | None = "holm") -> pd.DataFrame:
    """Student's t-test of each column between each two groups, corrected over all of these tests.

    Returns
    -------
    DataFrame
        The columns of `effect_sizes`, with `statistic`, `p` and `p_corrected`.
    """
    table = effect_sizes(X, y, control=control)
    statistic = table["cohens_d"] / np.sqrt(1 / table["n_first"] + 1 / table["n_second"])
    table.insert(3, "statistic", statistic)
    table.insert(4, "p", 2 * stats.t.sf(statistic.abs(), table["n_first"] + table["n_second"] - 2))
    return with_correction(table, correction)
