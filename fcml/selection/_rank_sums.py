"""Rank-sum z of every column under many resamples, from one sort."""

import numpy as np

from fcml._support import BoolArray, FloatArray, IntArray
from fcml.signal import blocks, kernel

# Resamples that go through the kernel together: their counts and sums stay in cache.
_RESAMPLES_AT_ONCE = 256


def bootstrap_counts(codes: IntArray, n_resamples: int, rng: np.random.RandomState) -> FloatArray:
    """(n_rows, n_resamples): how often each row is drawn, with replacement within its class."""
    counts = np.empty((len(codes), n_resamples))
    for code in range(codes.max() + 1):
        rows = np.flatnonzero(codes == code)
        drawn = rng.randint(len(rows), size=(len(rows), n_resamples)) * n_resamples + np.arange(n_resamples)
        counts[rows] = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
    return counts


class RankSums:
    """The columns of a table, sorted once. A resample is a count for each row, so it needs no new sort."""

    def __init__(self, table: FloatArray) -> None:
        self._order = np.ascontiguousarray(np.argsort(table.T, axis=1))
        ordered = np.take_along_axis(table.T, self._order, axis=1)
        self._ends_tie = np.ones(self._order.shape, bool)
        self._ends_tie[:, :-1] = ordered[:, 1:] != ordered[:, :-1]

    def absolute_z(self, in_class: BoolArray, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Mean and standard deviation over resamples of the tie-corrected |z|, class against the rest."""
        moments = np.zeros((2, len(self._order)))
        for part in blocks(counts.shape[1], 1, _RESAMPLES_AT_ONCE):
            _rank_sums(self._order, self._ends_tie, in_class, np.ascontiguousarray(counts[:, part]), moments)
        mean, mean_square = moments / counts.shape[1]
        return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))


@kernel
def _rank_sums(
    order: IntArray, ends_tie: BoolArray, in_class: BoolArray, counts: FloatArray, moments: FloatArray
) -> None:
    n_columns, n = order.shape
    width, n_in = counts.shape[1], in_class.sum()
    below, rank_sum, cubes = np.empty(width), np.empty(width), np.empty(width)
    tied, tied_in = np.zeros(width), np.zeros(width)
    for column in range(n_columns):
        for r in range(width):
            below[r] = rank_sum[r] = cubes[r] = 0.0
        alone = True
        for place in range(n):
            row = order[column, place]
            member = 1.0 if in_class[row] else 0.0
            if alone and ends_tie[column, place]:
                for r in range(width):
                    count = counts[row, r]
                    rank_sum[r] += member * count * (below[r] + 0.5 * count)
                    below[r] += count
                    cubes[r] += count * count * count
                continue
            for r in range(width):
                tied[r] += counts[row, r]
                tied_in[r] += member * counts[row, r]
            alone = ends_tie[column, place]
            for r in range(width if alone else 0):
                rank_sum[r] += tied_in[r] * (below[r] + 0.5 * tied[r])
                below[r] += tied[r]
                cubes[r] += tied[r] * tied[r] * tied[r]
                tied[r] = tied_in[r] = 0.0
        # Ranks here count from one half, so they average n / 2.
        scale, total, squares = n_in * (n - n_in) / (12.0 * n * (n - 1)), 0.0, 0.0
        for r in range(width):
            variance = scale * (float(n) ** 3 - cubes[r])
            squared_z = (rank_sum[r] - n_in * n / 2) ** 2 / variance if variance > 0 else 0.0
            total += np.sqrt(squared_z)
            squares += squared_z
        moments[0, column] += total
        moments[1, column] += squares
