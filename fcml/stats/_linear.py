"""ANOVA and ANCOVA of all columns in one solve, with the corrections that resample."""

import warnings
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import FloatArray, check_choice, check_count, check_fraction, counted, listing
from fcml.stats._components import Graphs
from fcml.stats._corrections import with_correction
from fcml.stats._design import Design, explained_share, f_statistic, people_in_groups
from fcml.stats._resampling import resamples, restored
from fcml.stats._welch import Welch

CORRECTIONS = ("holm", "fdr", "permutation", "nbs", None)


def anova(
    X: Any,
    y: Any,
    *,
    equal_var: bool = True,
    correction: str | None = "holm",
    n_permutations: int = 1000,
    random_state: Any = 0,
    threshold: float = 0.01,
) -> pd.DataFrame:
    """One-way ANOVA of each column.

    Parameters
    ----------
    X : DataFrame or array of shape (n_people, n_features)
        A row for each person.
    y : array of shape (n_people,)
        Each person's group.
    equal_var : bool
        False gives Welch's F, which allows each group its own variance.
    correction : {"holm", "fdr", "permutation", "nbs", None}
        The correction for many columns, as in `ancova`. "nbs" is the network-based statistic.
    n_permutations : int
        The number of resamples for "permutation" and "nbs".
    random_state : int, Generator or None
        Seeds the resamples.
    threshold : float
        For "nbs", the uncorrected p below which a connection joins a component.

    Returns
    -------
    DataFrame
        A row for each column of `X`, as from `ancova`.

    References
    ----------
    Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels.
    Journal of Business & Economic Statistics 1, 292-298.

    Zalesky, Fornito and Bullmore (2010). Network-based statistic: identifying differences in brain networks.
    NeuroImage 53, 1197-1207.

    Examples
    --------
    >>> anova({"a": [1, 2, 3, 5, 6, 7]}, list("CCCAAA"))["statistic"].round(1).tolist()
    [24.0]
    """
    resampling = {"n_permutations": n_permutations, "random_state": random_state, "threshold": threshold}
    return ancova(X, y, None, equal_var=equal_var, correction=correction, **resampling)


def ancova(
    X: Any,
    y: Any,
    covariates: Any,
    *,
    equal_var: bool = True,
    correction: str | None = "holm",
    n_permutations: int = 1000,
    random_state: Any = 0,
    threshold: float = 0.01,
) -> pd.DataFrame:
    """The F-test of group in each column, given the covariates.

    Parameters
    ----------
    X : DataFrame or array of shape (n_people, n_features)
        A row for each person.
    y : array of shape (n_people,)
        Each person's group.
    covariates : DataFrame
        Numbers and categories, in the order of `X`'s rows. People who lack one are left out, named in a
        warning, and listed in the result's `attrs["left_out"]`.
    equal_var : bool
        False allows each group its own variance: Welch's F, on fewer degrees of freedom than his, so that the
        far tail holds. "permutation" and "nbs" then flip the signs of the residuals (a wild bootstrap).
    correction : {"holm", "fdr", "permutation", "nbs", None}
        "permutation" compares each F with the largest in each of `n_permutations` shuffles of the residuals
        (Freedman and Lane 1983). Like Holm's it controls the family-wise error, but allows for correlated columns.
        "nbs" is the network-based statistic. Connections, named like `coh2:alpha:O1~O2`, that pass `threshold` and
        share a channel within one measure, band and window form a component. Its size is compared with the largest
        in any graph of each shuffle. Columns that are no connection get "permutation", as a family of their own,
        and are named in a warning.
    n_permutations : int
        The number of resamples for "permutation" and "nbs".
    random_state : int, Generator or None
        Seeds the resamples.
    threshold : float
        For "nbs", the uncorrected p below which a connection joins a component. Choose it before seeing the data.

    Returns
    -------
    DataFrame
        `feature`, `statistic`, `p`, `p_corrected`, `df_group`, `df_residual`, `partial_eta2` and `n`.
        A constant column has the statistic 0 and p = 1. "nbs" adds `component`, which is 1 for the largest and 0
        outside any. A connection's `p_corrected` is then its component's, or 1, and says nothing of it alone.

    References
    ----------
    Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels.
    Journal of Business & Economic Statistics 1, 292-298.

    Zalesky, Fornito and Bullmore (2010). Network-based statistic: identifying differences in brain networks.
    NeuroImage 53, 1197-1207.

    Examples
    --------
    >>> group, rng = np.repeat([0, 1], 15), np.random.default_rng(0)
    >>> names = ["coh2:alpha:O1~O2", "coh2:alpha:O1~P3", "coh2:alpha:F3~F4"]
    >>> X = pd.DataFrame(rng.normal(size=(30, 3)) + np.outer(group, [3, 3, 0]), columns=names)
    >>> ancova(X, group, {"age": rng.normal(70, 5, 30)}, correction="nbs")["component"].tolist()
    [1, 1, 0]
    """
    check_choice("correction", correction, CORRECTIONS)
    people = people_in_groups(X, y, covariates)
    design, df_group = people.design, len(people.names) - 1
    adjusted = design.adjusted(people.table.to_numpy())
    share = explained_share(adjusted, design.tested, design.nuisance)
    statistic, df_residual = (
        (f_statistic(share, design), design.df_residual) if equal_var else Welch(design, design.tested).f_test(adjusted)
    )
    result = pd.DataFrame(
        {"feature": people.table.columns, "statistic": statistic, "p": stats.f.sf(statistic, df_group, df_residual)}
    )
    result = with_correction(result, None if correction in ("permutation", "nbs") else correction)
    result = result.assign(df_group=df_group, df_residual=df_residual, partial_eta2=share, n=len(adjusted))
    if correction == "permutation":
        check_count("n_permutations", n_permutations)
        rng = np.random.default_rng(random_state)
        result["p_corrected"] = _max_statistic(adjusted, design, result["p"], equal_var, n_permutations, rng)
    elif correction == "nbs":
        check_count("n_permutations", n_permutations)
        check_fraction("threshold", threshold)
        graphs, rng = Graphs.of(people.table.columns), np.random.default_rng(random_state)
        others, same_rng = ~graphs.is_connection, deepcopy(rng)
        component, p = graphs.test(
            adjusted, design, result, equal_var=equal_var, threshold=threshold, n=n_permutations, rng=rng
        )
        if others.any():
            warnings.warn(
                f"The network-based statistic tests only connections. The max-statistic correction was given to "
                f"{counted(int(others.sum()), 'other column')}, as a separate family: "
                f"{listing(people.table.columns[others])}.",
                stacklevel=2,
            )
            own = result["p"][others]
            p[others] = _max_statistic(adjusted[:, others], design, own, equal_var, n_permutations, same_rng)
        result["p_corrected"] = p
        result.insert(result.columns.get_loc("p_corrected") + 1, "component", component)
    result.attrs["left_out"] = people.left_out
    return result


def _max_statistic(
    adjusted: FloatArray, design: Design, uncorrected: pd.Series, equal_var: bool, n: int, rng: np.random.Generator
) -> FloatArray:
    """Each column's p, from the largest statistic over the columns in each of `n` resamples."""
    drawn = resamples(len(adjusted), equal_var, n, rng)
    if equal_var:
        observed = explained_share(adjusted, design.tested, design.nuisance)
        largest = [explained_share(adjusted, design.tested[order], design.nuisance[order]).max() for order in drawn]
    else:
        # All keep their own spread: a person's residuals change sign, in all columns alike.
        welch, residuals = Welch(design, design.tested), restored(adjusted, design)
        observed, largest = welch.wald(adjusted), [welch.wald(signs[:, None] * residuals).max() for signs in drawn]
    p = (1 + n - np.searchsorted(np.sort(largest), observed - 1e-12)) / (1 + n)
    return p if equal_var else np.maximum(p, uncorrected.to_numpy())
