"""`ridge_logistic`: columns standardised on a fold's training rows, and a fit on whichever side is cheaper."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import softmax

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.evaluation._fast._linear_fit import Kept, LinearFit, Split, fit_by_scikit_learn
from fcml.evaluation._fast._newton import contrasts, solve
from fcml.signal import blocks

# With more unknowns than these, L-BFGS on the columns, which forms no square matrix, costs less than Newton's method.
_MOST_BY_PEOPLE, _MOST_BY_COLUMNS = 400, 100
# Under a weaker penalty scikit-learn stops well short of the optimum, so only its own solver gives its results.
_LARGEST_C = 0.1
# A mean square this many times the variance leaves too few of the variance's digits.
_MOST_CANCELLED = 1e4


class Ridge:
    """`side` is "people" or "columns" for Newton's method, and None for scikit-learn's solver."""

    def __init__(self, table: AnyArray, logistic: Any, n_classes: int, folds_recur: bool) -> None:
        self.table, self._logistic, self._n_classes, self._kept = table, logistic, n_classes, Kept(folds_recur)
        side, most = ("people", _MOST_BY_PEOPLE) if len(table) < table.shape[1] else ("columns", _MOST_BY_COLUMNS)
        self.side = side if min(table.shape) * (n_classes - 1) <= most and logistic.C <= _LARGEST_C else None
        if self.side == "people":
            # The intercept absorbs any origin, so this one only saves digits. No outlier can move a median.
            self._origin = np.median(table, axis=0).astype(float)
            self._shifted = np.subtract(table, self._origin, order="C")

    def fit(self, codes: IntArray, splits: Sequence[Split], with_weights: bool) -> list[LinearFit]:
        if self.side is None:
            return [self._fit_large(codes, split, with_weights) for split in splits]
        by_people, basis = self.side == "people", contrasts(self._n_classes)
        prepared = self._grams(splits) if by_people else [self._standardised(*split) for split in splits]
        n_rows = max(len(train) for train, _ in splits)
        design = np.zeros((len(splits), n_rows, 1 + (n_rows if by_people else self.table.shape[1])))
        targets = np.zeros((len(splits), n_rows, self._n_classes))
        for place, ((train, _), (training, *_)) in enumerate(zip(splits, prepared, strict=True)):
            design[place, : len(train), : training.shape[1]], design[place, : len(train), -1] = training, 1
            targets[place, np.arange(len(train)), codes[train]] = self._logistic.C
        if self._logistic.class_weight == "balanced":
            totals = targets.sum(axis=1, keepdims=True)
            targets *= totals.mean(axis=2, keepdims=True) / totals
        scores, weights = [], []
        solved = solve(design, targets, by_people)
        for (train, _), (_, test, scale), unknowns in zip(splits, prepared, solved, strict=True):
            own = unknowns[: test.shape[1]]
            scores.append(test @ own + unknowns[-1])
            if with_weights:
                own = self._shifted[train].T @ own / scale[:, None] if by_people else own
                weights.append((own if self._n_classes == 2 else own @ basis) / scale[:, None])
        # Rounded, so that a model which has learnt nothing gives a tie, which rounding errors do not decide.
        probabilities = softmax((np.concatenate(scores) @ basis).round(12), axis=1)
        parts = np.split(probabilities, np.cumsum([len(each) for each in scores[:-1]], dtype=int))
        return [LinearFit(part, weights[place] if with_weights else None) for place, part in enumerate(parts)]

    def _fit_large(self, codes: IntArray, split: Split, with_weights: bool) -> LinearFit:
        training, test, scale = self._standardised(*split, np.float32 if self.table.dtype == np.float32 else float)
        probabilities, weights = fit_by_scikit_learn(self._logistic, training, codes[split[0]], test)
        return LinearFit(probabilities, weights / scale[:, None] if with_weights else None)

    def _standardised(self, train: IntArray, test: IntArray, dtype: Any = float) -> tuple[AnyArray, ...]:
        """The training rows, the test rows, and each column's scale, with no further copy of the table."""
        training, tested = (self.table[rows].astype(dtype, copy=False) for rows in (train, test))
        mean, variance = training.mean(axis=0, dtype=float), np.zeros(training.shape[1])
        drift = np.zeros_like(variance)
        for block in blocks(*training.shape):
            centred = training[block] - mean
            variance += np.einsum("ij,ij->j", centred, centred) / len(train)
            drift += centred.sum(axis=0) / len(train)
        scale = _scale(mean, variance - drift**2, len(train))
        for rows in (training, tested):
            rows -= mean
            rows /= scale
        return training, tested, scale

    def _grams(self, splits: Sequence[Split]) -> list[tuple[AnyArray, ...]]:
        """For each split the products of its training and of its test rows with the training rows, and the scales."""
        shares = np.array([np.bincount(train, minlength=len(self.table)) / len(train) for train, _ in splits])
        means, squares = shares @ self._shifted, shares @ np.square(self._shifted)
        gram = partial(self._gram, np.empty_like(self._shifted))
        moments = zip(splits, means, squares, strict=True)
        return [self._kept.get(split, partial(gram, split, mean, square)) for split, mean, square in moments]

    def _gram(self, scratch: FloatArray, split: Split, mean: FloatArray, square: FloatArray) -> tuple[AnyArray, ...]:
        (train, test), variance = split, square - mean**2
        if np.any(square > _MOST_CANCELLED * variance):
            training, tested, scale = self._standardised(train, test)
            return training @ training.T, tested @ training.T, scale
        scale = _scale(mean + self._origin, variance, len(train))
        np.multiply(self._shifted, 1 / scale, out=scratch)
        products = (scratch @ scratch.T)[:, train]
        return products[train], products[test], scale


def _scale(mean: FloatArray, variance: FloatArray, n_rows: int) -> FloatArray:
    """As in `StandardScaler`, a column that varies by no more than rounding errors is left unscaled."""
    return np.sqrt(np.where(variance > (n_rows * np.finfo(float).eps * mean) ** 2, variance, 1.0))
