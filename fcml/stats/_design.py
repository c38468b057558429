"""The linear model that all columns share: groups, and the covariates to adjust for."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from fcml._support import BoolArray, FloatArray, as_covariates, design_matrix, levels_of, listing, per_row
from fcml.stats._table import as_table, leave_out, split_groups


@dataclass(frozen=True)
class Design:
    """`nuisance` and `tested` are orthonormal bases, orthogonal to each other. `members` has a column per group."""

    nuisance: FloatArray
    tested: FloatArray
    members: BoolArray

    @property
    def basis(self) -> FloatArray:
        return np.hstack([self.nuisance, self.tested])

    @property
    def df_residual(self) -> int:
        return len(self.tested) - self.nuisance.shape[1] - self.tested.shape[1]

    def adjusted(self, values: FloatArray) -> FloatArray:
        """The values without what the covariates explain."""
        left = residuals(values - values.mean(axis=0), self.nuisance)
        # What rounding leaves of a column that the covariates explain in full is no signal.
        left[:, np.linalg.norm(left, axis=0) <= 1e-12 * np.linalg.norm(values, axis=0)] = 0
        return left


@dataclass(frozen=True)
class People:
    """Those who have every covariate. `names` are the groups, in the order of the design's `members`."""

    table: pd.DataFrame
    names: list[Any]
    design: Design
    left_out: list[Any]


def people_in_groups(X: Any, y: Any, covariates: Any, control: Any = None) -> People:
    table = as_table(X)
    known = as_covariates(covariates, len(table))
    missing = known.isna().any(axis=1).to_numpy()
    left_out = leave_out(table.index, missing, "covariate", stacklevel=4)
    table, labels, known = table[~missing], per_row(y, len(table), "y")[~missing], known[~missing]
    names = list(split_groups(table.to_numpy(), labels, control))
    members, nuisance = np.column_stack([labels == name for name in names]), nuisance_basis(known)
    design = Design(nuisance, basis_beyond(members[:, 1:].astype(float), nuisance), members)
    if design.tested.shape[1] < len(names) - 1 or design.df_residual < 1:
        raise ValueError(f"The covariates ({listing(known.columns)}) leave nothing by which to tell the groups apart.")
    return People(table, names, design, left_out)


def nuisance_basis(covariates: pd.DataFrame) -> FloatArray:
    matrix = design_matrix(covariates, levels_of(covariates))
    matrix = np.column_stack([np.ones(len(matrix)), matrix - matrix.mean(axis=0)])
    sizes = np.linalg.norm(matrix, axis=0)
    return linalg.orth(matrix / np.where(sizes > 0, sizes, 1), rcond=1e-9)


def basis_beyond(columns: FloatArray, nuisance: FloatArray) -> FloatArray:
    """An orthonormal basis of what `columns` add to `nuisance`."""
    directions, sizes, _ = np.linalg.svd(residuals(columns, nuisance), full_matrices=False)
    return directions[:, sizes > 1e-9 * np.linalg.norm(columns)]


def residuals(values: FloatArray, basis: FloatArray) -> FloatArray:
    return values - basis @ (basis.T @ values)


def explained_share(adjusted: FloatArray, tested: FloatArray, nuisance: FloatArray) -> FloatArray:
    """Partial eta squared, with which F rises."""
    total = np.einsum("ij,ij->j", adjusted, adjusted) - np.sum((nuisance.T @ adjusted) ** 2, axis=0)
    return np.minimum(np.sum((tested.T @ adjusted) ** 2, axis=0) / np.where(total > 0, total, np.inf), 1)


def f_statistic(share: FloatArray, design: Design) -> FloatArray:
    with np.errstate(divide="ignore"):
        return share / (1 - share) * design.df_residual / design.tested.shape[1]
