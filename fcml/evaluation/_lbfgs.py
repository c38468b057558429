"""Ridge logistic regression by the same steps of L-BFGS as scikit-learn takes, to the point at which it stops.

There is one descent, and two ways to compute its loss: one for a large table, and one for a small table.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.signal import CACHED_VALUES, blocks, kernel

# These are the options that scikit-learn gives L-BFGS, but its test of the gradient is made by a callback.
_OPTIONS = {"maxls": 50, "ftol": 64 * np.finfo(float).eps, "gtol": 0}


class NotConvergedError(Exception):
    """The descent gave up. scikit-learn is to make the fit, and to give its own warning."""


def _descend(
    loss: Callable[[FloatArray], float], gradient: FloatArray, is_flat: Callable[[], bool], most_steps: int
) -> FloatArray:
    """Descend from zero until the gradient `is_flat`. `loss` takes the unknowns in one row, and fills `gradient`."""

    def stop_if_flat(intermediate_result: OptimizeResult) -> None:
        if is_flat():
            raise StopIteration

    def slopes(at: FloatArray) -> FloatArray:
        # No callback comes before the first step, so a start that is flat enough is reported as level.
        return np.zeros_like(at) if not at.any() and is_flat() else gradient.flatten()

    start, options = np.zeros(gradient.size), _OPTIONS | {"maxiter": most_steps}
    found = minimize(loss, start, method="L-BFGS-B", jac=slopes, callback=stop_if_flat, options=options)
    if not (found.success or is_flat()):
        raise NotConvergedError
    return found.x.reshape(gradient.shape)


# Large tables


def fit_by_lbfgs(
    logistic: LogisticRegression, centred: AnyArray, scale: FloatArray, codes: IntArray
) -> tuple[FloatArray, FloatArray]:
    """Fit to `centred / scale`. Return the weights on `centred`, and the intercepts.

    Reading the table is what costs. So the scaling is applied to the weights, and each step takes the scores and the
    gradient from a block of rows while that is in the processor's cache.
    """
    sizes, (n_rows, n_columns) = np.bincount(codes), centred.shape
    shares = (1 / (len(sizes) * sizes[codes]) if logistic.class_weight else np.full(n_rows, 1 / n_rows))[:, None]
    # Two classes have one score, which is that of the second.
    truth = np.eye(len(sizes))[codes, int(len(sizes) == 2) :]
    penalty, parts = 1 / (logistic.C * n_rows), list(blocks(n_rows, n_columns, 2 * CACHED_VALUES))
    gradient = np.zeros((truth.shape[1], n_columns + 1))

    def loss(flat: FloatArray) -> float:
        unknowns = flat.reshape(-1, n_columns + 1)
        weights, intercepts = (unknowns[:, :-1] / scale).astype(centred.dtype), unknowns[:, -1]
        scores, slopes, gradient[:] = np.empty_like(truth), np.empty_like(truth), 0
        for rows in parts:
            # One product with a vector for each class is quicker than one with so thin a matrix.
            scores[rows] = np.matvec(centred[rows], weights).T + intercepts
            slopes[rows] = shares[rows] * (_chances(scores[rows]) - truth[rows])
            gradient[:, :-1] += np.matvec(centred[rows].T, np.ascontiguousarray(slopes[rows].T, centred.dtype))
        gradient[:, :-1] = gradient[:, :-1] / scale + penalty * unknowns[:, :-1]
        gradient[:, -1] = slopes.sum(axis=0)
        totals = np.logaddexp.reduce(scores, axis=1, initial=0 if len(sizes) == 2 else -np.inf)
        misfit = shares[:, 0] @ (totals - np.einsum("ij,ij->i", truth, scores))
        return misfit + penalty / 2 * np.sum(unknowns[:, :-1] ** 2)

    unknowns = _descend(loss, gradient, lambda: np.abs(gradient).max() <= logistic.tol, logistic.max_iter)
    return (unknowns[:, :-1] / scale).T, unknowns[:, -1]


def class_probabilities(scores: FloatArray) -> FloatArray:
    chances = _chances(scores)
    return np.hstack([1 - chances, chances]) if scores.shape[1] == 1 else chances


def _chances(scores: FloatArray) -> FloatArray:
    return expit(scores) if scores.shape[1] == 1 else softmax(scores, axis=1)


# Small tables


class SmallDescent:
    """Fits one small table under any penalty.

    Under a weak one scikit-learn stops well short of the optimum, and a search among optima would choose another C.
    L-BFGS never leaves the span of the training rows, and takes the same steps in any orthonormal basis of it. So a
    wide table needs only an unknown for each row. `training` is then its Gram matrix, and its `columns` are read only
    to see whether the gradient is small enough. `basis` leads from the free scores to each class's.
    """

    def __init__(self, training: FloatArray, columns: FloatArray | None, basis: FloatArray) -> None:
        self._columns, self._basis, self._to_unknowns = columns, basis, np.eye(training.shape[1])
        if columns is not None:
            values, vectors = np.linalg.eigh(training)
            kept = values > len(values) * np.finfo(float).eps * values[-1]
            lengths = np.sqrt(values[kept])
            training, self._to_unknowns = vectors[:, kept] * lengths, vectors[:, kept] / lengths
        self._design = np.column_stack([training, np.ones(len(training))])

    def solve(self, logistic: LogisticRegression, targets: FloatArray) -> FloatArray:
        """Give the unknowns (n_unknowns, n_scores), intercepts last. `targets` has the rows' weights by class."""
        shares, penalty = targets[: len(self._design)] / targets.sum(), 1 / (logistic.C * targets.sum())
        gradient = np.zeros((self._design.shape[1], len(self._basis)))

        def loss(at: FloatArray) -> float:
            return _loss(at, self._design, shares, self._basis, penalty, gradient)

        found = _descend(loss, gradient, lambda: self._is_flat(gradient, logistic.tol), logistic.max_iter)
        return np.vstack([self._to_unknowns @ found[:-1], found[-1]])

    def _is_flat(self, gradient: FloatArray, tolerance: float) -> bool:
        """Say whether no intercept and no weight of a column has a slope above the tolerance."""
        gradient = gradient if len(self._basis) == 1 else gradient @ self._basis
        if self._columns is None:
            return bool(np.abs(gradient).max() <= tolerance)
        # The gradient is as long in any basis, which mostly settles the matter.
        if np.vdot(gradient, gradient) > tolerance**2 * (self._columns.shape[1] + 1) * gradient.shape[1]:
            return False
        if np.abs(gradient[-1]).max() > tolerance:
            return False
        return bool(np.abs((self._to_unknowns @ gradient[:-1]).T @ self._columns).max() <= tolerance)


@kernel
def _loss(
    at: FloatArray, design: FloatArray, shares: FloatArray, basis: FloatArray, penalty: float, gradient: FloatArray
) -> float:
    """Compute the penalised mean loss, and write its gradient. The last unknown of each score is its intercept."""
    (n_unknowns, n_scores), n_classes = gradient.shape, basis.shape[1]
    loss, logits = 0.0, np.empty(n_classes)
    for j in range(n_unknowns):
        for a in range(n_scores):
            gradient[j, a] = penalty * at[j * n_scores + a] if j < n_unknowns - 1 else 0.0
            loss += gradient[j, a] * at[j * n_scores + a] / 2
    for row in range(len(design)):
        logits[:] = 0.0
        for a in range(n_scores):
            score = 0.0
            for j in range(n_unknowns):
                score += design[row, j] * at[j * n_scores + a]
            for k in range(n_classes):
                logits[k] += score * basis[a, k]
        highest, total, weight = logits.max(), 0.0, 0.0
        for k in range(n_classes):
            total, weight = total + np.exp(logits[k] - highest), weight + shares[row, k]
        normaliser = highest + np.log(total)
        for k in range(n_classes):
            loss += shares[row, k] * (normaliser - logits[k])
            logits[k] = weight * np.exp(logits[k] - normaliser) - shares[row, k]
        for a in range(n_scores):
            slope = 0.0
            for k in range(n_classes):
                slope += logits[k] * basis[a, k]
            for j in range(n_unknowns):
                gradient[j, a] += slope * design[row, j]
    return loss
