"""Moving and stretching a model's log-odds to suit a new site."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin

from fcml._support import AnyArray, FloatArray
from fcml.classifiers import softened_targets

# Priors around no change, so that a handful of people cannot overturn a model: of an offset, and of the log of the
# scale.
_OFFSET_DEVIATION, _SCALE_DEVIATION = 2.0, 0.7


def calibrated(logs: FloatArray, calibration: Mapping[str, Any]) -> FloatArray:
    return softmax(calibration["scale"] * logs + calibration["offset"], axis=-1)


class Recalibrator(ClassifierMixin, BaseEstimator):
    """Takes a model's log-probabilities, a column for each class.

    Without `learns`, it gives the model's own answers.
    """

    def __init__(self, learns: bool = True) -> None:
        self.learns = learns

    def fit(self, X: FloatArray, y: AnyArray) -> Self:
        self.classes_, codes, sizes = np.unique(y, return_inverse=True, return_counts=True)
        targets = softened_targets(codes, sizes, np.ones(len(codes))) * len(codes) / len(sizes)
        deviations = np.array([_SCALE_DEVIATION, *[_OFFSET_DEVIATION] * len(sizes)])

        def loss(terms: FloatArray) -> float:
            fit = np.sum(targets * log_softmax(np.exp(terms[0]) * X + terms[1:], axis=1))
            return float(np.sum((terms / deviations) ** 2) / 2 - fit)

        terms = minimize(loss, 0 * deviations, method="L-BFGS-B").x if self.learns else 0 * deviations
        self.calibration_ = {"scale": float(np.exp(terms[0])), "offset": terms[1:]}
        return self

    def predict_proba(self, X: FloatArray) -> FloatArray:
        return calibrated(X, self.calibration_)

    def predict(self, X: FloatArray) -> AnyArray:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]
