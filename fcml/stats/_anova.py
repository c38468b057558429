"""ANOVA and ANCOVA, of all columns in one solve."""

import warnings
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import FloatArray, check_choice, check_count, check_fraction, counted, documented, listing
from fcml.stats._corrections import Graphs, resamples, restored, with_correction
from fcml.stats._design import Design, explained_share, f_statistic, people_in_groups
from fcml.stats._welch import Welch

CORRECTIONS = ("holm", "fdr", "permutation", "nbs", None)


@documented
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
    """Test whether the groups' means differ in each column, by one-way ANOVA.

    Parameters
    ----------
    {features_of_people}
    {group_of_people}
    equal_var : bool, default=True
        False gives Welch's F, which allows each group its own variance.
    {f_correction}

    Returns
    -------
    {returns_f_table}

    See Also
    --------
    ancova : The F-test with covariates.
    kruskal : A test of ranks across all groups.
    posthoc_t : A t-test of each two groups.

    References
    ----------
    Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels.
    Journal of Business & Economic Statistics 1, 292-298.

    Zalesky, Fornito and Bullmore (2010). Network-based statistic: identifying differences in brain networks.
    NeuroImage 53, 1197-1207.

    Examples
    --------
    >>> from fcml.stats import anova
    >>> anova({"a": [1, 2, 3, 5, 6, 7]}, list("CCCAAA"))["statistic"].round(1).tolist()
    [24.0]
    """
    resampling = {"n_permutations": n_permutations, "random_state": random_state, "threshold": threshold}
    return ancova(X, y, None, equal_var=equal_var, correction=correction, **resampling)


@documented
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
    """Test whether the groups' means differ in each column, given the covariates.

    Parameters
    ----------
    {features_of_people}
    {group_of_people}
    covariates : DataFrame
        Numbers and categories, in the order of the rows of ``X``. People who lack one are left out, named in a warning,
        and listed in the result's ``attrs["left_out"]``.
    equal_var : bool, default=True
        False allows each group its own variance: Welch's F is used, with fewer degrees of freedom than usual, so that
        very small p-values stay valid. "permutation" and "nbs" then flip the signs of the residuals (a wild bootstrap).
    {f_correction}

    Returns
    -------
    {returns_f_table}

    See Also
    --------
    anova : The F-test across all groups.
    posthoc_t : A t-test of each two groups.

    References
    ----------
    Freedman and Lane (1983). A nonstochastic interpretation of reported significance levels.
    Journal of Business & Economic Statistics 1, 292-298.

    Zalesky, Fornito and Bullmore (2010). Network-based statistic: identifying differences in brain networks.
    NeuroImage 53, 1197-1207.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from fcml.stats import ancova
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
