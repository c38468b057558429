"""ANOVA and ANCOVA of all columns in one solve, with a max-statistic permutation correction."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, stats

from fcml._support import (
    FloatArray,
    as_covariates,
    check_choice,
    check_count,
    design_matrix,
    levels_of,
    listing,
    per_row,
    progress,
)
from fcml.stats._corrections import with_correction
from fcml.stats._table import as_table, leave_out, split_groups

CORRECTIONS = ("holm", "fdr", "permutation", None)


def anova(
    X: Any, y: Any, *, correction: str | None = "holm", n_permutations: int = 1000, random_state: Any = 0
) -> pd.DataFrame:
    """One-way ANOVA of each column. Arguments and result are those of `ancova`.

    Examples
    --------
    >>> anova({"a": [1, 2, 3, 5, 6, 7]}, list("CCCAAA"))["statistic"].round(1).tolist()
    [24.0]
    """
    return ancova(X, y, None, correction=correction, n_permutations=n_permutations, random_state=random_state)


def ancova(
    X: Any,
    y: Any,
    covariates: Any,
    *,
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
    table = as_table(X)
    known = as_covariates(covariates, len(table))
    missing = known.isna().any(axis=1).to_numpy()
    left_out = leave_out(table.index, missing, "covariate")
    values, labels, known = table.to_numpy()[~missing], per_row(y, len(table), "y")[~missing], known[~missing]
    names = list(split_groups(values, labels))

    nuisance = _basis(np.column_stack([np.ones(len(values)), _centred(design_matrix(known, levels_of(known)))]))
    group = linalg.orth(_residuals(np.equal.outer(labels, names[1:]).astype(float), nuisance), rcond=1e-9)
    df_group, df_residual = len(names) - 1, len(values) - nuisance.shape[1] - len(names) + 1
    if group.shape[1] < df_group or np.abs(nuisance.T @ group).max() > 1e-6 or df_residual < 1:
        raise ValueError(f"The covariates ({listing(known.columns)}) leave nothing by which to tell the groups apart.")
    centred = _centred(values)
    residuals = _residuals(centred, nuisance)
    # What rounding leaves of a column that the covariates explain in full is no signal.
    residuals[:, np.linalg.norm(residuals, axis=0) <= 1e-12 * np.linalg.norm(values, axis=0)] = 0
    share = _explained_share(residuals, group, nuisance)
    with np.errstate(divide="ignore"):
        statistic = share / (1 - share) * df_residual / df_group

    result = pd.DataFrame(
        {"feature": table.columns, "statistic": statistic, "p": stats.f.sf(statistic, df_group, df_residual)}
    )
    if correction == "permutation":
        check_count("n_permutations", n_permutations)
        rng = np.random.default_rng(random_state)
        orders = (rng.permutation(len(values)) for _ in progress(range(n_permutations), n_permutations, "Permutations"))
        largest = np.sort([_explained_share(residuals, group[order], nuisance[order]).max() for order in orders])
        result["p_corrected"] = (1 + n_permutations - np.searchsorted(largest, share - 1e-12)) / (1 + n_permutations)
    else:
        result = with_correction(result, correction)
    result = result.assign(df_group=df_group, df_residual=df_residual, partial_eta2=share, n=len(values))
    result.attrs["left_out"] = left_out
    return result


def _centred(values: FloatArray) -> FloatArray:
    return values - values.mean(axis=0)


def _basis(design: FloatArray) -> FloatArray:
    sizes = np.linalg.norm(design, axis=0)
    return linalg.orth(design / np.where(sizes > 0, sizes, 1), rcond=1e-9)


def _residuals(values: FloatArray, basis: FloatArray) -> FloatArray:
    return values - basis @ (basis.T @ values)


def _explained_share(residuals: FloatArray, group: FloatArray, nuisance: FloatArray) -> FloatArray:
    """Partial eta squared, with which F rises. The two bases are orthonormal, and orthogonal to each other."""
    total = np.einsum("ij,ij->j", residuals, residuals) - np.sum((nuisance.T @ residuals) ** 2, axis=0)
    return np.minimum(np.sum((group.T @ residuals) ** 2, axis=0) / np.where(total > 0, total, np.inf), 1)
