"""Nearest neighbours with class weights, which scikit-learn's classifier lacks."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import AnyArray, FloatArray, check_count


def neighbour_votes(table: FloatArray, rows: FloatArray, votes: FloatArray, n_neighbors: int) -> FloatArray:
    """Give each class's share of the votes of the nearest `rows`. `votes` has the shape (n_rows, n_classes)."""
    nearest = np.argsort(cdist(table, rows), axis=1, kind="stable")[:, :n_neighbors]
    totals = votes[nearest].sum(axis=1)
    return totals / totals.sum(axis=1, keepdims=True)


class BalancedNeighbours(ClassifierMixin, BaseEstimator):
    """The nearest training rows vote. If `balanced`, a vote counts inversely to the size of its class."""

    def __init__(self, n_neighbors: int = 5, *, balanced: bool = True) -> None:
        self.n_neighbors = n_neighbors
        self.balanced = balanced

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        check_count("n_neighbors", self.n_neighbors)
        self.rows_, y = validate_data(self, X, y, dtype=np.float64, copy=True)
        check_classification_targets(y)
        self.classes_, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        self.votes_ = np.eye(len(counts))[codes] / (counts if self.balanced else 1)
        return self

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        table = validate_data(self, X, dtype=np.float64, reset=False)
        if self.n_neighbors > len(self.rows_):
            raise ValueError(f"n_neighbors is {self.n_neighbors}, but there are {len(self.rows_)} training rows.")
        return neighbour_votes(table, self.rows_, self.votes_, self.n_neighbors)

    def predict(self, X: ArrayLike) -> AnyArray:
        votes = self.predict_proba(X)
        return self.classes_[votes.argmax(axis=1)]
