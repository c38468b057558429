"""Wilcoxon selection: keeping the columns whose rank sums best separate the classes."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import (
    MAX_RESAMPLES,
    BoolArray,
    FloatArray,
    IntArray,
    check_count,
    check_limit,
    documented,
    warn_misaligned,
)
from fcml.signal import blocks, kernel

# A column that separates perfectly gets this bootstrap score, which is finite and above any other.
_PERFECT = 1e9
# This many resamples go through the kernel together, so that their counts and sums stay in the CPU's cache.
_RESAMPLES_AT_ONCE = 256


@documented
class WilcoxonSelector(SelectorMixin, BaseEstimator):
    """Keep the ``k`` columns with the highest Wilcoxon rank-sum score.

    Parameters
    ----------
    k : int, default=30
        The number of columns to keep. If there are fewer, all are kept.
    n_bootstrap : int, default=0
        With 0, the score is the absolute tie-corrected z. Otherwise it is the mean of that over this many
        resamples, drawn within each class, divided by their standard deviation (Dimitriadis et al. 2015).
    random_state : int or None, default=0
        The seed of the resamples.

    Attributes
    ----------
    scores_ : array of shape (n_features,)
        With more than two classes, the best of each class against the rest. A constant column scores 0.
        With resamples, a column that separates perfectly scores 1e9.
    ranking_ : array of shape (n_features,)
        Each column's rank, 1 for the best. Equal scores go to the higher z, then to the higher correlation with
        a class, and only then to the earlier column.

    See Also
    --------
    fcml.classifiers.wilcoxon_svm : Ranked columns and a linear SVM.

    References
    ----------
    {dimitriadis_2015}

    Examples
    --------
    >>> from fcml.selection import WilcoxonSelector
    >>> WilcoxonSelector(k=1).fit([[5, 1], [3, 2], [4, 8], [6, 9]], ["a", "a", "b", "b"]).ranking_.tolist()
    [2, 1]
    """

    def __init__(
        self, k: int = 30, *, n_bootstrap: int = 0, random_state: int | np.random.RandomState | None = 0
    ) -> None:
        self.k = k
        self.n_bootstrap = n_bootstrap
        self.random_state = random_state

    @documented
    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Score and rank the columns.

        Parameters
        ----------
        {feature_rows}
        y : array of shape (n_rows,)
            Each row's class.

        Returns
        -------
        {returns_self}
        """
        check_count("k", self.k)
        if self.n_bootstrap != 0:
            check_count("n_bootstrap, unless 0,", self.n_bootstrap, 2)
            check_limit(self.n_bootstrap, MAX_RESAMPLES, "n_bootstrap")
        warn_misaligned(X=X, y=y)
        table, labels = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise ValueError("Ranking needs at least 2 classes, but y holds 1 class.")
        contrasts = [codes == code for code in range(len(classes) if len(classes) > 2 else 1)]
        sums = _RankSums(table)
        z = np.max([sums.absolute_z(in_class, np.ones((len(table), 1)))[0] for in_class in contrasts], axis=0)
        self.scores_ = z
        if self.n_bootstrap:
            counts = bootstrap_counts(codes, self.n_bootstrap, check_random_state(self.random_state))
            self.scores_ = np.max([_bootstrap_scores(table, sums, in_class, counts) for in_class in contrasts], axis=0)
        # Rounding makes scores that are equal in exact arithmetic tie on every machine.
        self.ranking_ = np.argsort(np.lexsort(-np.round([_correlations(table, contrasts), z, self.scores_], 10))) + 1
        return self

    def _get_support_mask(self) -> BoolArray:
        check_is_fitted(self)
        return self.ranking_ <= self.k

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _correlations(table: FloatArray, contrasts: list[BoolArray]) -> FloatArray:
    """Compute each column's largest absolute correlation with being in a class. A constant column gets 0."""
    centred = table - table[0]
    centred -= centred.mean(axis=0)
    members = np.array([(each - each.mean()) / each.std() for each in contrasts])
    sizes = np.sqrt(len(table) * np.einsum("ij,ij->j", centred, centred))
    return np.abs(members @ centred).max(axis=0) / np.where(sizes > 0, sizes, np.inf)


def bootstrap_counts(codes: IntArray, n_resamples: int, rng: np.random.RandomState) -> FloatArray:
    """Draw rows with replacement within each class, and count each row's draws, as (n_rows, n_resamples)."""
    counts = np.empty((len(codes), n_resamples))
    for code in range(codes.max() + 1):
        rows = np.flatnonzero(codes == code)
        drawn = rng.randint(len(rows), size=(len(rows), n_resamples)) * n_resamples + np.arange(n_resamples)
        counts[rows] = np.bincount(drawn.ravel(), minlength=drawn.size).reshape(drawn.shape)
    return counts


class _RankSums:
    """Sorts the columns of a table once. A resample is a count for each row, so it needs no new sort."""

    def __init__(self, table: FloatArray) -> None:
        self._order = np.ascontiguousarray(np.argsort(table.T, axis=1))
        ordered = np.take_along_axis(table.T, self._order, axis=1)
        self._ends_tie = np.ones(self._order.shape, bool)
        self._ends_tie[:, :-1] = ordered[:, 1:] != ordered[:, :-1]

    def absolute_z(self, in_class: BoolArray, counts: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Test a class against the rest, and return the mean and SD over resamples of the tie-corrected |z|."""
        moments = np.zeros((2, len(self._order)))
        for part in blocks(counts.shape[1], 1, _RESAMPLES_AT_ONCE):
            _rank_sums(self._order, self._ends_tie, in_class, np.ascontiguousarray(counts[:, part]), moments)
        mean, mean_square = moments / counts.shape[1]
        return mean, np.sqrt(np.maximum(mean_square - mean**2, 0))


def _bootstrap_scores(table: FloatArray, sums: _RankSums, in_class: BoolArray, counts: FloatArray) -> FloatArray:
    """Score each column by the mean of its |z| over the resamples, divided by the standard deviation."""
    mean, spread = sums.absolute_z(in_class, counts)
    inside, outside = table[in_class], table[~in_class]
    # Repeated rows vary the tie correction, so a perfect column's spread is small but not 0.
    perfect = (inside.min(axis=0) > outside.max(axis=0)) | (inside.max(axis=0) < outside.min(axis=0))
    ratio = np.divide(mean, np.maximum(spread, 1e-6 * mean), out=np.zeros_like(mean), where=mean > 0)
    return np.where(perfect, _PERFECT, ratio)


@kernel
def _rank_sums(
    order: IntArray, ends_tie: BoolArray, in_class: BoolArray, counts: FloatArray, moments: FloatArray
) -> None:
    """Add each column's sum of |z| over the resamples to `moments[0]`, and its sum of z squared to `moments[1]`."""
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
