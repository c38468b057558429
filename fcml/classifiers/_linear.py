"""Fitted pipelines taken apart, and their linear steps folded into one matrix."""

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.feature_selection import SelectorMixin
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from fcml._support import FloatArray


def flat_steps(estimator: BaseEstimator) -> list[BaseEstimator]:
    """List the steps that a row passes through when it is predicted, looking inside pipelines and searches."""
    if hasattr(estimator, "best_estimator_"):
        return flat_steps(estimator.best_estimator_)
    if hasattr(estimator, "uncalibrated_"):
        return flat_steps(estimator.uncalibrated_)
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in flat_steps(step)]
    skipped = estimator is None or isinstance(estimator, str) or hasattr(estimator, "fit_resample")
    return [] if skipped else [estimator]


def split_linear_tail(steps: list[BaseEstimator]) -> tuple[list[BaseEstimator], list[BaseEstimator]]:
    """Split transformers into a head, and the longest tail of scalers, PCAs and selectors."""
    start = len(steps)
    while start and isinstance(steps[start - 1], StandardScaler | PCA | SelectorMixin):
        start -= 1
    return steps[:start], steps[start:]


def fold_back(tail: list[BaseEstimator], weights: FloatArray, offset: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Rewrite `z @ weights + offset`, a function of the tail's output `z`, as the same function of its input."""
    for step in reversed(tail):
        if isinstance(step, SelectorMixin):
            kept, weights = weights, np.zeros((len(step.get_support()), weights.shape[1]))
            weights[step.get_support()] = kept
        elif isinstance(step, PCA):
            spread = np.sqrt(step.explained_variance_)[:, None] if step.whiten else 1
            weights = step.components_.T @ (weights / spread)
            offset = offset - step.mean_ @ weights
        else:
            weights = weights / step.scale_[:, None] if step.with_std else weights
            offset = offset - step.mean_ @ weights if step.with_mean else offset
    return weights, offset
