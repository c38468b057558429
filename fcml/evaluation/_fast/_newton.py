"""Ridge logistic regression by Newton's method, for a batch of folds at once.

A fold has a `design` (n_rows, n_unknowns), whose last column is the intercept's. On the columns' side the rest are the
features. On the people's side they are the Gram matrix, and the weights are a sum of training rows.
"""

from functools import cache

import numpy as np
from scipy.linalg import helmert

from fcml._support import FloatArray

_MOST_STEPS, _MOST_HALVINGS = 200, 40
# In log-odds. Convergence is quadratic, so the error left after such a step is about its square.
_LAST_STEP = 3e-4
# A step that moves no log-odds by more than this cannot overshoot.
_SAFE_STEP = 0.5


@cache
def contrasts(n_classes: int) -> FloatArray:
    """(n_classes - 1, n_classes): from the free scores to each class's, with the penalty that scikit-learn has."""
    return np.array([[-0.5, 0.5]]) if n_classes == 2 else helmert(n_classes)


def solve(design: FloatArray, targets: FloatArray, by_people: bool) -> FloatArray:
    """The unknowns (n_folds, n_unknowns, n_classes - 1).

    `targets` (n_folds, n_rows, n_classes) has each row's weight, times C, under its class. Rows of zeros pad a fold.
    """
    basis = contrasts(targets.shape[2])
    solved = np.zeros((len(design), design.shape[2], len(basis)))
    left, unknowns = np.arange(len(design)), solved.copy()
    for _ in range(_MOST_STEPS):
        slopes, curvatures = _derivatives(design @ unknowns, targets, basis)
        step = (_people_step if by_people else _columns_step)(design, unknowns, slopes, curvatures)
        sizes = np.abs(design @ step).max(axis=(1, 2))
        if sizes.max() > _SAFE_STEP:
            _shorten(step, sizes, design, unknowns, targets, by_people)
        unknowns += step
        solved[left] = unknowns
        if not (going := ~(sizes < _LAST_STEP)).all():
            left, design, targets, unknowns = left[going], design[going], targets[going], unknowns[going]
        if not len(left):
            return solved
    raise ValueError("The logistic regression did not converge: lower C.")


def _log_probabilities(scores: FloatArray, basis: FloatArray) -> FloatArray:
    """With classes first, since NumPy is slow to reduce a short last axis."""
    logits = np.tensordot(basis, scores, (0, 2))
    logits -= logits.max(axis=0)
    return np.moveaxis(logits - np.log(np.exp(logits).sum(axis=0)), 0, 2)


def _derivatives(scores: FloatArray, targets: FloatArray, basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of each row's loss, by its scores."""
    probabilities, weights = np.exp(_log_probabilities(scores, basis)), np.einsum("frk->fr", targets)[..., None]
    means = probabilities @ basis.T
    squares = np.tensordot(probabilities, basis[:, None] * basis, (2, 2))
    curvatures = weights[..., None] * (squares - means[..., None] * means[..., None, :])
    return weights * means - targets @ basis.T, curvatures


def _people_step(design: FloatArray, unknowns: FloatArray, slopes: FloatArray, curvatures: FloatArray) -> FloatArray:
    """At the optimum each row's unknown is minus its slope, and they sum to 0. The Gram matrix may be singular."""
    n_folds, n_unknowns, n_scores = unknowns.shape
    system = np.zeros((n_folds, n_unknowns, n_scores, n_unknowns, n_scores))
    for a, b in np.ndindex(n_scores, n_scores):
        np.multiply(curvatures[:, :, a, b, None], design, out=system[:, :-1, a, :, b])
    system[:, -1, :, :-1] = np.eye(n_scores)[:, None]
    residuals = np.concatenate([unknowns[:, :-1] + slopes, unknowns[:, :-1].sum(axis=1, keepdims=True)], axis=1)
    return _penalised_step(system, residuals)


def _columns_step(design: FloatArray, unknowns: FloatArray, slopes: FloatArray, curvatures: FloatArray) -> FloatArray:
    n_folds, n_unknowns, n_scores = unknowns.shape
    system, across = np.empty((n_folds, n_unknowns, n_scores, n_unknowns, n_scores)), design.swapaxes(1, 2)
    for a, b in np.ndindex(n_scores, n_scores):
        system[:, :, a, :, b] = across @ (curvatures[:, :, a, b, None] * design)
    gradient = across @ slopes
    gradient[:, :-1] += unknowns[:, :-1]
    return _penalised_step(system, gradient)


def _penalised_step(system: FloatArray, residuals: FloatArray) -> FloatArray:
    n_folds, n_unknowns, n_scores = residuals.shape
    system, penalised = system.reshape(n_folds, n_unknowns * n_scores, -1), np.arange((n_unknowns - 1) * n_scores)
    system[:, penalised, penalised] += 1
    return -np.linalg.solve(system, residuals.reshape(n_folds, -1, 1)).reshape(residuals.shape)


def _shorten(
    step: FloatArray, sizes: FloatArray, design: FloatArray, unknowns: FloatArray, targets: FloatArray, by_people: bool
) -> None:
    """Halve, in place, each step that would raise its fold's loss."""

    def loss(at: FloatArray) -> FloatArray:
        scores = design @ at
        penalty = np.sum(at[:, :-1] * (scores - at[:, -1:] if by_people else at[:, :-1]), axis=(1, 2)) / 2
        return penalty - np.sum(targets * _log_probabilities(scores, contrasts(targets.shape[2])), axis=(1, 2))

    before = loss(unknowns)
    for halvings in range(_MOST_HALVINGS):
        if not (worse := (loss(unknowns + step) > before) & (sizes > _SAFE_STEP * 2**halvings)).any():
            return
        step[worse] /= 2
