"""Frequency bands: low edge included, high edge not."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from fcml._support import BoolArray, FloatArray, IntArray, quoted

Bands: TypeAlias = Mapping[str, tuple[float, float]]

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

# A value that rounding puts just under an edge still lies on it.
_EDGE_TOLERANCE = 1e-9


def check_intervals(intervals: Any, what: str, least: float = -math.inf) -> dict[str, tuple[float, float]]:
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
    """Shape (n_bands, n_freqs)."""
    return np.array([within(freqs, edges) for edges in bands.values()])


def fourier_bins(bands: Bands, n_times: int, sfreq: float, least: int = 1) -> tuple[IntArray, BoolArray]:
    """The bins that any band needs, and which of them each band holds."""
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
    """The whole frequencies that any band holds, and which of them each band holds."""
    freqs = np.arange(1.0, max(high for _, high in bands.values()))
    members = membership(freqs, bands)
    for (name, edges), row in zip(bands.items(), members, strict=True):
        if not row.any():
            raise ValueError(f"the band {describe_band(name, edges)} holds no whole frequency: widen it.")
    used = members.any(axis=0)
    return freqs[used], members[:, used]
