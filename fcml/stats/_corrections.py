"""Corrections for many tests."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from fcml._support import FloatArray, check_choice, holm

_METHODS = ("holm", "fdr", None)


def correct(p: Any, method: str | None = "holm") -> FloatArray:
    """Adjust p-values for multiple tests.

    Parameters
    ----------
    p : array of float
        The p-values, which count as one family.
    method : {"holm", "fdr", None}, default="holm"
        Holm's method, Benjamini and Hochberg's, or no adjustment.

    Returns
    -------
    array of float
        The adjusted p-values, in the shape of ``p``.

    References
    ----------
    Holm (1979). A simple sequentially rejective multiple test procedure.

    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful approach to multiple
    testing.

    Examples
    --------
    >>> from fcml.stats import correct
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
    return holm(values)


def with_correction(table: pd.DataFrame, method: str | None) -> pd.DataFrame:
    table.insert(table.columns.get_loc("p") + 1, "p_corrected", correct(table["p"], method))
    return table
