"""Corrections for many tests."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from fcml._support import FloatArray, check_choice

_METHODS = ("holm", "fdr", None)


def correct(p: Any, method: str | None = "holm") -> FloatArray:
    """P-values adjusted by Holm's method, by Benjamini and Hochberg's ("fdr"), or with None not at all.

    Examples
    --------
    >>> correct([0.01, 0.04]).tolist()
    [0.02, 0.04]
    """
    check_choice("correction", method, _METHODS)
    values = np.asarray(p, dtype=float)
    if not np.all((values >= 0) & (values <= 1)):
        raise ValueError("p-values must lie from 0 to 1, with no NaN.")
    if method is None or values.size == 0:
        return values
    if method == "fdr":
        return false_discovery_control(values, axis=None).reshape(values.shape)
    # By hand, since statsmodels' Holm runs a full garbage collection on every call.
    order = np.argsort(values, axis=None)
    adjusted = np.maximum.accumulate(values.ravel()[order] * np.arange(values.size, 0, -1))
    return np.minimum(adjusted[np.argsort(order)], 1).reshape(values.shape)


def with_correction(table: pd.DataFrame, method: str | None) -> pd.DataFrame:
    table.insert(table.columns.get_loc("p") + 1, "p_corrected", correct(table["p"], method))
    return table
