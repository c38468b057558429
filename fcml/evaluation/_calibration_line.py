"""Calibration slope and intercept (Van Calster et al. 2019), with intervals that count people."""

import numpy as np
import pandas as pd
from scipy import optimize, stats
from scipy.special import expit, logit

from fcml._support import FloatArray, IntArray
from fcml.evaluation._classes._metrics import balanced_weights
from fcml.evaluation._people import person_weights
from fcml.evaluation._result import Result

_NEAREST_TO_CERTAIN = 1e-9
_UNDEFINED = (np.nan,) * 3


def calibration_line(result: Result) -> pd.DataFrame:
    """For each class of the calibration plot, or for the score. The intercept is that at a slope of 1.

    Classes are weighted equally, as in the plot. A slope that has no finite estimate is NaN.
    """
    table, rows = result.predictions, []
    person = pd.factorize(table["subject"])[0]
    if result.target is not None:
        stated, true = table["prediction"].to_numpy(float), table["label"].to_numpy(float)
        slope = _fit(stated, true, person, person_weights(person), True, False) if np.ptp(stated) else _UNDEFINED
        level = _fit(stated, true, person, person_weights(person), False, False)
        rows += [(result.target, "slope", *slope), (result.target, "intercept", *level)]
    else:
        weights = balanced_weights(person, pd.factorize(table["label"])[0])
        for name in result.calibration["class"].unique():
            if (inside := (table["label"] == name).to_numpy()).all() or not inside.any():
                continue
            odds = logit(table[f"p_{name}"].to_numpy(float).clip(_NEAREST_TO_CERTAIN, 1 - _NEAREST_TO_CERTAIN))
            overlap = odds[inside].min() < odds[~inside].max() and odds[~inside].min() < odds[inside].max()
            slope = _fit(odds, 1.0 * inside, person, weights, True, True) if overlap else _UNDEFINED
            level = _fit(odds, 1.0 * inside, person, weights, False, True)
            rows += [(name, "slope", *slope), (name, "intercept", *level)]
    return pd.DataFrame(rows, columns=["of", "quantity", "estimate", "low", "high"])


def _fit(
    stated: FloatArray, true: FloatArray, person: IntArray, weights: FloatArray, with_slope: bool, is_logistic: bool
) -> tuple[float, float, float]:
    """The slope or else the intercept, and its interval from a sandwich variance clustered by person."""
    ones, scale = np.ones((len(true), 1)), stated.std() if with_slope else 1.0
    X, offset = (
        (np.column_stack([ones, (stated - stated.mean()) / scale]), 0 * stated) if with_slope else (ones, stated)
    )
    weights = weights / weights.sum()

    def errors(beta: FloatArray) -> FloatArray:
        return weights * ((expit(X @ beta + offset) if is_logistic else X @ beta + offset) - true)

    def information(beta: FloatArray) -> FloatArray:
        return X.T * (weights * (stats.logistic.pdf(X @ beta + offset) if is_logistic else 1)) @ X

    beta = optimize.root(lambda beta: X.T @ errors(beta), np.zeros(X.shape[1]), jac=information, method="lm").x
    influence = errors(beta) * (X @ np.linalg.pinv(information(beta))[-1])
    n = person.max() + 1
    margin = stats.t.ppf(0.975, n - 1) * np.sqrt(n / (n - 1) * np.sum(np.bincount(person, influence) ** 2))
    return beta[-1] / scale, (beta[-1] - margin) / scale, (beta[-1] + margin) / scale
