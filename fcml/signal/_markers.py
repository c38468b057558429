"""Single numbers that describe a power spectrum. Spectra have the shape (n_freqs, n_channels), on an even grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcml._support import BoolArray, FloatArray
from fcml.signal._bands import Bands, within

MARKER_BANDS: Bands = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
# Below this, high-pass filters and the window's leakage bend the spectrum.
_LOWEST_FITTED = 2.0
# A slowed alpha rhythm peaks up to this many Hz under its band.
_SLOWING = 1.0
_REFITS = 5
# In deviations about the aperiodic line: bins above the first are left out of its fit, and a peak passes the second.
_OUTLYING, _PEAK = 2.0, 3.0
_LEAST_PEAK = np.log10(1.25)


@dataclass
class Spectrum:
    freqs: FloatArray
    power: FloatArray
    bands: Bands

    def total(self, *names: str) -> FloatArray:
        held = np.any([within(self.freqs, self.bands[name]) for name in names], axis=0)
        return self.power[held].sum(axis=0)

    @cached_property
    def near_alpha(self) -> BoolArray:
        return within(self.freqs, (self.bands["alpha"][0] - _SLOWING, self.bands["alpha"][1]))

    @cached_property
    def aperiodic(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """A line through log power against log frequency: its slope, each bin's height above it, and the noise."""
        x, y = np.log10(self.freqs)[:, None], np.log10(self.power)
        fitted = (self.freqs >= _LOWEST_FITTED - 1e-9)[:, None]
        if np.sum(fitted[:, 0] & ~self.near_alpha) < 3:
            raise ValueError("its spectrum has too few bins outside alpha to fit a line: use a longer window.")
        kept = np.broadcast_to(fitted & ~self.near_alpha[:, None], y.shape)
        for _ in range(_REFITS):
            dx, dy = (values - (kept * values).sum(axis=0) / kept.sum(axis=0) for values in (x, y))
            slope = (kept * dx * dy).sum(axis=0) / (kept * dx**2).sum(axis=0)
            height = dy - slope * dx
            # Peaks only add power, so the bins under the line show the noise.
            under = kept & (height < 0)
            noise = np.sqrt((under * height**2).sum(axis=0) / np.maximum(under.sum(axis=0), 1))
            narrowed = fitted & (height <= _OUTLYING * noise + 1e-9)
            kept = np.where(narrowed.sum(axis=0) >= 3, narrowed, kept)
        return slope, height, noise


def alpha_peak(spectrum: Spectrum) -> FloatArray:
    freqs, (_, height, noise) = spectrum.freqs, spectrum.aperiodic
    left, middle, right = height[:-2], height[1:-1], height[2:]
    is_peak = (middle > left) & (middle >= right) & (middle > np.maximum(_PEAK * noise, _LEAST_PEAK))
    is_peak &= spectrum.near_alpha[1:-1, None]
    at = np.where(is_peak, middle, -np.inf).argmax(axis=0), np.arange(height.shape[1])
    # The vertex of a parabola through three bins.
    curvature = np.where(is_peak[at], left[at] - 2 * middle[at] + right[at], -1)
    peak = freqs[1:-1][at[0]] + (freqs[1] - freqs[0]) * (left[at] - right[at]) / (2 * curvature)
    alpha = within(freqs, spectrum.bands["alpha"])
    return np.where(is_peak[at], peak, freqs[alpha] @ spectrum.power[alpha] / spectrum.total("alpha"))


def median_frequency(spectrum: Spectrum) -> FloatArray:
    freqs, cumulative = spectrum.freqs, np.cumsum(spectrum.power, axis=0)
    half = cumulative[-1] / 2
    at = (cumulative >= half).argmax(axis=0), np.arange(len(half))
    # A bin's power is spread evenly over its width.
    return freqs[at[0]] + (freqs[1] - freqs[0]) * (0.5 - (cumulative[at] - half) / spectrum.power[at])


MARKERS: dict[str, Callable[[Spectrum], FloatArray]] = {
    "alpha_peak": alpha_peak,
    "median_frequency": median_frequency,
    "theta_alpha_ratio": lambda spectrum: spectrum.total("theta") / spectrum.total("alpha"),
    "slow_fast_ratio": lambda spectrum: spectrum.total("delta", "theta") / spectrum.total("alpha", "beta"),
    "aperiodic_exponent": lambda spectrum: -spectrum.aperiodic[0],
}
