"""Keeping the columns that best separate the classes by rank."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import MAX_RESAMPLES, BoolArray, FloatArray, check_count, check_limit, documented
from fcml.selection._rank_sums import RankSums, bootstrap_counts

# The bootstrap score of a column that separates perfectly: finite, and above any other.
_PERFECT = 1e9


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
        Each column's rank, 1 for the best. Equal scores go to the higher z, then to the earlier column.

    See Also
    --------
    fcml.classifiers.wilcoxon_svm : Ranked columns and a linear SVM.

    References
    ----------
    Dimitriadis et al. (2015). A novel biomarker of amnestic MCI based on dynamic cross-frequency coupling patterns
    during cognitive brain responses.

    Examples
    --------
    >>> from fcml.selection import WilcoxonSelector
    >>> WilcoxonSelector(k=1).fit([[5, 1], [3, 2], [4, 8], [6, 9]], ["a", "a", "b", "b"]).ranking_.tolist()
    [2, 1]
    """

    def __init__(self, k: int = 30, *, n_bootstrap: int = 0, random_state: Any = 0) -> None:
        self.k = k
        self.n_bootstrap = n_bootstrap
        self.random_state = random_state

    @documented
    def fit(self, X: Any, y: Any) -> Self:
        """Score and rank the columns.

        Parameters
        ----------
        {feature_rows}
        y : array of shape (n_rows,)
            Each row's class.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_count("k", self.k)
        if self.n_bootstrap != 0:
            check_count("n_bootstrap, unless 0,", self.n_bootstrap, 2)
            check_limit(self.n_bootstrap, MAX_RESAMPLES, "n_bootstrap")
        table, y = validate_data(self, X, y, dtype=np.float64)
        check_classification_targets(y)
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise ValueError("Ranking needs at least 2 classes, but y holds 1 class.")
        contrasts = [codes == code for code in range(len(classes) if len(classes) > 2 else 1)]
        sums = RankSums(table)
        z = np.max([sums.absolute_z(in_class, np.ones((len(y), 1)))[0] for in_class in contrasts], axis=0)
        self.scores_ = z
        if self.n_bootstrap:
            counts = bootstrap_counts(codes, self.n_bootstrap, check_random_state(self.random_state))
            self.scores_ = np.max([_stability(table, sums, in_class, counts) for in_class in contrasts], axis=0)
        # Rounded, so that scores which are equal in exact arithmetic tie on every machine.
        self.ranking_ = np.argsort(np.lexsort((-z.round(10), -self.scores_.round(10)))) + 1
        return self

    def _get_support_mask(self) -> BoolArray:
        check_is_fitted(self)
        return self.ranking_ <= self.k

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _stability(table: FloatArray, sums: RankSums, in_class: BoolArray, counts: FloatArray) -> FloatArray:
    mean, spread = sums.absolute_z(in_class, counts)
    inside, outside = table[in_class], table[~in_class]
    # Repeated rows vary the tie correction, so a perfect column's spread is small but not 0.
    perfect = (inside.min(axis=0) > outside.max(axis=0)) | (inside.max(axis=0) < outside.min(axis=0))
    ratio = np.divide(mean, np.maximum(spread, 1e-6 * mean), out=np.zeros_like(mean), where=mean > 0)
    return np.where(perfect, _PERFECT, ratio)
