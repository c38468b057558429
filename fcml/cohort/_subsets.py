"""Which recordings a subscript of a cohort means."""

from typing import Any

import numpy as np
import pandas as pd

from fcml._support import IntArray, listing


def chosen_rows(key: Any, index: pd.Index) -> IntArray:
    """Positions. `index` is that of the cohort's table, to which a boolean Series is aligned."""
    rows = np.arange(len(index))
    if isinstance(key, slice):
        return rows[key]
    if isinstance(key, pd.Series) and pd.api.types.infer_dtype(key) == "boolean":
        key = _aligned(key, index)
    chosen = np.asarray(key)
    if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "biu"):
        raise ValueError(
            "A cohort takes a mask, a list of positions or a slice. For a cohort of one use cohort[[0]], "
            "for one recording cohort.X[0], and for a column cohort.table[name]."
        )
    if chosen.dtype == bool:
        if len(chosen) != len(rows):
            raise ValueError(f"The mask has {len(chosen)} values, but the cohort has {len(rows)} recordings.")
        return rows[chosen]
    if len(beyond := chosen[(chosen >= len(rows)) | (chosen < -len(rows))]):
        raise ValueError(f"The cohort has {len(rows)} recordings, and none at the position {listing(beyond)}.")
    return rows[chosen.astype(int)]


def _aligned(mask: pd.Series, index: pd.Index) -> Any:
    if mask.isna().any():
        raise ValueError("The mask has missing values: say with fillna whether those recordings are kept.")
    if not mask.index.equals(index):
        if len(mask) != len(index) or set(mask.index) != set(index):
            raise ValueError("The mask's index is not that of this cohort's table. Make it from cohort.table.")
        mask = mask.reindex(index)
    return mask.to_numpy(bool)
