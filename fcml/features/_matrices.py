"""From a row of named columns back to channel-by-channel matrices."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fcml.signal import MEASURES, Measure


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


def measure_name(name: str) -> str:
    """Without the prefix that a union of steps gives its columns."""
    return str(name).split(":")[0].split("__")[-1]


def measure_of(name: str) -> Measure | None:
    """The record of the spectral measure that a column or a view holds, if it holds one."""
    return MEASURES.get(measure_name(name))


def neutral_of(view: str, values: Sequence[float], given: float | None) -> float:
    """The value at which neither channel leads: the one `given`, or else the measure's own."""
    if given is not None:
        if isinstance(given, str) or not np.isfinite(given):
            raise ValueError(f"neutral must be a finite number or None, got {given!r}.")
        return given
    neutral = measure.neutral if (measure := measure_of(view)) else 0.0
    # A window less its baseline spans twice the range.
    reach = neutral * (2 if view.count(":") > 1 else 1)
    if neutral and (np.abs(np.subtract(values, neutral)) > reach + 1e-6).any():
        raise ValueError(f"Some values lie outside the range of {view}. For effect sizes or weights, give neutral=0.")
    return neutral


def to_matrices(
    row: Any, names: Sequence[str] | None = None, *, neutral: float | None = None
) -> dict[str, pd.DataFrame]:
    """Turn one row of pairwise features into a full matrix for each measure and band.

    Parameters
    ----------
    row : Series, or array of shape (n_features,)
        One value for each feature, such as a person's row or a group's mean.
    names : list of str, optional
        The columns' names, from ``get_feature_names_out()``. A Series brings its own.
    neutral : float, optional
        The value about which a signed or directed measure is mirrored. By default the measure's own: 0.5 for
        "dpli", and else 0. Give 0 for effect sizes, weights and differences.

    Returns
    -------
    dict of DataFrame
        The matrices, under keys such as "coh2:alpha". The entry [a, b] is the pair ``a~b``, and [b, a] is ``1 - x`` for
        "dpli", ``-x`` for other signed measures, and ``x`` for the rest. The diagonal, and pairs that the row does not
        hold, are NaN.

    Raises
    ------
    ValueError
        If the row and its names differ in length, no column names a pair, or "dpli" is out of its range.

    See Also
    --------
    fcml.viz.plot_matrix : Draw a channel-by-channel matrix.

    Examples
    --------
    >>> from fcml.features import to_matrices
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
    return {view: _matrix(view, entries, neutral) for view, entries in views.items()}


def _matrix(view: str, entries: list[tuple[str, str, float]], neutral: float | None) -> pd.DataFrame:
    channels = list(dict.fromkeys(name for a, b, _ in entries for name in (a, b)))
    place = {name: index for index, name in enumerate(channels)}
    measure = measure_name(view)
    antisymmetric = measure in ("tangent_imag", "logm_imag") or (
        measure in MEASURES and MEASURES[measure].antisymmetric
    )
    centre = neutral_of(view, [value for *_, value in entries], neutral)
    matrix = np.full((len(channels), len(channels)), np.nan)
    for a, b, value in entries:
        matrix[place[b], place[a]] = 2 * centre - value if antisymmetric else value
        matrix[place[a], place[b]] = value
    return pd.DataFrame(matrix, index=channels, columns=channels)
