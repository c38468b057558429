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

_Four = tuple[np.float32, np.float32, np.float32, np.float32]


class FoldGrams:
    """Gives for each fold a Gram matrix of all rows, the columns' scales, and whether these have kept their digits.

    Only the lower triangle of a matrix counts. `trains` has the training rows of each fold, as `padded` stacks them.
    """

    def __init__(self, table: AnyArray) -> None:
        # The intercept absorbs any origin, so this one only saves digits. No outlier can move a median.
        self._origin = np.median(table, axis=0).astype(float)
        self.shifted = np.subtract(table, self._origin, order="C")
        self._squares = np.square(self.shifted)

    def exact(self, trains: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        scales, is_sound = self._scales(trains)
        grams, scaled = np.zeros((len(trains), len(self.shifted), len(self.shifted))), np.empty_like(self.shifted)
        for fold in np.flatnonzero(is_sound):
            np.multiply(self.shifted, 1 / scales[fold], out=scaled)
            np.matmul(scaled, scaled.T, out=grams[fold])
        return grams, scales, is_sound

    def rough(self, trains: IntArray) -> tuple[FloatArray, FloatArray, BoolArray]:
        """Take each fold's departure from the whole cohort's matrix, which is slight, in single precision."""
        (scales, is_sound), (units, whole, panels) = self._scales(trains), self._in_panels
        grams = np.repeat(whole[None], len(trains), axis=0)
        _gram_departures(panels, units, scales, _aligned_zeros(5, panels.shape[2]), grams, is_sound)
        return grams, scales, is_sound

    def _scales(self, trains: IntArray) -> tuple[FloatArray, BoolArray]:
        n_places = len(self.shifted) + 1
        places = trains + 1 + n_places * np.arange(len(trains))[:, None]
        counts = np.bincount(places.ravel(), minlength=n_places * len(trains)).reshape(-1, n_places)[:, 1:]
        sizes = counts.sum(axis=1)
        shares = counts / sizes[:, None]
        scales = shares @ self._squares
        return scales, _scales_from_moments(shares @ self.shifted, scales, self._origin, sizes)

    @cached_property
    def _in_panels(self) -> tuple[FloatArray, FloatArray, AnyArray]:
        """Each column's unit and, in those units, the Gram matrix and the table as (n_panels, n_rows, width).

        Zeros make the rows a multiple of four, and fill the last panel.
        """
        (n_rows, n_columns), units = self.shifted.shape, np.sqrt(self._squares.mean(axis=0))
        n_panels = -(-n_columns // _PANEL_WIDTH)
        width = -(-n_columns // (n_panels * _VALUES_A_LINE)) * _VALUES_A_LINE
        scaled = np.pad(
            self.shifted / np.where(units > 0, units, 1), [(0, -n_rows % 4), (0, n_panels * width - n_columns)]
        )
        panels = _aligned_zeros(n_panels, len(scaled), width)
        panels[:] = scaled.reshape(len(scaled), n_panels, width).swapaxes(0, 1)
        return units, scaled @ scaled.T, panels


def padded(rows: Sequence[IntArray]) -> IntArray:
    """Stack lists of rows, with -1 after the end of each that is shorter than the longest."""
    sizes = np.array([len(each) for each in rows])
    stacked = np.full((len(rows), sizes.max()), -1)
    stacked[np.arange(sizes.max()) < sizes[:, None]] = np.concatenate(rows)
    return stacked


def _aligned_zeros(*shape: int) -> AnyArray:
    size = int(np.prod(shape))
    spare = np.zeros(size + _VALUES_A_LINE, np.float32)
    return spare[-spare.ctypes.data // spare.itemsize % _VALUES_A_LINE :][:size].reshape(shape)


@kernel
def _scales_from_moments(means: FloatArray, squares: FloatArray, origin: FloatArray, sizes: IntArray) -> BoolArray:
    """Replace the mean squares by `StandardScaler`'s scales, and mark the folds in which no variance cancels out."""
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
def _gram_departures(
    panels: AnyArray, units: FloatArray, scales: FloatArray, scratch: AnyArray, grams: FloatArray, is_sound: BoolArray
) -> None:
    """Add to `grams` what scaling by `scales` in place of `units` changes, four rows by four at a time."""

    def added(sums: _Four, factor: np.float32, values: _Four) -> _Four:
        a, b, c, d = values
        return sums[0] + factor * a, sums[1] + factor * b, sums[2] + factor * c, sums[3] + factor * d

    (n_panels, n_rows, width), zero = panels.shape, np.float32(0)
    for fold in range(len(grams)):
        for number in range(n_panels):
            panel, own_units, own_scales = panels[number], units[number * width :], scales[fold, number * width :]
            n_magnified = 0
            for column in range(min(width, len(own_units))):
                weight = (own_units[column] / own_scales[column]) ** 2
                n_magnified += weight > _MOST_MAGNIFIED
                scratch[4, column] = min(weight, _MOST_MAGNIFIED) - 1
            is_sound[fold] &= n_magnified == 0
            for j in range(0, n_rows, 4):
                for k in range(4):
                    for column in range(width):
                        scratch[k, column] = panel[j + k, column] * scratch[4, column]
                for i in range(j, n_rows, 4):
                    first = second = third = fourth = (zero, zero, zero, zero)
                    for column in range(width):
                        weighed = scratch[0, column], scratch[1, column], scratch[2, column], scratch[3, column]
                        first = added(first, panel[i, column], weighed)
                        second = added(second, panel[i + 1, column], weighed)
                        third = added(third, panel[i + 2, column], weighed)
                        fourth = added(fourth, panel[i + 3, column], weighed)
                    for k in range(4):
                        grams[fold, i, j + k] += first[k]
                        grams[fold, i + 1, j + k] += second[k]
                        grams[fold, i + 2, j + k] += third[k]
                        grams[fold, i + 3, j + k] += fourth[k]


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
                design[fold, i, j] = gram[np.uint64(max(row, train[j])), np.uint64(min(row, train[j]))]
    return design
