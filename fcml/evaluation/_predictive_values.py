"""Predictive values at a given prevalence, by Bayes' rule."""

from typing import Any

import numpy as np
import pandas as pd

_Rate = tuple[float, float, float]


def check_prevalence(prevalence: float | None, target: Any, control: Any) -> None:
    if prevalence is not None and target is not None:
        raise ValueError(f"A prevalence is that of a diagnosis, but {target} is a score. Leave out --prevalence.")
    if prevalence is not None and control is None:
        raise ValueError("Predictive values need the healthy class: evaluate or train with --control CLASS.")


def predictive_values(metrics: pd.DataFrame, prevalence: float | None) -> pd.DataFrame:
    """Of being called a patient of any class, and of being called a control. Empty without both kinds of people.

    The intervals combine those of sensitivity and specificity, and so allow for all that these do.
    """
    rows = []
    if prevalence is not None and {"sensitivity", "specificity"} <= set(metrics.dropna().index):
        found, cleared = (tuple(metrics.loc[name]) for name in ("sensitivity", "specificity"))
        rows.append(("positive", prevalence, *_posterior(prevalence, found, _complement(cleared))))
        rows.append(("negative", prevalence, *_posterior(1 - prevalence, cleared, _complement(found))))
    return pd.DataFrame(rows, columns=["predictive_value", "prevalence", "estimate", "low", "high"])


def _complement(rate: _Rate) -> _Rate:
    return 1 - rate[0], 1 - rate[2], 1 - rate[1]


def _posterior(prior: float, rightly: _Rate, wrongly: _Rate) -> _Rate:
    """NaN if nobody gets this call."""
    if not (called := prior * rightly[0] + (1 - prior) * wrongly[0]):
        return np.nan, np.nan, np.nan
    low, high = prior * _least_ratio(rightly, wrongly), (1 - prior) * _least_ratio(wrongly, rightly)
    return prior * rightly[0] / called, low / (low + 1 - prior), prior / (prior + high)


def _least_ratio(above: _Rate, below: _Rate) -> float:
    """The lower limit of a ratio of independent rates (Donner and Zou 2012), in a form that allows a rate of 0."""
    (a, low, _), (b, _, high) = above, below
    if not (top := low * (2 * a - low)):
        return 0.0
    bottom = a * b + np.sqrt(max(0, (a * b) ** 2 - top * high * (2 * b - high)))
    return float(top / max(bottom, 1e-12))
