"""Corrections for many tests."""

from typing import Any

import numpy as np
import pandas as pd

from fcml._support.messages import check_choice
from fcml._support.types import FloatArray

_METHODS = {"holm": "holm", "fdr": "fdr_bh", None: None}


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
    from statsmodels.stats.multitest import multipletests

    return multipletests(values.ravel(), method=_METHODS[method])[1].reshape(values.shape)


def with_correction(table: pd.DataFrame, method: str | None) -> pd.DataFrame:
    table.insert(table.columns.get_loc("p") + 1, "p_corrected", correct(table["p"], method))
    return table
