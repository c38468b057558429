"""ANOVA and ANCOVA, of all columns in one solve."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from fcml._support import Seed, check_choice, check_count, check_fraction, counted, documented, listing, warn_caller
from fcml.stats._corrections import (
    CORRECTIONS,
    ConnectionGraph,
    Resampling,
    max_statistic,
    network_statistic,
    with_correction,
)
from fcml.stats._design import people_in_groups
from fcml.stats._table import TableLike
from fcml.stats._welch import Welch, skew_of


@documented
def anova(
    X: TableLike,
    y: ArrayLike,
    *,
    equal_var: bool = True,
    allow_skew: bool = False,
    correction: str | None = "holm",
    n_permutations: int = 1000,
    random_state: Seed = 0,
    threshold: float = 0.01,
) -> pd.DataFrame:
    """Test whether the groups' means differ in each column, by one-way ANOVA.

    Parameters
    ----------
    {features_of_people}
    {group_of_people}
    equal_var : bool, default=True
        False gives Welch's F, which allows each group its own variance.
    {allow_skew}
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
    {f_references}

    Examples
    --------
    >>> from fcml.stats import anova
    >>> anova({"a": [1, 2, 3, 5, 6, 7]}, list("CCCAAA"))["statistic"].round(1).tolist()
    [24.0]
    """
    return ancova(
        X,
        y,
        None,
        equal_var=equal_var,
        allow_skew=allow_skew,
        correction=correction,
        n_permutations=n_permutations,
        random_state=random_state,
        threshold=threshold,
    )


@documented
def ancova(
    X: TableLike,
    y: ArrayLike,
    covariates: TableLike | None,
    *,
    equal_var: bool = True,
    allow_skew: bool = False,
    correction: str | None = "holm",
    n_permutations: int = 1000,
    random_state: Seed = 0,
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
    {allow_skew}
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
    {f_references}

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
    design, names = people.design, people.table.columns
    adjusted = design.adjusted(people.table.to_numpy())
    share = design.explained_share(adjusted)
    skew = skew_of(design, adjusted, names, equal_var=equal_var) if allow_skew else None
    statistic, df = (
        (design.f_statistic(share), design.df_residual) if equal_var else Welch(design).f_test(adjusted, skew)
    )
    p = stats.f.sf(statistic, design.df_tested, df)
    result = pd.DataFrame({"feature": names, "statistic": statistic, "p": p})
    result = result.assign(df_group=design.df_tested, df_residual=df, partial_eta2=share, n=len(adjusted))
    result.attrs["left_out"] = people.left_out
    if correction not in ("permutation", "nbs"):
        return with_correction(result, correction)

    result = with_correction(result, None)
    check_count("n_permutations", n_permutations)
    resampling = Resampling(design, equal_var, n_permutations, np.random.default_rng(random_state))
    observed = share if equal_var else Welch(design).wald(adjusted, skew=skew)
    versions = [adjusted] if skew is None else [adjusted, skew.normal_scores(adjusted)]
    if correction == "permutation":
        return result.assign(p_corrected=max_statistic(versions, observed, p, resampling))

    check_fraction("threshold", threshold)
    graph = ConnectionGraph.of(names)
    others, same_draws = ~graph.is_connection, replace(resampling, rng=deepcopy(resampling.rng))
    component, corrected = network_statistic(versions, result, graph, threshold, resampling)
    if others.any():
        warn_caller(
            f"The network-based statistic tests only connections. The max-statistic correction was given to "
            f"{counted(int(others.sum()), 'other column')}, as a separate family: {listing(names[others])}."
        )
        corrected[others] = max_statistic(
            [each[:, others] for each in versions], observed[others], p[others], same_draws
        )
    result.insert(result.columns.get_loc("p_corrected") + 1, "component", component)
    return result.assign(p_corrected=corrected)
