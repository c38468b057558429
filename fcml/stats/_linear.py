"""ANOVA and ANCOVA of all columns in one solve, with a max-statistic permutation correction."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import FloatArray, check_choice, check_count, progress
from fcml.stats._corrections import with_correction
from fcml.stats._design import Design, explained_share, f_statistic, people_in_groups
from fcml.stats._welch import Welch

CORRECTIONS = ("holm", "fdr", "permutation", None)


def anova(
    X: Any,
    y: Any,
    *,
    equal_var: bool = True,
    correction: str | None = "holm",
    n_permutations: int = 1000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """One-way ANOVA of each column. Arguments and result are those of `ancova`.

    Examples
    --------
    >>> anova({"a": [1, 2, 3, 5, 6, 7]}, list("CCCAAA"))["statistic"].round(1).tolist()
    [24.0]
    """
    return ancova(
        X, y, None, equal_var=equal_var, correction=correction, n_permutations=n_permutations, random_state=random_state
    )


def ancova(
    X: Any,
    y: Any,
    covariates: Any,
    *,
    equal_var: bool = True,
    correction: str | None = "holm",
    n_permutations: int = 1000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The F-test of group in each column, given the covariates.

    Parameters
    ----------
    X : DataFrame or array of shape (n_people, n_features)
    y : array of shape (n_people,)
    covariates : DataFrame
        Numbers and categories, in the order of `X`'s rows. People who lack one are left out, named in a
        warning, and listed in the result's `attrs["left_out"]`.
    equal_var : bool
        False allows each group its own variance: Welch's F, on fewer degrees of freedom than his, so that the
        far tail holds. "permutation" then flips the signs of the residuals (a wild bootstrap).
    correction : {"holm", "fdr", "permutation", None}
        "permutation" compares each F with the largest in each of `n_permutations` shuffles of the residuals
        (Freedman and Lane 1983). Like Holm's it controls the family-wise error, but allows for correlated columns.

    Returns
    -------
    DataFrame
        `feature`, `statistic`, `p`, `p_corrected`, `df_group`, `df_residual`, `partial_eta2` and `n`.
        A constant column has the statistic 0 and p = 1.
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
    if correction == "permutation":
        check_count("n_permutations", n_permutations)
        resample = _shuffled if equal_var else _flipped
        observed, largest = resample(adjusted, design, n_permutations, np.random.default_rng(random_state))
        p = (1 + n_permutations - np.searchsorted(np.sort(largest), observed - 1e-12)) / (1 + n_permutations)
        result["p_corrected"] = p if equal_var else np.maximum(p, result["p"])
    else:
        result = with_correction(result, correction)
    result = result.assign(df_group=df_group, df_residual=df_residual, partial_eta2=share, n=len(adjusted))
    result.attrs["left_out"] = people.left_out
    return result


def _shuffled(adjusted: FloatArray, design: Design, n: int, rng: np.random.Generator) -> tuple[FloatArray, list[float]]:
    """Each column's statistic, and the largest over the columns in each of `n` shuffles."""
    orders = (rng.permutation(len(adjusted)) for _ in progress(range(n), n, "Permutations"))
    largest = [explained_share(adjusted, design.tested[order], design.nuisance[order]).max() for order in orders]
    return explained_share(adjusted, design.tested, design.nuisance), largest


def _flipped(adjusted: FloatArray, design: Design, n: int, rng: np.random.Generator) -> tuple[FloatArray, list[float]]:
    """As `_shuffled`, but all keep their own spread: a person's residuals change sign, in all columns alike."""
    welch = Welch(design, design.tested)
    restored = adjusted / np.sqrt(np.maximum(1 - np.sum(design.nuisance**2, axis=1, keepdims=True), 1e-9))
    flips = (rng.choice([-1.0, 1.0], (len(adjusted), 1)) for _ in progress(range(n), n, "Permutations"))
    return welch.wald(adjusted), [welch.wald(signs * restored).max() for signs in flips]
