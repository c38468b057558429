"""Calibration slope and intercept (Van Calster et al. 2019), with intervals that count people."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import optimize, stats
from scipy.special import expit

from fcml._support import FloatArray, IntArray, Label

# A row has what is calibrated, "slope" or "intercept", the estimate, and the ends of its interval.
CalibrationRow: TypeAlias = tuple[Label, str, float, float, float]


def slope_and_intercept(
    of: Label,
    stated: FloatArray,
    true: FloatArray,
    person: IntArray,
    weights: FloatArray,
    *,
    has_slope: bool,
    is_logistic: bool,
) -> Iterator[CalibrationRow]:
    """Regress the truth on what the model stated. The intercept is that at a slope of 1.

    `has_slope` says whether the slope has a finite estimate. If not, it is NaN.
    """
    slope = _fit(stated, true, person, weights, True, is_logistic) if has_slope else (np.nan, np.nan, np.nan)
    yield of, "slope", *slope
    yield of, "intercept", *_fit(stated, true, person, weights, False, is_logistic)


def _fit(
    stated: FloatArray, true: FloatArray, person: IntArray, weights: FloatArray, with_slope: bool, is_logistic: bool
) -> tuple[float, float, float]:
    """Estimate the slope or else the intercept, with an interval from a sandwich variance clustered by person."""
    X, offset, scale = np.ones((len(true), 1)), stated, 1.0
    if with_slope:
        scale = stated.std()
        X, offset = np.column_stack([X, (stated - stated.mean()) / scale]), 0 * stated
    weights = weights / weights.sum()

    def errors(beta: FloatArray) -> FloatArray:
        return weights * ((expit(X @ beta + offset) if is_logistic else X @ beta + offset) - true)

    def information(beta: FloatArray) -> FloatArray:
        return X.T * (weights * (stats.logistic.pdf(X @ beta + offset) if is_logistic else 1)) @ X

    beta = np.zeros(X.shape[1])
    if is_logistic:
        beta = optimize.root(lambda beta: X.T @ errors(beta), beta, jac=information, method="lm").x
    else:  # A search would stop short where the score is in a large unit.
        beta = -np.linalg.pinv(information(beta)) @ X.T @ errors(beta)
    influence = errors(beta) * (X @ np.linalg.pinv(information(beta))[-1])
    n = person.max() + 1
    margin = stats.t.ppf(0.975, n - 1) * np.sqrt(n / (n - 1) * np.sum(np.bincount(person, influence) ** 2))
    return beta[-1] / scale, (beta[-1] - margin) / scale, (beta[-1] + margin) / scale
