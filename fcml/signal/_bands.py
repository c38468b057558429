"""Frequency bands: their usual edges and names, and the frequencies in each.

A band includes its low edge and excludes its high edge.
"""

import math
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from fcml._support import BoolArray, FloatArray, IntArray, quoted, suggestion

Bands: TypeAlias = Mapping[str, tuple[float, float]]
BandsOrNames: TypeAlias = Bands | Sequence[str] | str

RESTING_BANDS: Bands = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "beta1": (13, 18),
    "beta2": (18, 24),
    "beta3": (24, 30),
}
PAC_BANDS: Bands = {
    "delta": (2, 4),
    "theta": (4, 8),
    "alpha1": (8, 10),
    "alpha2": (10, 13),
    "beta1": (13, 20),
    "beta2": (20, 30),
    "gamma": (30, 45),
}
WAVELET_BANDS: Bands = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "beta": (12, 30)}
EVENT_BANDS: Bands = {"theta": (4, 8), "alpha": (8, 13), "mu": (10, 12), "beta": (13, 30)}
_USUAL_BANDS: Bands = {**PAC_BANDS, **EVENT_BANDS, **RESTING_BANDS}

# A value that rounding puts just under an edge still lies on it.
_EDGE_TOLERANCE = 1e-9

_GREEK = ("delta", "theta", "alpha", "mu", "beta", "gamma")
_PLAIN = str.maketrans(
    {unicodedata.lookup(f"GREEK SMALL LETTER {name.upper()}"): name for name in _GREEK} | dict.fromkeys(" _-", "")
)


def check_bands(bands: BandsOrNames, own: Bands, what: str = "bands") -> dict[str, tuple[float, float]]:
    """Give each band's edges by its name. A name without edges is looked up in `own`, then in the usual bands."""
    names = [bands] if isinstance(bands, str) else bands
    if not isinstance(names, list | tuple | np.ndarray) or not np.iterable(names) or not len(names):
        return check_intervals(bands, what, 0)
    known = dict(own) | {name: edges for name, edges in _USUAL_BANDS.items() if not band_name(name, own)}
    picked = {}
    for given in names:
        if not isinstance(given, str):
            raise ValueError(f"{what} must map at least one name to (low, high), or list names, got {bands!r}.")
        if (name := band_name(str(given), known)) is None:
            raise ValueError(
                f"{what}: no band is called {str(given)!r}. {suggestion(given, known)} Any other needs its edges, "
                "as in bands={'slow': (1, 4)} or --set features.bands.slow=1,4."
            )
        if name in picked:
            raise ValueError(f"{what} names {name} twice, in {bands!r}. Give each band once.")
        picked[name] = known[name]
    return check_intervals(picked, what, 0)


def check_intervals(intervals: object, what: str, least: float = -math.inf) -> dict[str, tuple[float, float]]:
    """Validate a mapping from names to (start, stop), such as bands or time windows."""
    if not isinstance(intervals, Mapping) or not intervals:
        raise ValueError(f"{what} must map at least one name to (low, high), got {quoted(intervals)}.")
    checked = {}
    for name, edges in intervals.items():
        try:
            low, high = map(float, edges)
        except (TypeError, ValueError):
            low = high = math.nan
        if isinstance(edges, str) or not least <= low < high < math.inf:
            floor = f"{least:g} <= " if math.isfinite(least) else ""
            raise ValueError(f"{what}: {name} must be (low, high) with {floor}low < high, got {quoted(edges)}.")
        if not isinstance(name, str) or not name or {":", "~"} & set(name):
            raise ValueError(f"{what}: the name {quoted(name)} must be text without ':' or '~'.")
        checked[name] = (low, high)
    return checked


def band_name(given: str, known: Collection[str]) -> str | None:
    """Find the name among `known` that `given` spells, if there is one."""
    if given in known:
        return given
    return next((name for name in known if plain_spelling(name) == plain_spelling(given)), None)


def plain_spelling(name: str) -> str:
    """Reduce a name to what all its spellings share: `Beta_1` and `β1` both become `beta1`."""
    return unicodedata.normalize("NFKC", name).strip().casefold().translate(_PLAIN)


def describe_band(name: str, edges: tuple[float, float]) -> str:
    return f"{name} ({edges[0]:g} to {edges[1]:g} Hz)"


def check_nyquist(bands: Bands, sfreq: float) -> None:
    for name, edges in bands.items():
        if edges[1] > sfreq / 2:
            raise ValueError(
                f"the band {describe_band(name, edges)} passes the Nyquist frequency: at {sfreq:g} Hz the "
                f"usable range is 0 to {sfreq / 2:g} Hz. Leave it out of `bands`, or in a recipe with "
                f"--set features.bands.{name}=none."
            )


def within(values: FloatArray, edges: tuple[float, float]) -> BoolArray:
    return (values >= edges[0] - _EDGE_TOLERANCE) & (values < edges[1] - _EDGE_TOLERANCE)


def membership(freqs: FloatArray, bands: Bands) -> BoolArray:
    """Mark the frequencies that each band holds, in the shape (n_bands, n_freqs)."""
    return np.array([within(freqs, edges) for edges in bands.values()])


def fourier_bins(bands: Bands, n_times: int, sfreq: float, least: int = 1) -> tuple[IntArray, BoolArray]:
    """List the bins that any band needs, and mark those of each band. A band must hold `least` bins."""
    members = membership(np.arange(n_times // 2 + 1) * sfreq / n_times, bands)
    for (name, edges), count in zip(bands.items(), members.sum(axis=1), strict=True):
        if count < least:
            raise ValueError(
                f"the band {describe_band(name, edges)} holds {'only one' if count else 'no'} frequency bin, "
                f"as windows of {n_times / sfreq:.3g} s put bins {sfreq / n_times:.3g} Hz apart. It needs an "
                f"epoch or window of {least / (edges[1] - edges[0]):.3g} s; or widen the band."
            )
    bins = np.flatnonzero(members.any(axis=0))
    return bins, members[:, bins]


def whole_hertz(bands: Bands) -> tuple[FloatArray, BoolArray]:
    """List the whole frequencies that any band holds, and mark those of each band."""
    freqs = np.arange(1.0, max(high for _, high in bands.values()))
    members = membership(freqs, bands)
    for (name, edges), row in zip(bands.items(), members, strict=True):
        if not row.any():
            raise ValueError(f"the band {describe_band(name, edges)} holds no whole frequency: widen it.")
    used = members.any(axis=0)
    return freqs[used], members[:, used]
