"""Ridge logistic regression on a large table, by the same steps of L-BFGS as scikit-learn takes.

Reading the table is what costs. So the scaling is applied to the weights, and each step takes the scores and the
gradient from a block of rows while that is in the processor's cache.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.signal import blocks
from fcml.signal._blocks import CACHED_VALUES


def fit_by_lbfgs(
    logistic: LogisticRegression, centred: AnyArray, scale: FloatArray, codes: IntArray
) -> tuple[FloatArray, FloatArray] | None:
    """Fit to `centred / scale`. Return the weights on `centred` and the intercepts, or None if the solver gave up."""
    sizes, (n_rows, n_columns) = np.bincount(codes), centred.shape
    shares = (1 / (len(sizes) * sizes[codes]) if logistic.class_weight else np.full(n_rows, 1 / n_rows))[:, None]
    # Two classes have one score, which is that of the second.
    truth = np.eye(len(sizes))[codes, int(len(sizes) == 2) :]
    penalty, parts = 1 / (logistic.C * n_rows), list(blocks(n_rows, n_columns, 2 * CACHED_VALUES))

    def loss_and_gradient(flat: FloatArray) -> tuple[float, FloatArray]:
        unknowns = flat.reshape(-1, n_columns + 1)
        weights, intercepts = (unknowns[:, :-1] / scale).astype(centred.dtype), unknowns[:, -1]
        scores, slopes, gradient = np.empty_like(truth), np.empty_like(truth), np.zeros_like(unknowns)
        for rows in parts:
            # One product with a vector for each class is quicker than one with so thin a matrix.
            scores[rows] = np.matvec(centred[rows], weights).T + intercepts
            slopes[rows] = shares[rows] * (_chances(scores[rows]) - truth[rows])
            gradient[:, :-1] += np.matvec(centred[rows].T, np.ascontiguousarray(slopes[rows].T, centred.dtype))
        gradient[:, :-1] = gradient[:, :-1] / scale + penalty * unknowns[:, :-1]
        gradient[:, -1] = slopes.sum(axis=0)
        totals = np.logaddexp.reduce(scores, axis=1, initial=0 if len(sizes) == 2 else -np.inf)
        loss = shares[:, 0] @ (totals - np.einsum("ij,ij->i", truth, scores))
        return loss + penalty / 2 * np.sum(unknowns[:, :-1] ** 2), gradient.ravel()

    options = {"maxiter": logistic.max_iter, "maxls": 50, "gtol": logistic.tol, "ftol": 64 * np.finfo(float).eps}
    start = np.zeros(truth.shape[1] * (n_columns + 1))
    found = minimize(loss_and_gradient, start, method="L-BFGS-B", jac=True, options=options)
    unknowns = found.x.reshape(-1, n_columns + 1)
    return ((unknowns[:, :-1] / scale).T, unknowns[:, -1]) if found.success else None


def class_probabilities(scores: FloatArray) -> FloatArray:
    chances = _chances(scores)
    return np.hstack([1 - chances, chances]) if scores.shape[1] == 1 else chances


def _chances(scores: FloatArray) -> FloatArray:
    return expit(scores) if scores.shape[1] == 1 else softmax(scores, axis=1)
