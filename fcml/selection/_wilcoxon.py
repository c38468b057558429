"""Wilcoxon selection: keeping the columns whose rank sums best separate the classes."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import BoolArray, check_count, documented, warn_misaligned
from fcml.selection._rank_scores import Bootstrap, RankScores, check_bootstrap


@documented
class WilcoxonSelector(SelectorMixin, BaseEstimator):
    """Keep the ``k`` columns with the highest Wilcoxon rank-sum score.

    Parameters
    ----------
    k : int, default=30
        The number of columns to keep. If there are fewer, all are kept.
    n_bootstrap : int or "exact", default=0
        With 0, the score is the absolute tie-corrected z. Otherwise it is the mean of that over this many
        resamples, drawn within each class, divided by their standard deviation (Dimitriadis et al. 2015).
        "exact" draws nothing. It takes the rank sum to be normal, with the mean and the variance that it has over
        all possible resamples. Those moments are exact, and the normal shape is not.
    random_state : int or None, default=0
        The seed of the resamples.

    Attributes
    ----------
    scores_ : array of shape (n_features,)
        With more than two classes, the best of each class against the rest. A constant column scores 0.
        With a bootstrap, a column that separates perfectly scores 1e9.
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
        self, k: int = 30, *, n_bootstrap: Bootstrap = 0, random_state: int | np.random.RandomState | None = 0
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
        check_bootstrap("n_bootstrap", self.n_bootstrap)
        warn_misaligned(X=X, y=y)
        # scikit-learn's checks would take half of a small fit.
        if _is_plainly_valid(X, y):
            table, labels = validate_data(self, X, y, skip_check_array=True)
        else:
            table, labels = validate_data(self, X, y, dtype=np.float64)
            check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if len(classes) < 2:
            raise ValueError("Ranking needs at least 2 classes, but y holds 1 class.")
        ranks = RankScores(table, self.n_bootstrap, self.random_state)
        self.scores_, order = ranks.ranking(np.arange(len(table)), codes)
        self.ranking_ = np.empty_like(order)
        self.ranking_[order] = np.arange(1, len(order) + 1)
        return self

    def _get_support_mask(self) -> BoolArray:
        check_is_fitted(self)
        return self.ranking_ <= self.k

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags


def _is_plainly_valid(X: ArrayLike, y: ArrayLike) -> bool:
    """Say whether these are an array of finite numbers and an array of its rows' few classes."""
    if type(X) is not np.ndarray or type(y) is not np.ndarray or X.dtype != np.float64 or y.dtype.kind not in "biuU":
        return False
    has_shape = X.ndim == 2 and X.size > 0 and y.shape == X.shape[:1]
    return has_shape and 2 * len(np.unique(y)) < len(y) and bool(np.isfinite(X).all())
