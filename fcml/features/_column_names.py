"""Column names: what a name such as `coh2:alpha:O1~O2` says, and matrices rebuilt from such columns.

A name's parts are joined by colons, and the first is the measure. A connection has its band second and its pair of
channels third. The name without its channels, `coh2:alpha`, is called its view: one view makes one matrix or map.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fcml._support import FloatArray
from fcml.channels import front_to_back
from fcml.signal import MEASURES, Measure

# The words that reports use for each measure.
_MEANINGS = {
    "coh": "magnitude of coherency",
    "coh2": "magnitude-squared coherence",
    "imcoh": "imaginary coherency",
    "imcoh_abs": "absolute imaginary coherency",
    "lagged_coh2": "lagged coherence",
    "plv": "phase-locking value",
    "ciplv": "corrected imaginary phase-locking value",
    "ppc": "pairwise phase consistency",
    "pli": "phase-lag index",
    "dpli": "directed phase-lag index",
    "wpli": "weighted phase-lag index",
    "wpli2_debiased": "debiased squared weighted phase-lag index",
    "psi": "phase slope index",
    "aec": "amplitude envelope correlation",
    "aec_orth": "orthogonalised amplitude envelope correlation",
    "wavelet_coh2": "wavelet coherence",
    "fraction": "share of time with high wavelet coherence",
    "tvpac": "time-varying phase-amplitude coupling",
    "tangent": "tangent space of the cross-spectra",
    "logm": "matrix logarithm of the cross-spectra",
    "logm_power": "diagonal of the log cross-spectra",
    "logm_real": "real part of the log cross-spectra",
    "logm_imag": "imaginary part of the log cross-spectra",
    "power": "band power",
    "spectrum": "power spectrum",
    "alpha_peak": "alpha peak frequency",
    "median_frequency": "median frequency",
    "theta_alpha_ratio": "ratio of theta to alpha power",
    "slow_fast_ratio": "ratio of delta and theta to alpha and beta power",
    "aperiodic_exponent": "aperiodic exponent",
    "evoked": "evoked waveform",
    "mean_amplitude": "mean amplitude",
    "peak_amplitude": "peak amplitude",
    "peak_latency": "peak latency",
}
# A report adds this to the measure of a column that holds a window less its baseline.
_RISE = "_rise"
# Graph measures are named after their weights, as `wpli_strength` is, and so begin with these words too.
_FIRST_WORDS = {name.split("_")[0] for name in MEASURES}


class Connection(NamedTuple):
    """The column of a pair of channels: `coh2:alpha:O1~O2` has the view `coh2:alpha`, and joins O1 and O2."""

    view: str
    a: str
    b: str


def with_condition(name: str, condition: str) -> str:
    """Name a column of one condition or contrast, as in `power:theta:Pz:250ms@target`."""
    return f"{name}@{condition}"


def contrast_name(first: str, second: str) -> str:
    return f"{first}-{second}"


def split_condition(name: str) -> tuple[str, str | None]:
    """Split a column's name into the feature and its condition or contrast, which is None if it has none."""
    feature, at, condition = str(name).partition("@")
    return feature, condition if at else None


def parse_connection(name: str) -> Connection | None:
    """Read a column's name as a connection, or return None if it names no pair of channels."""
    parts = str(name).split(":")
    # The pair in `tvpac:Pz:theta~gamma:300ms` is one of bands.
    if len(parts) < 3 or parts[2].count("~") != 1 or parts[0].endswith("tvpac"):
        return None
    a, b = parts[2].split("~")
    return Connection(":".join(parts[:2] + parts[3:]), a, b)


def view_of(name: str) -> str:
    """Return a column's measure and band: `coh2:alpha` of `coh2:alpha:O1~O2`, and `alpha_peak` of `alpha_peak:O1`."""
    parts = name.split(":")
    return ":".join(parts[: 2 if len(parts) > 2 else 1])


def measure_name(name: str) -> str:
    """Return the measure in a column's name, without the prefix that a FeatureUnion adds."""
    return str(name).split(":")[0].split("__")[-1]


def measure_of(name: str) -> Measure | None:
    """Look up the spectral connectivity measure that a column or a view holds. Other features give None."""
    return MEASURES.get(measure_name(name).removesuffix(_RISE))


def window_of(name: str) -> str:
    """Return the window that ends an event-related column, as in `wpli:theta:P3~P4:p300`, or else an empty string."""
    parts = name.split(":")
    return ":".join(parts[3:]) if measure_name(name).split("_")[0] in _FIRST_WORDS else ""


def as_rise(name: str) -> str:
    """Name a column or a view as a report shows its rise over a baseline: `wpli_rise:theta:P3~P4:p300`."""
    return name.replace(":", f"{_RISE}:", 1)


def shown_rises(names: Iterable[str]) -> dict[str, str]:
    """Give the name to show for each event-related connection among `names`, for a run that took off a baseline."""
    return {name: as_rise(name) for name in names if measure_of(name) and window_of(name)}


def kind_of_column(name: str) -> str:
    """Return the measure by which a report groups a column.

    The diagonal, real and imaginary parts of a matrix count as one, and so do all columns that fcml did not name.
    """
    prefix = name.split(":")[0] if ":" in name else "other columns"
    return prefix.split("_")[0] if prefix.startswith(("tangent_", "logm_")) else prefix


def meaning_of(code: str) -> str:
    if code.endswith(_RISE) and measure_of(code):
        return f"rise over the baseline in {meaning_of(code.removesuffix(_RISE))}"
    return _MEANINGS.get(code, code)


def in_words(code: str) -> str:
    """Spell a measure out, with the code that tables and figures use: "phase-lag index (pli)"."""
    meaning = meaning_of(code)
    code = code.removesuffix(_RISE) if measure_of(code) else code
    return meaning if code in meaning.split() else f"{meaning} ({code})"


def neutral_values(columns: Iterable[str]) -> FloatArray:
    """Return, for each column, the value that means no coupling or no lead."""
    return np.array([measure.neutral if (measure := measure_of(name)) else 0.0 for name in columns])


def neutral_of(view: str, values: Sequence[float], given: float | None) -> float:
    """Return the value at which neither channel leads: the one `given`, or else the measure's own."""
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


def orient_front_to_back(features: pd.DataFrame) -> pd.DataFrame:
    """Mirror each directed pair that is named from back to front, so that all point one way and can be averaged."""
    directed = [name for name in features if (measure := measure_of(name)) and measure.directed]
    links = {name: link for name in directed if (link := parse_connection(name))}
    order = front_to_back({end for link in links.values() for end in (link.a, link.b)})
    rank = {name: place for place, name in enumerate(order)}
    turned = features.columns.isin([name for name, link in links.items() if rank[link.a] > rank[link.b]])
    if not turned.any():
        return features
    values = np.where(turned, 2 * neutral_values(features.columns) - features, features)
    return pd.DataFrame(values, features.index, features.columns)


def to_matrices(
    row: pd.Series | ArrayLike, names: Sequence[str] | None = None, *, neutral: float | None = None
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
    if names is None:
        if not isinstance(row, pd.Series):
            raise ValueError("Give names=step.get_feature_names_out(), or a row of the step's pandas output.")
        names = row.index
    labels = list(names)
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
    measure = measure_of(view)
    antisymmetric = measure.antisymmetric if measure else measure_name(view) in ("tangent_imag", "logm_imag")
    centre = neutral_of(view, [value for *_, value in entries], neutral)
    matrix = np.full((len(channels), len(channels)), np.nan)
    for a, b, value in entries:
        matrix[place[b], place[a]] = 2 * centre - value if antisymmetric else value
        matrix[place[a], place[b]] = value
    return pd.DataFrame(matrix, index=channels, columns=channels)
