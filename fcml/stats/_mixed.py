"""The mixed model of Frangopoulou and Alimardani (2022), with a covariance that is free in each group."""

from typing import Any

import pandas as pd
from scipy import stats

from fcml._support import check_limit, documented
from fcml.stats._corrections import correct, with_correction
from fcml.stats._design import People, people_in_groups
from fcml.stats._pairwise import contrasts
from fcml.stats._table import varies
from fcml.stats._welch import Welch

MOST_PAIRS = 50


@documented
def mixed_model(
    X: Any, y: Any, *, covariates: Any = None, control: Any = None, correction: str | None = "holm"
) -> pd.DataFrame:
    """Fit ``value ~ (group + covariates) * pair``, and contrast the groups in each pair.

    Pairs and groups may differ in spread and in correlation. Everyone has every pair, so the fit is that of each
    pair by least squares, and a contrast is Welch's t.

    Parameters
    ----------
    X : DataFrame of shape (n_people, n_pairs)
        One measure in one band, such as theta PLV of the homotopic pairs.
    {group_of_people}
    {adjusted_covariates}
    {control}
    {correction}

    Returns
    -------
    DataFrame
        A row for each ``feature`` and each two groups, with ``first``, ``second``, the ``estimate`` of first minus
        second, its ``se``, the t ``statistic``, ``p``, ``p_corrected``, and ``p_interaction``, the test of whether the
        difference depends on the pair.

    See Also
    --------
    posthoc_t : A t-test of each two groups.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from fcml.stats import mixed_model
    >>> X = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=["F3~F4", "O1~O2"])
    >>> mixed_model(X, np.repeat(["AD", "control"], 10))["feature"].tolist()
    ['F3~F4', 'O1~O2']
    """
    people = people_in_groups(X, y, covariates, control)
    n_pairs = people.table.shape[1]
    if n_pairs < 2 or not varies(people.table.to_numpy()).any():
        raise ValueError("A mixed model needs at least 2 columns, with values that vary.")
    check_limit(n_pairs, MOST_PAIRS, "Columns in one mixed model", "Take one band at a time, and fewer pairs.")
    table = with_correction(contrasts(people, equal_var=False).drop(columns="df"), correction)
    table = table.assign(p_interaction=_p_interaction(people))
    table.attrs["left_out"] = people.left_out
    return table


def _p_interaction(people: People) -> float:
    """Simes's combination of the group tests of each pair's distance from the person's mean.

    One Wald test of all pairs would need far more people in each group than there are pairs.
    """
    design, values = people.design, people.table.to_numpy()
    # Less the first pair, so that pairs that repeat each other leave zeros and no rounding error.
    values = values - values[:, :1]
    statistic, df = Welch(design, design.tested).f_test(design.adjusted(values - values.mean(axis=1, keepdims=True)))
    return float(correct(stats.f.sf(statistic, design.tested.shape[1], df), "fdr").min())
