"""Nearest neighbours with class weights, which scikit-learn's classifier lacks."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import AnyArray, BoolArray, FloatArray, IntArray, check_count
from fcml.classifiers._decisions import are_highest

# Distances that differ by less than this share differ only by rounding.
_EQUALLY_FAR = 1e-9
# The winner of a tied vote gains this share, so that whatever reads the probabilities finds the same class.
_CASTING_VOTE = 1e-8


def row_votes(codes: IntArray, balanced: bool) -> FloatArray:
    """Give each training row its vote for its class, as (n_rows, n_classes)."""
    counts = np.bincount(codes)
    return np.eye(len(counts))[codes] / (counts if balanced else 1)


def neighbour_votes(
    table: FloatArray, rows: FloatArray, votes: FloatArray, n_neighbors: int, shares_place: bool
) -> FloatArray:
    """Give each class's share of the votes of the nearest `rows`. `votes` has the shape (n_rows, n_classes).

    The class with the nearest row wins a tied vote. With `shares_place`, rows that tie for the last place share it.
    Without, the earlier row takes it, as a model that was saved with that rule needs to pass its self-check.
    """
    if n_neighbors > len(rows):
        raise ValueError(f"n_neighbors is {n_neighbors}, but there are {len(rows)} training rows.")
    distances = cdist(table, rows)
    last = np.partition(distances, n_neighbors - 1, axis=1)[:, [n_neighbors - 1]]
    on_edge = np.isclose(distances, last, rtol=_EQUALLY_FAR, atol=0) if shares_place else distances == last
    inside = (distances < last) & ~on_edge
    places_left = n_neighbors - inside.sum(axis=1, keepdims=True)
    shares = places_left / on_edge.sum(axis=1, keepdims=True) if shares_place else on_edge.cumsum(axis=1) <= places_left
    totals = (inside + on_edge * shares) @ votes
    leading = are_highest(totals)
    for row in np.flatnonzero(leading.sum(axis=1) > 1):
        totals[row, _nearest_class(distances[row], votes > 0, leading[row])] *= 1 + _CASTING_VOTE
    return totals / totals.sum(axis=1, keepdims=True)


def _nearest_class(distances: FloatArray, members: BoolArray, tied: BoolArray) -> int:
    """Find which of the `tied` classes has the nearest row, or else the nearest second row, and so on.

    Classes that lie exactly alike are told apart by which has the earlier row.
    """
    classes = np.flatnonzero(tied)
    for nth in np.sort(np.where(members, distances[:, None], np.inf), axis=0):
        classes = classes[nth[classes] <= nth[classes].min() * (1 + _EQUALLY_FAR)]
        if len(classes) == 1:
            break
    return int(classes[members[:, classes].argmax(axis=0).argmin()])


class BalancedNeighbours(ClassifierMixin, BaseEstimator):
    """The nearest training rows vote. If `balanced`, a vote counts inversely to the size of its class."""

    # An estimator that was saved without this attribute finds it here.
    _shares_place = False

    def __init__(self, n_neighbors: int = 5, *, balanced: bool = True) -> None:
        self.n_neighbors = n_neighbors
        self.balanced = balanced

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        check_count("n_neighbors", self.n_neighbors)
        self.rows_, y = validate_data(self, X, y, dtype=np.float64, copy=True)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        self.votes_ = row_votes(codes, self.balanced)
        self._shares_place = True
        return self

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        table = validate_data(self, X, dtype=np.float64, reset=False)
        return neighbour_votes(table, self.rows_, self.votes_, self.n_neighbors, self._shares_place)

    def predict(self, X: ArrayLike) -> AnyArray:
        votes = self.predict_proba(X)
        return self.classes_[votes.argmax(axis=1)]
