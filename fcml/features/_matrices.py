"""From a row of named columns back to channel-by-channel matrices."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fcml.signal import MEASURES


class Connection(NamedTuple):
    """What a pairwise column's name says. `view` is the name without its pair, such as `coh2:alpha`."""

    view: str
    a: str
    b: str


def parse_connection(name: str) -> Connection | None:
    parts = str(name).split(":")
    if len(parts) < 3 or parts[2].count("~") != 1 or parts[0].endswith("tvpac"):
        return None
    a, b = parts[2].split("~")
    return Connection(":".join(parts[:2] + parts[3:]), a, b)


def to_matrices(row: Any, names: Sequence[str] | None = None) -> dict[str, pd.DataFrame]:
    """Turn one row of pairwise features into a full matrix for each measure and band.

    Parameters
    ----------
    row : Series, or array of shape (n_features,)
    names : list of str, optional
        The columns' names, from `get_feature_names_out()`. A Series brings its own.

    Returns
    -------
    dict of DataFrame
        Under keys such as "coh2:alpha". Signed measures are antisymmetric and the rest symmetric. The
        diagonal, and pairs that the row does not hold, are NaN.

    Examples
    --------
    >>> float(to_matrices([0.3], ["imcoh:alpha:O1~O2"])["imcoh:alpha"].loc["O2", "O1"])
    -0.3
    """
    if names is None and not isinstance(row, pd.Series):
        raise ValueError("Give names=step.get_feature_names_out(), or a row of the step's pandas output.")
    labels = list(row.index if names is None else names)
    values = np.asarray(row, dtype=float)
    if values.shape != (len(labels),):
        raise ValueError(f"Expected one row of {len(labels)} values, got the shape {values.shape}.")
    views = defaultdict(list)
    for label, value in zip(labels, values, strict=True):
        if connection := parse_connection(label):
            views[connection.view].append((connection.a, connection.b, value))
    if not views:
        raise ValueError("No column names a pair of channels, as coh2:alpha:O1~O2 does.")
    return {view: _matrix(view, entries) for view, entries in views.items()}


def _matrix(view: str, entries: list[tuple[str, str, float]]) -> pd.DataFrame:
    channels = list(dict.fromkeys(name for a, b, _ in entries for name in (a, b)))
    place = {name: index for index, name in enumerate(channels)}
    measure = view.split(":")[0].split("__")[-1]
    antisymmetric = measure in ("tangent_imag", "logm_imag") or (
        measure in MEASURES and MEASURES[measure].antisymmetric
    )
    matrix = np.full((len(channels), len(channels)), np.nan)
    for a, b, value in entries:
        matrix[place[b], place[a]] = -value if antisymmetric else value
        matrix[place[a], place[b]] = value
    return pd.DataFrame(matrix, index=channels, columns=channels)
