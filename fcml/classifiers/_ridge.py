"""Ridge regression that chooses its penalty among the training rows, from one decomposition."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import BaseCrossValidator, check_cv
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import FloatArray, IntArray, check_positive

# These are multiplied by the table's mean eigenvalue, so that the range suits any number of columns.
_PENALTIES = np.logspace(3, -4, 29)


class TunedRidge(RegressorMixin, BaseEstimator):
    """Ridge regression that chooses its own penalty, unless `alpha` is given.

    It takes the penalty with the least squared error when each row, or each test set of `cv`, is left out in turn.
    `fcml.evaluate` sets `cv` to folds over people where they have several rows. `RidgeCV` would then refit for each
    fold and penalty, and its penalties do not follow the size of the table.
    """

    def __init__(
        self,
        alpha: float | None = None,
        cv: int | BaseCrossValidator | Iterable[tuple[IntArray, IntArray]] | None = None,
    ) -> None:
        self.alpha = alpha
        self.cv = cv

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        table, scores = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        centred, departures = table - table.mean(axis=0), scores - scores.mean()
        axes, variances = _principal_axes(centred)
        if self.alpha is not None:
            check_positive("alpha", self.alpha)
            self.alpha_ = float(self.alpha)
        else:
            penalties = _PENALTIES * (variances.mean() if len(variances) else 1.0)
            tests = None if self.cv is None else [test for _, test in check_cv(self.cv).split(table, scores)]
            errors = [_held_out_error(axes, variances / (variances + each), departures, tests) for each in penalties]
            self.alpha_ = float(penalties[np.argmin(errors)])
        self.coef_ = centred.T @ (axes @ (departures @ axes / (variances + self.alpha_)))
        self.intercept_ = float(scores.mean() - table.mean(axis=0) @ self.coef_)
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_ + self.intercept_


def _principal_axes(centred: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute the left singular vectors and squared singular values, from the smaller side of the table."""
    is_wide = centred.shape[1] >= len(centred)
    variances, vectors = np.linalg.eigh(centred @ centred.T if is_wide else centred.T @ centred)
    kept = variances > 1e-12 * max(variances.max(), 0)
    variances, vectors = variances[kept], vectors[:, kept]
    return vectors if is_wide else centred @ vectors / np.sqrt(variances), variances


def _held_out_error(axes: FloatArray, shrinkage: FloatArray, y: FloatArray, tests: list[IntArray] | None) -> float:
    """Sum the squared residuals of left-out rows, which follow from those of the whole fit through the hat matrix."""
    residuals = y - axes @ (shrinkage * (y @ axes))
    if tests is None:
        return float(np.sum((residuals / (1 - 1 / len(y) - axes**2 @ shrinkage)) ** 2))
    hats = (1 / len(y) + (axes[test] * shrinkage) @ axes[test].T for test in tests)
    held_out = (np.linalg.solve(np.eye(len(t)) - hat, residuals[t]) for t, hat in zip(tests, hats, strict=True))
    return float(sum(each @ each for each in held_out))
