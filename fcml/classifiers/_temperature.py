"""Calibration by one temperature, which leaves the likeliest class as it was."""

import warnings
from collections.abc import Iterable
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.model_selection import BaseCrossValidator, check_cv, cross_val_predict

from fcml._support import AnyArray, FloatArray, IntArray

# The smallest scale that calibration tries. A model that gets it gives every class about the same probability.
FLATTEST = 1e-3
UNCALIBRATED = "The probabilities are not calibrated where the inner folds were too small for the model."
_LEAST_PROBABILITY = 1e-6
# Margins that spread by less than this are the rounding errors of a model that has learnt nothing.
_ROUNDING = 1e-9


def log_probabilities(probabilities: FloatArray) -> FloatArray:
    """Take logarithms and centre them over the classes. They stay finite where a class has a probability of 0."""
    logs = np.log(np.maximum(probabilities, _LEAST_PROBABILITY))
    return logs - logs.mean(axis=-1, keepdims=True)


def softened_targets(codes: IntArray, sizes: IntArray, weights: FloatArray) -> FloatArray:
    """Make Platt's targets, which keep a small, separable sample from giving certainty.

    `sizes` counts the people of each class, and each person's `weights` sum to 1. The targets of each class sum to 1.
    """
    doubt = (1 / (sizes + 2))[codes, None]
    targets = np.where(np.eye(len(sizes), dtype=bool)[codes], 1 - doubt, doubt / (len(sizes) - 1))
    return targets * (weights / sizes[codes])[:, None]


def best_scale(margins: FloatArray, targets: FloatArray) -> float:
    """Find the factor that best turns the margins of people who were not in training into log-odds."""
    if (spread := float(np.std(margins))) < _ROUNDING:
        margins, spread = np.zeros_like(margins), 1.0
    best = minimize_scalar(
        lambda scale: -np.sum(targets * log_softmax(scale * margins / spread, axis=1)),
        bounds=(FLATTEST, 50),
        method="bounded",
    )
    return float(best.x) / spread


class TemperatureScaled(ClassifierMixin, BaseEstimator):
    """A classifier whose log-probabilities are scaled to suit its inner folds, with classes weighted equally.

    scikit-learn's own temperature scaling gives probabilities of 0 and 1 when it can separate a small cohort.
    """

    def __init__(
        self, estimator: BaseEstimator, cv: int | BaseCrossValidator | Iterable[tuple[IntArray, IntArray]] = 3
    ) -> None:
        self.estimator = estimator
        self.cv = cv

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn the scale in inner folds, and fit the estimator to all rows."""
        self.classes_, codes, sizes = np.unique(y, return_inverse=True, return_counts=True)
        self.scale_ = 1.0
        splits = list(check_cv(self.cv, codes, classifier=True).split(codes, codes)) if sizes.min() > 2 else []
        if splits and all(len(np.unique(codes[train])) == len(sizes) for train, _ in splits):
            try:
                held_out = cross_val_predict(self.estimator, X, y, cv=splits, method="predict_proba")
            except ValueError:  # If too few rows are not the cause, the fit to all rows raises it again.
                self._warn(UNCALIBRATED)
            else:
                targets = softened_targets(codes, sizes, np.ones(len(codes)))
                self.scale_ = best_scale(log_probabilities(held_out), targets)
        self.uncalibrated_ = clone(self.estimator).fit(X, y)
        return self

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Give calibrated probabilities, for equally common classes."""
        return softmax(self.scale_ * log_probabilities(self.uncalibrated_.predict_proba(X)), axis=1)

    def predict(self, X: ArrayLike) -> AnyArray:
        return self.uncalibrated_.predict(X)

    def _warn(self, caution: str) -> None:
        """Warn the caller of `fit`. `fcml.evaluate` replaces this method, to collect all folds' warnings."""
        warnings.warn(caution, stacklevel=3)
