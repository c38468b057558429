"""Fast fits of `ridge_logistic` under several penalties, to splits that may each have a table of their own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.evaluation._explain import SplitFit
from fcml.evaluation._fast_logistic import _LARGEST_C, _MOST_BY_COLUMNS, _MOST_BY_PEOPLE, _contrasts, _newton, _scale
from fcml.evaluation._fast_steps import UnusualFoldError
from fcml.evaluation._target import Split
from fcml.signal import kernel

# These are the options that scikit-learn gives L-BFGS, but its test of the gradient is made by a callback.
_LBFGS = {"maxls": 50, "ftol": 64 * np.finfo(float).eps, "gtol": 0}


def is_small(n_rows: int, n_columns: int, n_classes: int) -> bool:
    """Say whether a table is small enough for square matrices to pay."""
    return min(n_rows, n_columns) * (n_classes - 1) <= (_MOST_BY_PEOPLE if n_rows < n_columns else _MOST_BY_COLUMNS)


def has_weak_penalty(logistic: LogisticRegression) -> bool:
    return bool(logistic.C > _LARGEST_C)


class Standardised(NamedTuple):
    """What a split gives whatever the labels and the penalty are.

    `training` and `tested` are its standardised rows or, for a wide table, their products with the training rows.
    `columns` has the standardised training rows of a wide table. It is empty where nothing will read it.
    """

    training: FloatArray
    tested: FloatArray
    scale: FloatArray
    columns: FloatArray

    @classmethod
    def of(cls, table: AnyArray, split: Split, keep_columns: bool) -> Standardised:
        n_train = len(split[0])
        rows = table[np.concatenate(split)].astype(float, copy=False)
        rows -= (mean := rows[:n_train].mean(axis=0))
        training = rows[:n_train]
        variance = np.einsum("ij,ij->j", training, training) / n_train - training.mean(axis=0) ** 2
        rows *= 1 / (scale := _scale(mean, variance, n_train))
        if len(table) < table.shape[1]:
            rows = (rows @ rows.T)[:, :n_train]
        return cls(rows[:n_train], rows[n_train:], scale, training if keep_columns else np.empty(0))


def fit_penalties(
    logistics: Sequence[LogisticRegression],
    splits: Sequence[Standardised],
    classes: Sequence[IntArray],
    by_people: bool,
    with_weights: bool,
) -> list[list[SplitFit]]:
    """Fit each regression to each split. `classes` has the classes of each split's training rows."""
    n_classes, n_rows = int(classes[0].max()) + 1, max(map(len, classes))
    design = np.zeros((len(splits), n_rows, 1 + max(each.training.shape[1] for each in splits)))
    members = np.zeros((len(splits), n_rows, n_classes))
    for place, ((training, *_), own) in enumerate(zip(splits, classes, strict=True)):
        design[place, : len(own), : training.shape[1]], design[place, : len(own), -1] = training, 1
        members[place, np.arange(len(own)), own] = 1
    sizes, basis = members.sum(axis=1, keepdims=True), _contrasts(n_classes)
    balanced = members * sizes.mean(axis=2, keepdims=True) / sizes
    descents = [_Descent(each, by_people) for each in splits] if any(map(has_weak_penalty, logistics)) else []

    def report(split: Standardised, unknowns: FloatArray) -> SplitFit:
        own = unknowns[: split.tested.shape[1]]
        # The scores are rounded so that a model which has learnt nothing gives exact ties.
        probabilities = softmax(((split.tested @ own + unknowns[-1]) @ basis).round(12), axis=1)
        if not with_weights:
            return SplitFit(probabilities, None)
        own = split.columns.T @ own if by_people else own
        return SplitFit(probabilities, (own if n_classes == 2 else own @ basis) / split.scale[:, None])

    def solve(logistic: LogisticRegression) -> list[FloatArray]:
        targets = balanced if logistic.class_weight == "balanced" else members
        if has_weak_penalty(logistic):
            return [each.solve(logistic, own) for each, own in zip(descents, targets, strict=True)]
        return list(_newton(design, logistic.C * targets, by_people))

    return [list(map(report, splits, solve(logistic))) for logistic in logistics]


class _Descent:
    """Takes the steps of scikit-learn's solver, and stops where it stops.

    Under a weak penalty that is well short of the optimum, and a search among optima would choose another C. L-BFGS
    never leaves the span of the training rows, and takes the same steps in any orthonormal basis of it. So a wide table
    needs only an unknown for each row, and its columns are read only to see whether the gradient is small enough.
    """

    def __init__(self, split: Standardised, by_people: bool) -> None:
        self._columns, coordinates = split.columns if by_people else None, split.training
        self._to_unknowns = np.eye(coordinates.shape[1])
        if by_people:
            values, vectors = np.linalg.eigh(split.training)
            kept = values > len(values) * np.finfo(float).eps * values[-1]
            lengths = np.sqrt(values[kept])
            coordinates, self._to_unknowns = vectors[:, kept] * lengths, vectors[:, kept] / lengths
        self._design = np.column_stack([coordinates, np.ones(len(coordinates))])

    def solve(self, logistic: LogisticRegression, targets: FloatArray) -> FloatArray:
        """Give the unknowns as `_newton` does. `targets` has each row's weight under its class."""
        basis, total = np.ascontiguousarray(_contrasts(targets.shape[1])), targets.sum()
        shares, penalty = targets[: len(self._design)] / total, 1 / (logistic.C * total)
        gradient = np.zeros((self._design.shape[1], len(basis)))

        def loss(at: FloatArray) -> float:
            return _loss(at, self._design, shares, basis, penalty, gradient)

        def stop_if_flat(intermediate_result: OptimizeResult | None) -> None:
            if self._is_flat(gradient if len(basis) == 1 else gradient @ basis, logistic.tol):
                raise StopIteration

        loss(found := np.zeros(gradient.size))
        try:
            stop_if_flat(None)
        except StopIteration:
            pass
        else:
            options = _LBFGS | {"maxiter": logistic.max_iter}
            result = minimize(
                loss, found, method="L-BFGS-B", jac=lambda _: gradient.flatten(), callback=stop_if_flat, options=options
            )
            if not (result.success or self._is_flat(gradient if len(basis) == 1 else gradient @ basis, logistic.tol)):
                raise UnusualFoldError
            found = result.x
        found = found.reshape(gradient.shape)
        return np.vstack([self._to_unknowns @ found[:-1], found[-1]])

    def _is_flat(self, gradient: FloatArray, tolerance: float) -> bool:
        """Say whether no intercept and no weight of a column has a slope above the tolerance."""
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
