"""Fast fits of `ridge_logistic` and `pca_multinomial` to many splits of one table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from numbers import Integral

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import eigh, helmert
from scipy.special import softmax
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.evaluation._explain import SplitFit
from fcml.evaluation._gram_newton import LAST_STEP, MOST_HALVINGS, MOST_STEPS, SAFE_STEP, ridge_logistic_fits
from fcml.evaluation._target import Split
from fcml.signal import blocks, kernel

_MOST_BYTES_CACHED = 128 * 2**20


# What the two models share


def _fit_by_scikit_learn(
    logistic: LogisticRegression, training: AnyArray, codes: IntArray, test: AnyArray
) -> tuple[FloatArray, FloatArray]:
    """Return the probabilities of the test rows, and the weights on the columns given."""
    fitted = clone(logistic).fit(training, codes)
    return fitted.predict_proba(test), fitted.coef_.T


class _SplitCache:
    """Remembers what a split gives whatever the labels are, for folds that every permutation shares."""

    def __init__(self, is_on: bool) -> None:
        self._room = _MOST_BYTES_CACHED if is_on else 0
        self._found: dict[tuple[bytes, bytes], tuple[AnyArray, ...]] = {}

    def get(self, split: Split, compute: Callable[[], tuple[AnyArray, ...]]) -> tuple[AnyArray, ...]:
        if (found := self._found.get(key := (split[0].tobytes(), split[1].tobytes()))) is None:
            found = compute()
            if (size := sum(each.nbytes for each in found)) <= self._room:
                self._found[key], self._room = found, self._room - size
        return found


# Ridge logistic regression

# With more unknowns than these, L-BFGS on the columns, which forms no square matrix, costs less than Newton's method.
_MOST_BY_PEOPLE, _MOST_BY_COLUMNS = 400, 100
# Under a weaker penalty scikit-learn stops well short of the optimum, so only its own solver gives its results.
_LARGEST_C = 0.1
# A mean square this many times the variance leaves too few of the variance's digits.
_MOST_CANCELLED = 1e4
# Fewer folds than these do not repay reading the products of all pairs of rows.
_FEWEST_BY_PAIRS = 4
# A fold that magnifies a column's squares by more than this could overflow single precision.
_MOST_MAGNIFIED = 1e20
_NOT_CONVERGED = "The logistic regression did not converge: lower C."


class FastRidge:
    """Fits `ridge_logistic` to many splits of one table, each standardised on its own training rows.

    `side` says whether Newton's method has an unknown for each of the "people" or of the "columns", whichever are
    fewer. It is None where scikit-learn's solver is used.
    """

    def __init__(self, table: AnyArray, logistic: LogisticRegression, n_classes: int, folds_recur: bool) -> None:
        self.table, self._logistic, self._n_classes, self._cache = table, logistic, n_classes, _SplitCache(folds_recur)
        side, most = ("people", _MOST_BY_PEOPLE) if len(table) < table.shape[1] else ("columns", _MOST_BY_COLUMNS)
        self.side = side if min(table.shape) * (n_classes - 1) <= most and logistic.C <= _LARGEST_C else None
        if self.side == "people":
            # The intercept absorbs any origin, so this one only saves digits. No outlier can move a median.
            self._origin = np.median(table, axis=0).astype(float)
            self._shifted = np.subtract(table, self._origin, order="C")
            self._folds_recur = folds_recur

    def fit(self, codes: IntArray, splits: Sequence[Split], with_weights: bool) -> list[SplitFit]:
        """Fit each split, which must train on all classes. `codes` has the class of every row of the table."""
        if self.side is None:
            return [self._fit_large(codes, split, with_weights) for split in splits]
        probabilities, solved, scales = self._solve(codes, splits, roughly=False)
        parts = np.split(probabilities, np.cumsum([len(test) for _, test in splits[:-1]], dtype=int))
        return [
            SplitFit(part, self._weights(train, unknowns[:-1], scale[:, None]) if with_weights else None)
            for part, (train, _), unknowns, scale in zip(parts, splits, solved, scales, strict=True)
        ]

    def rough_outputs(self, codes: IntArray, splits: Sequence[Split]) -> FloatArray:
        """Give the probabilities of all the splits' test rows in turn, to single precision. `side` must be set."""
        return self._solve(codes, splits, roughly=True)[0]

    def _solve(self, codes: IntArray, splits: Sequence[Split], roughly: bool) -> tuple[FloatArray, ...]:
        """Return the probabilities of all test rows in turn, and each split's unknowns and scales."""
        trains, tests = (_padded(rows) for rows in zip(*splits, strict=True))
        if by_people := self.side == "people":
            products, scales = self._grams(splits, trains, roughly)
            design, tested = (_fold_designs(products, self._pair_places, rows, trains) for rows in (trains, tests))
        else:
            design, tested = (np.zeros((*rows.shape, self.table.shape[1] + 1)) for rows in (trains, tests))
            design[..., -1], tested[..., -1], scales = trains >= 0, 1, np.empty((len(splits), self.table.shape[1]))
            for place, (train, test) in enumerate(splits):
                own = self._standardised(train, test)
                design[place, : len(train), :-1], tested[place, : len(test), :-1], scales[place] = own
        targets = self._logistic.C * np.eye(self._n_classes + 1, self._n_classes)[np.append(codes, -1)[trains]]
        if self._logistic.class_weight == "balanced":
            totals = np.einsum("frk->fk", targets)[:, None]
            targets *= totals.mean(axis=2, keepdims=True) / totals
        solved = _newton(design, targets, by_people)
        # The scores are rounded so that a model which has learnt nothing gives exact ties.
        scores = ((tested @ solved)[tests >= 0] @ _contrasts(self._n_classes)).round(12)
        return softmax(scores, axis=1), solved, scales

    def _weights(self, train: IntArray, own: FloatArray, scale: FloatArray) -> FloatArray:
        own = self._shifted[train].T @ own[: len(train)] / scale if self.side == "people" else own
        return (own if self._n_classes == 2 else own @ _contrasts(self._n_classes)) / scale

    def _fit_large(self, codes: IntArray, split: Split, with_weights: bool) -> SplitFit:
        training, test, scale = self._standardised(*split, np.float32 if self.table.dtype == np.float32 else float)
        probabilities, weights = _fit_by_scikit_learn(self._logistic, training, codes[split[0]], test)
        return SplitFit(probabilities, weights / scale[:, None] if with_weights else None)

    def _standardised(self, train: IntArray, test: IntArray, dtype: DTypeLike = float) -> tuple[AnyArray, ...]:
        """Return the scaled training rows, test rows and each column's scale, with no further copy of the table."""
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

    def _grams(self, splits: Sequence[Split], trains: IntArray, roughly: bool) -> tuple[FloatArray, FloatArray]:
        """Compute for each split the product of each pair of scaled rows, as `_pair_places` lays out, and the scales."""
        n_pairs = len(self.table) * (len(self.table) + 1) // 2
        fits_in_memory = 4 * n_pairs * self.table.shape[1] <= _MOST_BYTES_CACHED
        if not (roughly and fits_in_memory and len(splits) >= _FEWEST_BY_PAIRS) or self._folds_recur:
            found = [self._cache.get(split, partial(self._gram, *split)) for split in splits]
            return np.array([products for products, _ in found]), np.array([scale for _, scale in found])
        units, whole, by_column = self._pairs
        scales, is_sound = _fold_scales(self._shifted, self._origin, trains)
        departures = _departures(units, scales, is_sound)
        # Only each fold's departure from the whole cohort is in single precision, which saves most of its digits.
        products = whole + departures @ by_column.T
        for place in np.flatnonzero(~is_sound):
            products[place], scales[place] = self._gram(*splits[place])
        return products, scales

    def _gram(self, train: IntArray, test: IntArray) -> tuple[AnyArray, ...]:
        (scale,), (is_sound,) = _fold_scales(self._shifted, self._origin, _padded([train]))
        if is_sound:
            scaled = self._shifted * (1 / scale)
            return (scaled @ scaled.T)[self._is_lower], scale
        training, tested, scale = self._standardised(train, test)
        gram = np.zeros((len(self.table),) * 2)
        for rows, own in ((test, tested), (train, training)):
            gram[np.ix_(rows, train)] = own @ training.T
            gram[np.ix_(train, rows)] = gram[np.ix_(rows, train)].T
        return gram[self._is_lower], scale

    @cached_property
    def _is_lower(self) -> AnyArray:
        return np.tri(len(self.table), dtype=bool)

    @cached_property
    def _pair_places(self) -> IntArray:
        """The place of each pair of rows in the lower triangle of a Gram matrix, read row by row."""
        rows = np.arange(len(self.table))
        later = np.maximum.outer(rows, rows)
        return later * (later + 1) // 2 + np.minimum.outer(rows, rows)

    @cached_property
    def _pairs(self) -> tuple[FloatArray, FloatArray, AnyArray]:
        """Each column's unit and, in those units, the product of each pair of rows: in all, and column by column.

        Scaling only weighs the columns, so one matrix product with the last gives the Gram matrices of many folds.
        """
        units = np.sqrt(np.square(self._shifted).mean(axis=0))
        scaled = self._shifted / np.where(units > 0, units, 1)
        whole = (scaled @ scaled.T)[self._is_lower]
        single, by_column = scaled.astype(np.float32), np.empty((len(whole), len(units)), np.float32)
        for row, start in enumerate(self._pair_places[:, 0]):
            np.multiply(single[: row + 1], single[row], out=by_column[start : start + row + 1])
        return units, whole, by_column


def _padded(rows: Sequence[IntArray]) -> IntArray:
    """Stack lists of rows, with -1 after the end of each that is shorter than the longest."""
    sizes = np.array([len(each) for each in rows])
    stacked = np.full((len(rows), sizes.max()), -1)
    stacked[np.arange(sizes.max()) < sizes[:, None]] = np.concatenate(rows)
    return stacked


def _fold_scales(shifted: FloatArray, origin: FloatArray, trains: IntArray) -> tuple[FloatArray, AnyArray]:
    """Compute each fold's scales, and say for each fold whether its variances have kept enough digits."""
    counts = np.zeros((len(trains), len(shifted) + 1))
    np.add.at(counts, (np.arange(len(trains))[:, None], trains), 1)
    sizes = counts[:, :-1].sum(axis=1)
    shares = counts[:, :-1] / sizes[:, None]
    scales = shares @ np.square(shifted)
    return scales, _scales_from_moments(shares @ shifted, scales, origin, sizes)


@kernel
def _scales_from_moments(means: FloatArray, squares: FloatArray, origin: FloatArray, sizes: FloatArray) -> AnyArray:
    """Replace the mean squares by what `_scale` gives, and mark the folds in which no variance has cancelled out."""
    is_sound = np.empty(len(means), np.bool_)
    for fold in range(len(means)):
        rounding, n_cancelled = sizes[fold] * np.finfo(np.float64).eps, 0
        for column in range(len(origin)):
            mean, square = means[fold, column], squares[fold, column]
            variance = square - mean**2
            n_cancelled += square > _MOST_CANCELLED * variance
            squares[fold, column] = np.sqrt(variance if variance > (rounding * (mean + origin[column])) ** 2 else 1.0)
        is_sound[fold] = n_cancelled == 0
    return is_sound


@kernel
def _departures(units: FloatArray, scales: FloatArray, is_sound: AnyArray) -> AnyArray:
    """Compute how much more each fold weighs each column than `units` do, and unmark the folds where it is too much."""
    departures = np.empty(scales.shape, np.float32)
    for fold in range(len(scales)):
        n_magnified = 0
        for column in range(len(units)):
            weight = (units[column] / scales[fold, column]) ** 2
            n_magnified += weight > _MOST_MAGNIFIED
            departures[fold, column] = min(weight, _MOST_MAGNIFIED) - 1
        is_sound[fold] &= n_magnified == 0
    return departures


@kernel
def _fold_designs(products: FloatArray, places: IntArray, rows: IntArray, trains: IntArray) -> FloatArray:
    """Gather for each fold the products of its `rows` with its training rows, and a last column of ones."""
    design = np.zeros((len(rows), rows.shape[1], trains.shape[1] + 1))
    for fold in range(len(rows)):
        for i, row in enumerate(rows[fold]):
            if row >= 0:
                design[fold, i, -1] = 1
                for j, other in enumerate(trains[fold]):
                    if other >= 0:
                        design[fold, i, j] = products[fold, np.uint64(places[row, other])]
    return design


def _scale(mean: FloatArray, variance: FloatArray, n_rows: int) -> FloatArray:
    """As in `StandardScaler`, a column that varies by no more than rounding errors is left unscaled."""
    return np.sqrt(np.where(variance > (n_rows * np.finfo(float).eps * mean) ** 2, variance, 1.0))


def _newton(design: FloatArray, targets: FloatArray, by_people: bool) -> FloatArray:
    """Solve a batch of ridge logistic regressions, for the unknowns (n_folds, n_unknowns, n_classes - 1).

    The last column of `design` (n_folds, n_rows, n_unknowns) is the intercept's. The others are the features or,
    `by_people`, the Gram matrix, in which case the weights are a sum of training rows. `targets` (n_folds, n_rows,
    n_classes) has each row's weight, times C, under its class. Rows of zeros pad a fold.
    """
    basis = _contrasts(targets.shape[2])
    solved = np.zeros((len(design), design.shape[2], len(basis)))
    if by_people:
        if not ridge_logistic_fits(np.ascontiguousarray(design), np.ascontiguousarray(targets), basis, solved):
            raise ValueError(_NOT_CONVERGED)
        return solved
    left, unknowns = np.arange(len(design)), solved.copy()
    for _ in range(MOST_STEPS):
        slopes, curvatures = _derivatives(design @ unknowns, targets, basis)
        step = _columns_step(design, unknowns, slopes, curvatures)
        sizes = np.abs(design @ step).max(axis=(1, 2))
        if sizes.max() > SAFE_STEP:
            _shorten(step, sizes, design, unknowns, targets)
        unknowns += step
        solved[left] = unknowns
        if not (going := ~(sizes < LAST_STEP)).all():
            left, design, targets, unknowns = left[going], design[going], targets[going], unknowns[going]
        if not len(left):
            return solved
    raise ValueError(_NOT_CONVERGED)


@cache
def _contrasts(n_classes: int) -> FloatArray:
    """Make the matrix (n_classes - 1, n_classes) from the free scores to each class's, under scikit-learn's penalty."""
    return np.array([[-0.5, 0.5]]) if n_classes == 2 else np.ascontiguousarray(helmert(n_classes))


def _log_probabilities(scores: FloatArray, basis: FloatArray) -> FloatArray:
    # The classes are put first while they are summed, since NumPy is slow to reduce a short last axis.
    logits = np.tensordot(basis, scores, (0, 2))
    logits -= logits.max(axis=0)
    return np.moveaxis(logits - np.log(np.exp(logits).sum(axis=0)), 0, 2)


def _derivatives(scores: FloatArray, targets: FloatArray, basis: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute the slope and the curvature of each row's loss with respect to its scores."""
    probabilities, weights = np.exp(_log_probabilities(scores, basis)), np.einsum("frk->fr", targets)[..., None]
    means = probabilities @ basis.T
    squares = np.tensordot(probabilities, basis[:, None] * basis, (2, 2))
    curvatures = weights[..., None] * (squares - means[..., None] * means[..., None, :])
    return weights * means - targets @ basis.T, curvatures


def _columns_step(design: FloatArray, unknowns: FloatArray, slopes: FloatArray, curvatures: FloatArray) -> FloatArray:
    n_folds, n_unknowns, n_scores = unknowns.shape
    system, across = np.empty((n_folds, n_unknowns, n_scores, n_unknowns, n_scores)), design.swapaxes(1, 2)
    for a, b in np.ndindex(n_scores, n_scores):
        system[:, :, a, :, b] = across @ (curvatures[:, :, a, b, None] * design)
    gradient = across @ slopes
    gradient[:, :-1] += unknowns[:, :-1]
    system, penalised = system.reshape(n_folds, n_unknowns * n_scores, -1), np.arange((n_unknowns - 1) * n_scores)
    system[:, penalised, penalised] += 1
    return -np.linalg.solve(system, gradient.reshape(n_folds, -1, 1)).reshape(gradient.shape)


def _shorten(step: FloatArray, sizes: FloatArray, design: FloatArray, unknowns: FloatArray, targets: FloatArray) -> None:
    """Halve, in place, each step that would raise its fold's loss."""

    def loss(at: FloatArray) -> FloatArray:
        scores, penalty = design @ at, np.sum(at[:, :-1] ** 2, axis=(1, 2)) / 2
        return penalty - np.sum(targets * _log_probabilities(scores, _contrasts(targets.shape[2])), axis=(1, 2))

    before = loss(unknowns)
    for halvings in range(MOST_HALVINGS):
        if not (worse := (loss(unknowns + step) > before) & (sizes > SAFE_STEP * 2**halvings)).any():
            return
        step[worse] /= 2


# Logistic regression on principal components

# A square matrix has half the digits of its table. Variances closer than this share of the total are left to the SVD.
_RESOLVED = 1e-9
# The quickest way to eigenvectors takes two more matrices of memory.
_LARGEST_DIVIDED = 1000


class FastComponents:
    """Fits `pca_multinomial` to many splits of one table, with the components taken from the smaller square matrix.

    The regression is scikit-learn's own. Its slight penalty lets that solver stop well short of the optimum, so no
    other solver would give its results.
    """

    def __init__(self, table: AnyArray, pca: PCA, logistic: LogisticRegression, folds_recur: bool) -> None:
        self.table, self._pca, self._logistic, self._cache = table, pca, logistic, _SplitCache(folds_recur)
        self.side = "people" if len(table) < table.shape[1] else "columns"
        if self.side == "people":
            # Each fold centres this again on its training rows, so the medians only save digits.
            self._gram = np.zeros((len(table), len(table)))
            for block in blocks(table.shape[1], len(table)):
                shifted = table[:, block] - np.median(table[:, block], axis=0).astype(float)
                self._gram += shifted @ shifted.T

    def fit(self, codes: IntArray, splits: Sequence[Split], with_weights: bool) -> list[SplitFit]:
        return [self._fit(codes, split, with_weights) for split in splits]

    def _fit(self, codes: IntArray, split: Split, with_weights: bool) -> SplitFit:
        project = self._by_people if self.side == "people" else self._by_columns
        training, test, *axes = self._cache.get(split, lambda: project(*split) or self._by_svd(*split))
        cast = partial(np.asarray, dtype=np.float32 if self.table.dtype == np.float32 else float)
        probabilities, weights = _fit_by_scikit_learn(self._logistic, cast(training), codes[split[0]], cast(test))
        if not with_weights:
            return SplitFit(probabilities, None)
        if axes:
            return SplitFit(probabilities, axes[0] @ weights)
        of_rows = training @ (weights / np.einsum("ij,ij->j", training, training)[:, None])
        # The weights are a sum of the training rows. Its terms sum to 0, so these need no centring.
        of_all = np.zeros((len(self.table), weights.shape[1]))
        np.add.at(of_all, split[0], of_rows - of_rows.mean(axis=0))
        return SplitFit(probabilities, (of_all.T @ self.table).T)

    def _by_people(self, train: IntArray, test: IntArray) -> tuple[AnyArray, ...] | None:
        """Compute the components of the training and the test rows from the Gram matrix."""
        training, tested = self._gram[np.ix_(train, train)], self._gram[np.ix_(test, train)]
        size, means = np.trace(training), training.mean(axis=0)
        for products in (training, tested):
            products -= means
            products -= products.mean(axis=1, keepdims=True)
        if (leading := self._leading(training, size)) is None:
            return None
        lengths, vectors = np.sqrt(leading[0]), leading[1]
        return vectors * lengths, tested @ vectors / lengths

    def _by_columns(self, train: IntArray, test: IntArray) -> tuple[AnyArray, ...] | None:
        """Compute the components of the training and the test rows, and the axes, from the scatter matrix."""
        centred = self.table[train].astype(float, copy=False)
        centred -= (mean := centred.mean(axis=0))
        scatter = centred.T @ centred
        del centred
        if (leading := self._leading(scatter, np.trace(scatter))) is None:
            return None
        del scatter
        axes = np.ascontiguousarray(leading[1])
        del leading
        return self._projected(train, mean, axes), self._projected(test, mean, axes), axes

    def _by_svd(self, train: IntArray, test: IntArray) -> tuple[AnyArray, ...]:
        pca = clone(self._pca).set_output(transform="default")
        return pca.fit_transform(self.table[train]), pca.transform(self.table[test]), pca.components_.T

    def _projected(self, rows: IntArray, mean: FloatArray, axes: FloatArray) -> FloatArray:
        components = np.empty((len(rows), axes.shape[1]))
        for block in blocks(len(rows), len(mean)):
            components[block] = (self.table[rows[block]] - mean) @ axes
        return components

    def _leading(self, square: FloatArray, size: float) -> tuple[FloatArray, FloatArray] | None:
        """Find the eigenpairs that PCA keeps, or None if rounding could change which. This overwrites `square`."""
        driver = "evd" if len(square) <= _LARGEST_DIVIDED else "evr"
        values, vectors = eigh(square.T, overwrite_a=True, check_finite=False, driver=driver)
        values, wanted, doubt = np.append(np.maximum(values[::-1], 0), 0), self._pca.n_components, _RESOLVED * size
        if isinstance(wanted, Integral):
            n_kept = int(wanted)
        else:
            excess = np.cumsum(values) - wanted * values.sum()
            if np.abs(excess).min() <= doubt:
                return None
            n_kept = 1 + int(np.sum(excess < 0))
        if n_kept >= len(values) or values[n_kept - 1] - values[n_kept] <= doubt:
            return None
        return values[:n_kept], vectors[:, ::-1][:, :n_kept]
