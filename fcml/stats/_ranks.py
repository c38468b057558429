"""Tests on ranks, and the test of normality that calls for them."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fcml.stats._corrections import with_correction
from fcml.stats._table import as_table, leave_out, split_groups, varies


def shapiro(X: Any, y: Any) -> pd.DataFrame:
    """Shapiro and Wilk's test of each column within each group: `feature`, `group`, `statistic`, `p`."""
    table, frames = as_table(X), []
    for name, rows in split_groups(table.to_numpy(), y, least=3).items():
        outcome, tested = np.ones((2, table.shape[1])), varies(rows)
        if tested.any():
            # Standardised, since SciPy takes a range below 1e-19, as of squared volts, for none.
            outcome[:, tested] = stats.shapiro(rows[:, tested] / np.ptp(rows[:, tested], axis=0), axis=0)
        frames.append(pd.DataFrame({"feature": table.columns, "group": name, "statistic": outcome[0], "p": outcome[1]}))
    return pd.concat(frames, ignore_index=True)


def mann_whitney(X: Any, y: Any, *, control: Any = None, correction: str | None = "holm") -> pd.DataFrame:
    """The two-sided U-test of each column between each two groups; controls are always `second`.

    Returns
    -------
    DataFrame
        `feature`, `first`, `second`, `statistic` (U of the first), `p`, `p_corrected` and `rank_biserial`,
        which is 1 if all of the first group are higher.
    """
    table, frames = as_table(X), []
    for (first, a), (second, b) in combinations(split_groups(table.to_numpy(), y, control).items(), 2):
        both = np.vstack([a, b])
        tied = (np.diff(np.sort(both, axis=0), axis=0) == 0).any(axis=0)
        outcome = np.tile([[len(a) * len(b) / 2], [1.0]], table.shape[1])
        # SciPy chooses the exact test for a whole batch, so columns with ties must not decide for the rest.
        for columns in filter(np.any, (~tied, tied & varies(both))):
            outcome[:, columns] = stats.mannwhitneyu(a[:, columns], b[:, columns], axis=0)
        facts = {"feature": table.columns, "first": first, "second": second, "statistic": outcome[0], "p": outcome[1]}
        frames.append(pd.DataFrame(facts | {"rank_biserial": 2 * outcome[0] / (len(a) * len(b)) - 1}))
    return with_correction(pd.concat(frames, ignore_index=True), correction)


def kruskal(X: Any, y: Any, *, correction: str | None = "holm") -> pd.DataFrame:
    """Kruskal and Wallis's test of each column across all groups: `feature`, `statistic`, `p`, `p_corrected`."""
    table = as_table(X)
    groups, tested = split_groups(table.to_numpy(), y), varies(table.to_numpy())
    outcome = np.tile([[0.0], [1.0]], table.shape[1])
    if tested.any():
        outcome[:, tested] = stats.kruskal(*(rows[:, tested] for rows in groups.values()), axis=0)
    return with_correction(
        pd.DataFrame({"feature": table.columns, "statistic": outcome[0], "p": outcome[1]}), correction
    )


def spearman(X: Any, score: Any, *, correction: str | None = "holm") -> pd.DataFrame:
    """Spearman's rho of each column with a clinical score. People without a score are left out and named.

    Returns
    -------
    DataFrame
        `feature`, `statistic` (rho), `p`, `p_corrected` and `n`, with `attrs["left_out"]`.
    """
    table, scores = as_table(X), pd.to_numeric(pd.Series(score)).to_numpy(float, na_value=np.nan)
    if len(scores) != len(table):
        raise ValueError(f"score must have one value for each of the {len(table)} people, got {len(scores)}.")
    known = np.isfinite(scores)
    left_out = leave_out(table.index, ~known, "score")
    values, scores = table.to_numpy()[known], scores[known]
    if len(scores) < 3 or np.ptp(scores) == 0:
        raise ValueError("A correlation needs at least 3 people with a score, and not all the same.")
    outcome, tested = np.tile([[0.0], [1.0]], table.shape[1]), varies(values)
    if tested.any():
        found = stats.pearsonr(stats.rankdata(values[:, tested], axis=0), stats.rankdata(scores)[:, None], axis=0)
        outcome[:, tested] = found.statistic, found.pvalue
    result = pd.DataFrame({"feature": table.columns, "statistic": outcome[0], "p": outcome[1], "n": len(scores)})
    result.attrs["left_out"] = left_out
    return with_correction(result, correction)
