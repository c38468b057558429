"""The Gram matrix of a table's rows in each of many folds, with the columns scaled on that fold's training rows."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fcml._support import AnyArray, BoolArray, FloatArray, IntArray
from fcml.signal import kernel

# A mean square this many times the variance leaves too few of the variance's digits.
_MOST_CANCELLED = 1e4
# A fold that magnifies a column's squares by more than this could overflow single precision.
_MOST_MAGNIFIED = 1e20
# Eight rows of this many columns stay in the processor's nearest cache. Each starts on a line of that cache.
_PANEL_WIDTH, _VALUES_A_LINE = 864, 16

# The moments of this many columns are summed for all folds in turn, while they are in the cache.
_COLUMNS_A_BLOCK = 512

_Four = tuple[np.float32, np.float32, np.float32, np.float32]


class FoldGrams:
    """Gives each fold's products of scaled rows, and says whether these have kept their digits.

    `trains` and `tests` have the rows of each fold, as `padded` stacks them.
    """

    def __init__(self, table: AnyArray) -> None:
        # The intercept absorbs any origin, so this one only saves digits. No outlier can move a median.
        self._origin = np.median(table, axis=0).astype(float)
        # A last row of zeros is what the padding, -1, points to.
        self._with_zeros = np.zeros((len(table) + 1, table.shape[1]))
        np.subtract(table, self._origin, out=self.shifted)

    @property
    def shifted(self) -> FloatArray:
        return self._with_zeros[:-1]

    def exact(self, trains: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Give each fold's Gram matrix of all rows, and its scales."""
        variances, is_sound = _fold_variances(self._with_zeros, self._origin, trains)
        scales = np.sqrt(variances, out=variances)
        grams, scaled = np.zeros((len(trains), len(self.shifted), len(self.shifted))), np.empty_like(self.shifted)
        for fold in np.flatnonzero(is_sound):
            np.multiply(self.shifted, 1 / scales[fold], out=scaled)
            np.matmul(scaled, scaled.T, out=grams[fold])
        return grams, scales, is_sound

    def rough(self, trains: IntArray) -> tuple[FloatArray, AnyArray, BoolArray]:
        """Give the training rows' `fold_designs`, and each column's departure, which `rough_scores` needs.

        A fold weighs a column's products by 1 plus its departure, where the whole cohort weighs them by 1. What the
        departures add is slight, and so is summed in single precision.
        """
        mean_squares, whole, panels = self._in_panels
        departures, is_sound = _fold_departures(self._with_zeros, self._origin, trains, mean_squares, panels)
        return _rough_designs(whole, panels, departures, trains), departures, is_sound

    def rough_scores(self, departures: AnyArray, trains: IntArray, tests: IntArray, solved: FloatArray) -> FloatArray:
        """Multiply the test rows' `fold_designs` by `solved`, without forming them."""
        _, whole, panels = self._in_panels
        return _rough_scores(whole, panels, departures, trains, tests, solved)

    @cached_property
    def _in_panels(self) -> tuple[FloatArray, FloatArray, AnyArray]:
        """Each column's mean square and, scaled by that, the Gram matrix and the table as (n_panels, n_rows, width).

        Zeros fill the last panel.
        """
        n_columns, mean_squares = self.shifted.shape[1], np.square(self.shifted).mean(axis=0)
        n_panels = -(-n_columns // _PANEL_WIDTH)
        width = -(-n_columns // (n_panels * _VALUES_A_LINE)) * _VALUES_A_LINE
        units = np.sqrt(np.where(mean_squares > 0, mean_squares, 1))
        scaled = np.pad(self._with_zeros / units, [(0, 0), (0, n_panels * width - n_columns)])
        panels = _aligned_zeros(scaled.size).reshape(n_panels, len(scaled), width)
        panels[:] = scaled.reshape(len(scaled), n_panels, width).swapaxes(0, 1)
        return mean_squares, scaled @ scaled.T, panels


def padded(rows: Sequence[IntArray]) -> IntArray:
    """Stack lists of rows, with -1 after the end of each that is shorter than the longest."""
    sizes = np.array(list(map(len, rows)))
    stacked = np.full((len(rows), sizes.max()), -1)
    stacked[np.arange(stacked.shape[1]) < sizes[:, None]] = np.concatenate(rows)
    return stacked


@kernel
def _aligned_zeros(size: int) -> AnyArray:
    spare = np.zeros(size + _VALUES_A_LINE, np.float32)
    return spare[-np.int64(spare.ctypes.data // spare.itemsize) % _VALUES_A_LINE :][:size]


@kernel
def _four_rows(rows: IntArray, start: int) -> tuple[int, int, int, int]:
    """Take the next four rows, with -1 for any beyond the end."""
    left = len(rows) - start
    return (
        rows[start],
        rows[start + 1] if left > 1 else -1,
        rows[start + 2] if left > 2 else -1,
        rows[start + 3] if left > 3 else -1,
    )


@kernel
def _fold_variances(shifted: FloatArray, origin: FloatArray, trains: IntArray) -> tuple[FloatArray, BoolArray]:
    """Compute the squares of `StandardScaler`'s scales, and mark the folds in which no variance cancels out."""
    variances, is_sound = np.empty((len(trains), len(origin))), np.ones(len(trains), np.bool_)
    sums, squares = np.empty(_COLUMNS_A_BLOCK), np.empty(_COLUMNS_A_BLOCK)
    for start in range(0, len(origin), _COLUMNS_A_BLOCK):
        own_origin = origin[start : start + _COLUMNS_A_BLOCK]
        for fold, train in enumerate(trains):
            sums[:], squares[:] = 0, 0
            for place in range(0, len(train), 4):
                i, j, k, m = _four_rows(train, place)
                a, b, c, d = shifted[i, start:], shifted[j, start:], shifted[k, start:], shifted[m, start:]
                for column in range(len(own_origin)):
                    w, x, y, z = a[column], b[column], c[column], d[column]
                    sums[column] += w + x + y + z
                    squares[column] += w * w + x * x + y * y + z * z
            n_trained, own = np.count_nonzero(train >= 0), variances[fold, start:]
            share, rounding, n_cancelled = 1 / n_trained, n_trained * np.finfo(np.float64).eps, 0
            for column in range(len(own_origin)):
                mean, square = share * sums[column], share * squares[column]
                variance = square - mean**2
                n_cancelled += square > _MOST_CANCELLED * variance
                own[column] = variance if variance > (rounding * (mean + own_origin[column])) ** 2 else 1.0
            is_sound[fold] &= n_cancelled == 0
    return variances, is_sound


@kernel
def _fold_departures(
    shifted: FloatArray, origin: FloatArray, trains: IntArray, mean_squares: FloatArray, panels: AnyArray
) -> tuple[AnyArray, BoolArray]:
    """Give departures as (n_folds, n_panels, width). An unsound fold has none, so that its design can be solved."""
    (variances, is_sound), (n_panels, _, width) = _fold_variances(shifted, origin, trains), panels.shape
    departures = np.zeros((len(trains), n_panels * width), np.float32)
    for fold in range(len(trains)):
        n_magnified = 0
        for column in range(len(mean_squares)):
            weight = mean_squares[column] / variances[fold, column]
            n_magnified += weight > _MOST_MAGNIFIED
            departures[fold, column] = weight - 1
        is_sound[fold] &= n_magnified == 0
        if not is_sound[fold]:
            departures[fold] = 0
    return departures.reshape(len(trains), n_panels, width), is_sound


@kernel
def _rough_designs(whole: FloatArray, panels: AnyArray, departures: AnyArray, trains: IntArray) -> FloatArray:
    """Sum what the departures add to the products of the training rows, four by four at a time, and add `whole`."""

    def added(sums: _Four, factor: np.float32, values: _Four) -> _Four:
        a, b, c, d = values
        return sums[0] + factor * a, sums[1] + factor * b, sums[2] + factor * c, sums[3] + factor * d

    (n_folds, n_rows), width, zero = trains.shape, panels.shape[2], np.float32(0)
    design, lower = np.empty((n_folds, n_rows, n_rows + 1)), np.empty((n_rows + 3, n_rows + 3))
    weighed = _aligned_zeros(4 * width).reshape(4, width)
    for fold, train in enumerate(trains):
        lower[:] = 0
        for number in range(len(panels)):
            panel = panels[number]
            for j in range(0, n_rows, 4):
                for k, row in enumerate(_four_rows(train, j)):
                    for column in range(width):
                        weighed[k, column] = panel[row, column] * departures[fold, number, column]
                for i in range(j, n_rows, 4):
                    a, b, c, d = _four_rows(train, i)
                    first = second = third = fourth = (zero, zero, zero, zero)
                    for column in range(width):
                        values = weighed[0, column], weighed[1, column], weighed[2, column], weighed[3, column]
                        first = added(first, panel[a, column], values)
                        second = added(second, panel[b, column], values)
                        third = added(third, panel[c, column], values)
                        fourth = added(fourth, panel[d, column], values)
                    for k in range(4):
                        lower[i, j + k] += first[k]
                        lower[i + 1, j + k] += second[k]
                        lower[i + 2, j + k] += third[k]
                        lower[i + 3, j + k] += fourth[k]
        for i in range(n_rows):
            design[fold, i, -1] = train[i] >= 0
            for j in range(i + 1):
                design[fold, i, j] = design[fold, j, i] = whole[train[i], train[j]] + lower[i, j]
    return design


@kernel
def _rough_scores(
    whole: FloatArray, panels: AnyArray, departures: AnyArray, trains: IntArray, tests: IntArray, solved: FloatArray
) -> FloatArray:
    """Sum the training rows into what the departures add to the weights, and apply that to the test rows."""
    scores, weights = np.empty((*tests.shape, solved.shape[2])), _aligned_zeros(panels.shape[2])
    for fold, a in np.ndindex(len(trains), solved.shape[2]):
        train, test, unknowns = trains[fold], tests[fold], solved[fold, :, a]
        for i, row in enumerate(test):
            score = unknowns[-1]
            for j in range(len(train)):
                score += whole[row, train[j]] * unknowns[j]
            scores[fold, i, a] = score
        for number in range(len(panels)):
            panel = panels[number]
            weights[:] = 0
            for j, row in enumerate(train):
                factor = np.float32(unknowns[j])
                for column in range(len(weights)):
                    weights[column] += factor * panel[row, column]
            for column in range(len(weights)):
                weights[column] *= departures[fold, number, column]
            for i, row in enumerate(test):
                change = np.float32(0)
                for column in range(len(weights)):
                    change += weights[column] * panel[row, column]
                scores[fold, i, a] += change
    return scores


@kernel
def fold_designs(grams: FloatArray, rows: IntArray, trains: IntArray) -> FloatArray:
    """Gather for each fold the products of its `rows` with its training rows, and a last column of ones."""
    design = np.zeros((len(rows), rows.shape[1], trains.shape[1] + 1))
    for fold in range(len(rows)):
        gram, train = grams[fold], trains[fold]
        n_trained = np.count_nonzero(train >= 0)
        for i in range(np.count_nonzero(rows[fold] >= 0)):
            row, design[fold, i, -1] = rows[fold, i], 1
            for j in range(n_trained):
                design[fold, i, j] = gram[row, train[j]]
    return design
