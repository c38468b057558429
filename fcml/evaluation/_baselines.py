"""Simple models that a connectivity classifier should beat."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression

from fcml._support import AnyArray, FloatArray, design_matrix, levels_of
from fcml.evaluation._calibration import class_margins
from fcml.evaluation._signal_facts import SignalFacts


def power_table(facts: Sequence[SignalFacts]) -> FloatArray | None:
    sizes = {len(each.power) for each in facts}
    return np.array([each.power for each in facts]) if len(sizes) == 1 and 0 not in sizes else None


def baseline_models(facts: Sequence[SignalFacts], covariates: pd.DataFrame) -> Iterator[tuple[str, Any, FloatArray]]:
    """The name, estimator and table of each baseline for which there is input."""
    if (power := power_table(facts)) is not None:
        yield "band power", QuickRidge(0.01), power
    if (design := design_matrix(covariates, levels_of(covariates))).size:
        # A few columns need far less of a penalty than hundreds do.
        yield "demographics", QuickRidge(1.0), design


class QuickRidge(ClassifierMixin, BaseEstimator):
    """`ridge_logistic`, with missing values at the training mean. On so few columns a pipeline's checks cost most."""

    def __init__(self, C: float) -> None:
        self.C = C

    def fit(self, X: FloatArray, y: AnyArray) -> Self:
        known = np.maximum(np.isfinite(X).sum(axis=0), 1)
        self.mean_ = np.nansum(X, axis=0) / known
        spread = np.sqrt(np.nansum((X - self.mean_) ** 2, axis=0) / known)
        self.scale_ = np.where(spread > 1e-12 * np.abs(self.mean_), spread, np.inf)
        self.classes_, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
        with config_context(assume_finite=True, skip_parameter_validation=True):
            weights = (len(y) / len(counts) / counts)[codes]
            self.model_ = LogisticRegression(C=self.C, max_iter=10_000).fit(self._standardised(X), codes, weights)
        return self

    def _standardised(self, X: FloatArray) -> FloatArray:
        return np.nan_to_num((X - self.mean_) / self.scale_)

    def predict_proba(self, X: FloatArray) -> FloatArray:
        scores = self._standardised(X) @ self.model_.coef_.T + self.model_.intercept_
        return softmax(class_margins(scores[:, 0]) if scores.shape[1] == 1 else scores, axis=1)

    def predict(self, X: FloatArray) -> AnyArray:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]
