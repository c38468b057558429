"""Correcting and printing p-values, which group statistics and comparisons of models share."""

import math

import numpy as np

from fcml._support._types import FloatArray


def holm(p: FloatArray) -> FloatArray:
    """Apply Holm's correction. That of statsmodels is not used, as it runs a garbage collection on every call."""
    order = np.argsort(p, axis=None)
    adjusted = np.maximum.accumulate(p.ravel()[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted[np.argsort(order)], 1).reshape(p.shape)


def p_text(p: float) -> str:
    """Write three decimals, and two significant digits below 0.001."""
    return "" if math.isnan(p) else f"{p:.3f}" if p >= 0.001 else f"{p:.1e}"
