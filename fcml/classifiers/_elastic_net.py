"""The elastic net for classes and for scores, with a penalty that is measured against the training data.

scikit-learn fits the logistic form only by SAGA, which needs a thousand passes or more over a wide table, and is then
tens of times slower than the solver here. A score shares that solver, since it needs only another loss, and since
coordinate descent needs thousands of passes too where the columns are strongly correlated.
"""

import warnings
from collections.abc import Callable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, minimize
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import AnyArray, FloatArray, check_fraction, check_share

# From the linear outputs (n_rows, n_outputs), a loss gives its value and its gradient.
_Loss = Callable[[FloatArray], tuple[float, FloatArray]]

_FIRST_COLUMNS = 100
_MOST_ITERATIONS = 20_000
# These are shares of the steepest slope at the start. The solver aims at the first, and warns beyond the second.
_TOLERANCE, _UNCONVERGED = 1e-6, 1e-3


class ElasticNet(BaseEstimator):
    """What both forms share. They minimise the mean loss plus `alpha_ * (l1_ratio |w| + (1 - l1_ratio) w² / 2)`.

    `alpha_` is `penalty` times the smallest value at which every weight is 0.
    """

    def __init__(self, penalty: float = 0.1, l1_ratio: float = 0.5) -> None:
        self.penalty = penalty
        self.l1_ratio = l1_ratio

    def _solve(self, table: FloatArray, loss: _Loss, offset: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Find the weights (n_columns, n_outputs) and the offset, starting from the best `offset` without weights.

        Most weights stay 0. So only some columns are fitted, and more are added while any other would lower the loss.
        """
        check_fraction("penalty", self.penalty)
        check_share("l1_ratio", self.l1_ratio)
        weights, fitted = np.zeros((table.shape[1], len(offset))), np.zeros(table.shape[1], bool)
        slopes = table.T @ loss(table @ weights + offset)[1]
        steepest = float(np.abs(slopes).max())
        self.alpha_ = self.penalty * steepest / self.l1_ratio
        l1, l2 = self.alpha_ * self.l1_ratio, self.alpha_ * (1 - self.l1_ratio)
        while (pulls := np.where(fitted, 0, np.abs(slopes).max(axis=1) - l1)).max() > 0:
            strongest = np.argsort(-pulls, kind="stable")[: max(_FIRST_COLUMNS, fitted.sum())]
            fitted[strongest[pulls[strongest] > 0]] = True
            weights[fitted], offset = _descend(
                table[:, fitted], loss, weights[fitted], offset, l1, l2, _TOLERANCE * steepest
            )
            slopes = table.T @ loss(table @ weights + offset)[1]
        left = np.where(weights == 0, np.abs(slopes) - l1, np.abs(slopes + l2 * weights + l1 * np.sign(weights)))
        if left.max() > max(_UNCONVERGED * steepest, 1e-7):
            warnings.warn("The elastic net did not converge: raise its penalty.", ConvergenceWarning, stacklevel=3)
        return weights, offset

    def _linear(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) @ self.coef_.T + self.intercept_


def _descend(
    table: FloatArray, loss: _Loss, weights: FloatArray, offset: FloatArray, l1: float, l2: float, tolerance: float
) -> tuple[FloatArray, FloatArray]:
    """Minimise over these columns. A weight is the difference of two parts of at least 0, which makes |w| smooth."""
    size = weights.size

    def unpacked(point: FloatArray) -> tuple[FloatArray, FloatArray]:
        return (point[:size] - point[size : 2 * size]).reshape(weights.shape), point[2 * size :]

    def objective(point: FloatArray) -> tuple[float, FloatArray]:
        own, shift = unpacked(point)
        value, by_row = loss(table @ own + shift)
        slopes = (table.T @ by_row + l2 * own).ravel()
        value += l1 * point[: 2 * size].sum() + l2 * np.sum(own**2) / 2
        return value, np.concatenate([l1 + slopes, l1 - slopes, by_row.sum(axis=0)])

    start = np.concatenate([np.maximum(weights, 0).ravel(), np.maximum(-weights, 0).ravel(), offset])
    bounds = Bounds(np.where(np.arange(len(start)) < 2 * size, 0, -np.inf), np.inf)
    options = {"gtol": tolerance, "ftol": 0, "maxiter": _MOST_ITERATIONS, "maxfun": 2 * _MOST_ITERATIONS}
    return unpacked(minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)


class ElasticNetClassifier(ClassifierMixin, ElasticNet):
    """Logistic regression, multinomial for three or more classes, whose weights are laid out as scikit-learn's."""

    def __init__(self, penalty: float = 0.1, l1_ratio: float = 0.5, class_weight: str | None = None) -> None:
        super().__init__(penalty, l1_ratio)
        self.class_weight = class_weight

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        table, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        self.classes_, codes = np.unique(labels, return_inverse=True)
        if (n_classes := len(self.classes_)) < 2:
            raise ValueError("The elastic net needs two classes to learn from, but got one class.")
        shares = compute_sample_weight(self.class_weight, labels)[:, None]
        shares /= shares.sum()
        targets = np.eye(n_classes)[codes] * shares
        first = int(n_classes == 2)  # The first of two classes has no output of its own.

        def loss(linear: FloatArray) -> tuple[float, FloatArray]:
            logs = log_softmax(_by_class(linear), axis=1)
            return -float(np.sum(targets * logs)), (shares * np.exp(logs) - targets)[:, first:]

        priors = np.log(targets.sum(axis=0))
        weights, self.intercept_ = self._solve(table, loss, np.diff(priors) if first else priors - priors.mean())
        self.coef_ = weights.T
        return self

    def decision_function(self, X: ArrayLike) -> FloatArray:
        linear = self._linear(X)
        return linear[:, 0] if linear.shape[1] == 1 else linear

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        return softmax(_by_class(self._linear(X)), axis=1)

    def predict(self, X: ArrayLike) -> AnyArray:
        likeliest = _by_class(self._linear(X)).argmax(axis=1)
        return self.classes_[likeliest]


def _by_class(linear: FloatArray) -> FloatArray:
    return np.hstack([np.zeros_like(linear), linear]) if linear.shape[1] == 1 else linear


class ElasticNetRegressor(RegressorMixin, ElasticNet):
    """Least squares on the standardised score, so that its unit does not matter. The weights are in that unit."""

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        table, scores = validate_data(self, X, y, dtype=np.float64, y_numeric=True)
        scores = scores.astype(float)
        spread = scores.std() or 1.0
        standard = (scores - scores.mean())[:, None] / spread

        def loss(linear: FloatArray) -> tuple[float, FloatArray]:
            return float(np.mean((linear - standard) ** 2)) / 2, (linear - standard) / len(linear)

        weights, offset = self._solve(table, loss, np.zeros(1))
        self.coef_, self.intercept_ = spread * weights[:, 0], float(scores.mean() + spread * offset[0])
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        return self._linear(X)
