"""Holm's correction, which group statistics and comparisons of models share."""

import numpy as np

from fcml._support._types import FloatArray


def holm(p: FloatArray) -> FloatArray:
    """By hand, since statsmodels' runs a full garbage collection on every call."""
    order = np.argsort(p, axis=None)
    adjusted = np.maximum.accumulate(p.ravel()[order] * np.arange(p.size, 0, -1))
    return np.minimum(adjusted[np.argsort(order)], 1).reshape(p.shape)
