"""The mixed model of Frangopoulou and Alimardani (2022)."""

import warnings
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import check_limit
from fcml.stats._corrections import with_correction
from fcml.stats._table import as_table, split_groups

MOST_PAIRS = 50


def mixed_model(X: Any, y: Any, *, control: Any = None, correction: str | None = "holm") -> pd.DataFrame:
    """Fit `value ~ group * pair` with a random intercept for each person, and contrast the groups in each pair.

    Parameters
    ----------
    X : DataFrame of shape (n_people, n_pairs)
        One measure in one band, such as theta PLV of the homotopic pairs.
    y : array of shape (n_people,)

    Returns
    -------
    DataFrame
        `feature`, `first`, `second`, the `estimate` of first minus second, its `se`, the z `statistic`, `p`,
        `p_corrected`, and `p_interaction`, the Wald test of whether the difference depends on the pair.
    """
    from statsmodels.regression.mixed_linear_model import MixedLM

    table = as_table(X)
    n_people, n_pairs = table.shape
    if n_pairs < 2 or not table.to_numpy().std(axis=0).any():
        raise ValueError("A mixed model needs at least 2 columns, with values that vary.")
    check_limit(n_pairs, MOST_PAIRS, "Columns in one mixed model", "Take one band at a time, and fewer pairs.")
    groups = split_groups(table.to_numpy(), y, control)
    values = np.vstack(list(groups.values()))
    one_group, one_pair = np.eye(len(groups)), np.eye(n_pairs)
    # A mean for each group and pair spans the same model as `group * pair`, and makes each contrast a difference.
    design = np.kron(np.repeat(one_group, [len(rows) for rows in groups.values()], axis=0), one_pair)
    scale = values.std()
    model = MixedLM(values.ravel() / scale, design, np.repeat(np.arange(n_people), n_pairs))
    # A variance between people near 0 draws warnings, and is a sound estimate; convergence is checked below.
    with warnings.catch_warnings(action="ignore"):
        fitted = model.fit(reml=True, method=["bfgs", "powell"])
        if not fitted.converged:
            raise ValueError("The mixed model did not converge: check for columns that repeat each other.")
        interactions = np.kron(one_group[1:] - one_group[0], one_pair[1:] - one_pair[0])
        p_interaction = float(fitted.wald_test(np.pad(interactions, ((0, 0), (0, 1))), scalar=True).pvalue)
        frames = []
        for (a, first), (b, second) in combinations(enumerate(groups), 2):
            test = fitted.t_test(np.kron(one_group[a] - one_group[b], one_pair))
            facts = {"feature": table.columns, "first": first, "second": second}
            numbers = {
                "estimate": test.effect * scale,
                "se": test.sd * scale,
                "statistic": test.tvalue,
                "p": test.pvalue,
            }
            frames.append(pd.DataFrame(facts | numbers))
    return with_correction(pd.concat(frames, ignore_index=True), correction).assign(p_interaction=p_interaction)
