"""The linear model that all columns share: groups, and the covariates to adjust for."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from fcml._support import (
    BoolArray,
    FloatArray,
    IntArray,
    Label,
    as_covariates,
    design_matrix,
    levels_of,
    listing,
    per_row,
)
from fcml.stats._table import TableLike, as_table, split_groups, warn_left_out


@dataclass(frozen=True)
class Design:
    """A linear model, as two orthonormal bases that are orthogonal to each other. Each has a row for each person.

    `nuisance` spans the constant and the covariates, and `tested` what the groups add to them. `members` has a column
    for each group, which marks its people.
    """

    nuisance: FloatArray
    tested: FloatArray
    members: BoolArray

    @property
    def basis(self) -> FloatArray:
        return np.hstack([self.nuisance, self.tested])

    @property
    def df_tested(self) -> int:
        return self.tested.shape[1]

    @property
    def df_residual(self) -> int:
        return len(self.tested) - self.nuisance.shape[1] - self.df_tested

    def adjusted(self, values: FloatArray) -> FloatArray:
        """Remove from each column its mean and what the covariates explain."""
        left = residuals(values - values.mean(axis=0), self.nuisance)
        # What rounding leaves of a column that the covariates explain in full is no signal.
        left[:, np.linalg.norm(left, axis=0) <= 1e-12 * np.linalg.norm(values, axis=0)] = 0
        return left

    def residual_variance(self, adjusted: FloatArray) -> FloatArray:
        return np.sum(residuals(adjusted, self.basis) ** 2, axis=0) / self.df_residual

    def explained_share(self, adjusted: FloatArray, order: IntArray | slice = slice(None)) -> FloatArray:
        """Compute each column's partial eta squared. An `order` permutes the design's rows first."""
        total = np.einsum("ij,ij->j", adjusted, adjusted) - np.sum((self.nuisance[order].T @ adjusted) ** 2, axis=0)
        explained = np.sum((self.tested[order].T @ adjusted) ** 2, axis=0)
        return np.minimum(explained / np.where(total > 0, total, np.inf), 1)

    def f_statistic(self, share: FloatArray) -> FloatArray:
        """Convert partial eta squared to F."""
        with np.errstate(divide="ignore"):
            return share / (1 - share) * self.df_residual / self.df_tested


@dataclass(frozen=True)
class GroupedPeople:
    """The features and the design of the people who have every covariate.

    `groups` names the columns of the design's `members`, and `left_out` the people who lack a covariate.
    """

    table: pd.DataFrame
    groups: list[Label]
    design: Design
    left_out: list[Label]


def people_in_groups(X: TableLike, y: ArrayLike, covariates: TableLike | None, control: Label = None) -> GroupedPeople:
    """Check the arguments of a test, leave out whoever lacks a covariate, and build the design."""
    table = as_table(X, y=y, covariates=covariates)
    known = as_covariates(covariates, len(table))
    missing = known.isna().any(axis=1).to_numpy()
    left_out = warn_left_out(table.index, missing, "covariate")
    table, labels, known = table[~missing], per_row(y, len(table), "y")[~missing], known[~missing]
    names = list(split_groups(table.to_numpy(), labels, control))
    members, nuisance = np.column_stack([labels == name for name in names]), nuisance_basis(known)
    design = Design(nuisance, basis_beyond(members[:, 1:].astype(float), nuisance), members)
    if design.df_tested < len(names) - 1 or design.df_residual < 1:
        raise ValueError(f"The covariates ({listing(known.columns)}) leave nothing by which to tell the groups apart.")
    return GroupedPeople(table, names, design, left_out)


def nuisance_basis(covariates: pd.DataFrame) -> FloatArray:
    """Find an orthonormal basis of the constant and the covariates."""
    matrix = design_matrix(covariates, levels_of(covariates))
    matrix = np.column_stack([np.ones(len(matrix)), matrix - matrix.mean(axis=0)])
    return linalg.orth(unit_columns(matrix), rcond=1e-9)


def basis_beyond(columns: FloatArray, nuisance: FloatArray) -> FloatArray:
    """Find an orthonormal basis of what `columns` add to `nuisance`."""
    directions, sizes, _ = np.linalg.svd(residuals(columns, nuisance), full_matrices=False)
    return directions[:, sizes > 1e-9 * np.linalg.norm(columns)]


def residuals(values: FloatArray, basis: FloatArray) -> FloatArray:
    return values - basis @ (basis.T @ values)


def unit_columns(values: FloatArray) -> FloatArray:
    """Scale each column to length 1. A column of zeros stays as it is."""
    sizes = np.linalg.norm(values, axis=0)
    return values / np.where(sizes > 0, sizes, 1)
