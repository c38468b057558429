"""Spectral markers: the alpha peak, the median frequency, ratios of power, and the exponent of the aperiodic part."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fcml._support import BoolArray, FloatArray
from fcml.signal._bands import RESTING_BANDS, Bands, within

MARKER_BANDS: Bands = {name: RESTING_BANDS[name] for name in ("delta", "theta", "alpha", "beta")}
# Below this, high-pass filters and the window's leakage bend the spectrum.
_LOWEST_FITTED = 2.0
# A slowed alpha rhythm peaks up to this many Hz under its band.
_SLOWING = 1.0
_REFITS = 5
# Both count deviations above the aperiodic line. Its fit leaves out bins above the first, and a peak passes the second.
_OUTLYING, _PEAK = 2.0, 3.0
_LEAST_PEAK = np.log10(1.25)
# A peak's feet are sought within this many Hz.
_FLANK = 3.0
# A filter bends the spectrum well inside its edge, so a fit stays this factor away from it.
_MARGIN = 1.4
# A filter shows as a fall or a rise of this many decades within that factor, which no brain's spectrum has.
_FALL, _RISE = 1.0, 0.5
_LOWEST_LOWPASS = 6.0
# The lasso's penalty, in deviations of the noise. More flattens broad peaks, and less lets noise move the line.
_PENALTY, _FAINT = 0.6, 1e-3
# The peaks to try have these standard deviations, each with its lowest centre, all in Hz. A peak that is broader for
# its frequency could stand in for the line itself.
_LOWEST_CENTRES = {0.45: 2.0, 0.7: 2.0, 1.0: 2.0, 1.4: 2.8, 2.0: 8.0, 2.7: 10.8, 3.5: 14.0, 4.5: 18.0, 6.0: 24.0}
# No mains supply is slower than this.
_LOWEST_NOTCH = 16.0


class Line(NamedTuple):
    """A line through log power against log frequency: its slope, each bin's height above it, and the noise."""

    slope: FloatArray
    height: FloatArray
    noise: FloatArray


@dataclass
class Spectrum:
    """Each of `MARKERS` reads a spectrum: `power` of the shape (n_freqs, n_channels), at evenly spaced `freqs`.

    `prewhitened` is the same power with no drift leaking into it, and is read only with `fit_peaks`. `passband` has the
    edges of the filters that the signal has been through.
    """

    freqs: FloatArray
    power: FloatArray
    prewhitened: FloatArray
    bands: Bands
    passband: tuple[float, float]
    fit_peaks: bool

    def total(self, *names: str) -> FloatArray:
        held = np.any([within(self.freqs, self.bands[name]) for name in names], axis=0)
        return self.power[held].sum(axis=0)

    @cached_property
    def near_alpha(self) -> BoolArray:
        return within(self.freqs, (self.bands["alpha"][0] - _SLOWING, self.bands["alpha"][1]))

    @cached_property
    def fitted(self) -> BoolArray:
        """These are the bins that no filter has bent, to which a line is fitted."""
        low, high = max(_LOWEST_FITTED, self.passband[0] * _MARGIN), self.passband[1] / _MARGIN
        if high < 2 * low:
            raise ValueError(
                "its filters pass {:.3g} to {:.3g} Hz, which leaves too little of the spectrum to fit a line. Widen "
                "them, or leave out alpha_peak and aperiodic_exponent.".format(*self.passband)
            )
        fitted = (self.freqs >= low - 1e-9) & (self.freqs <= high)
        if np.sum(fitted & ~self.near_alpha) < 3:
            raise ValueError("its spectrum has too few bins outside alpha to fit a line: use a longer window.")
        return fitted

    @cached_property
    def line_with_peaks(self) -> Line:
        """Fit the peaks too, since leaving out a broad peak's top still leaves its flanks to tilt the line.

        The peaks are a non-negative lasso over a table of shapes. Picking the best few instead would make the line jump
        between two recordings of one person.
        """
        from scipy.optimize import nnls

        line, logs = np.column_stack([np.ones(len(self.freqs)), np.log10(self.freqs)]), np.log10(self.prewhitened)
        fitted, bins = self.fitted, self.freqs[:, None] / (self.freqs[1] - self.freqs[0])
        shapes, to_line = _shapes(self.freqs[fitted]), np.linalg.pinv(line[fitted])
        # A Hann window has a variance of a third of a bin, and so lifts the first bins of a curved spectrum. The
        # spectrum that it saw was prewhitened, which takes 2 from the exponent.
        exponent = -(to_line @ logs[fitted])[1] - 2
        logs -= np.log10(1 + exponent * (exponent + 1) / (6 * bins**2))
        # Between the bins of a Hann window, this is about the standard deviation.
        noise = np.median(np.abs(np.diff(logs[fitted], 2, axis=0)), axis=0)
        # With the line taken out of both, only the peaks are left to fit.
        bare_shapes, bare_logs = (each - line[fitted] @ (to_line @ each) for each in (shapes, logs[fitted]))
        # A faint last row with a far target adds the lasso's penalty to the squared error.
        design = np.vstack([bare_shapes, _FAINT * np.linalg.norm(bare_shapes, axis=0)])
        targets = np.vstack([bare_logs, -_PENALTY * noise / _FAINT])
        weights = np.zeros((shapes.shape[1], len(noise)))
        for channel, target in enumerate(targets.T):
            weights[:, channel] = nnls(design, target, maxiter=100 * len(weights))[0]
        coefficients = to_line @ (logs[fitted] - shapes @ weights)
        return Line(coefficients[1], logs - line @ coefficients, noise)

    @cached_property
    def trimmed_line(self) -> Line:
        """Fit without alpha, and then again without the bins that lie far above the line."""
        x, y = np.log10(self.freqs)[:, None], np.log10(self.power)
        fitted = self.fitted[:, None]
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
        return Line(slope, height, noise)


def _alpha_peak(spectrum: Spectrum) -> FloatArray:
    """Find the highest peak near alpha or, where none stands out, alpha's centre of gravity."""
    freqs, (low, high) = spectrum.freqs, spectrum.bands["alpha"]
    try:
        _, height, noise = spectrum.trimmed_line
    except ValueError:
        if not spectrum.fit_peaks or spectrum.passband[0] > low or spectrum.passband[1] < high:
            raise
        # Filters that pass little but alpha leave no line to fit, yet they leave the peak where it was.
        return _alpha_peak(replace(spectrum, passband=(0.0, np.inf), fit_peaks=False))
    peak = _highest_peak(spectrum, height, height, noise)
    if spectrum.fit_peaks and np.isnan(peak).any():
        # A broad peak elsewhere can lift the trimmed line over alpha. A peak that it hid must stand out on both sides.
        _, height, noise = spectrum.line_with_peaks
        gaps = freqs - freqs[:, None]
        sides = [within(sign * gaps, (0, _FLANK)) for sign in (-1, 1)]
        feet = np.max([[height[near].min(axis=0) for near in side] for side in sides], axis=0)
        peak = np.where(np.isnan(peak), _highest_peak(spectrum, height, height - np.maximum(feet, 0), noise), peak)
    alpha = within(freqs, spectrum.bands["alpha"])
    return np.where(np.isnan(peak), freqs[alpha] @ spectrum.power[alpha] / spectrum.total("alpha"), peak)


def _highest_peak(spectrum: Spectrum, height: FloatArray, prominence: FloatArray, noise: FloatArray) -> FloatArray:
    """Give the frequency of each channel's highest peak near alpha, or NaN where none is prominent enough."""
    freqs, (low, high) = spectrum.freqs, spectrum.bands["alpha"]
    left, middle, right = height[:-2], height[1:-1], height[2:]
    is_peak = (middle > left) & (middle >= right) & (prominence[1:-1] > np.maximum(_PEAK * noise, _LEAST_PEAK))
    # A peak lies at the vertex of a parabola through three bins.
    curvature = np.where(is_peak, left - 2 * middle + right, -1)
    peaks = freqs[1:-1, None] + (freqs[1] - freqs[0]) * (left - right) / (2 * curvature)
    # The bin that is nearest to a peak at the edge of alpha can lie outside it.
    is_peak &= spectrum.near_alpha[1:-1, None] | (spectrum.fit_peaks & (peaks >= low - _SLOWING) & (peaks < high))
    at = np.where(is_peak, middle, -np.inf).argmax(axis=0), np.arange(height.shape[1])
    return np.where(is_peak[at], peaks[at], np.nan)


def _median_frequency(spectrum: Spectrum) -> FloatArray:
    freqs, cumulative = spectrum.freqs, np.cumsum(spectrum.power, axis=0)
    half = cumulative[-1] / 2
    at = (cumulative >= half).argmax(axis=0), np.arange(len(half))
    # A bin's power is spread evenly over its width.
    return freqs[at[0]] + (freqs[1] - freqs[0]) * (0.5 - (cumulative[at] - half) / spectrum.power[at])


def _shapes(bins: FloatArray) -> FloatArray:
    """Tabulate what can lie on the line in log power, as (n_freqs, n_shapes): peaks, notches, skirts and floors."""
    freqs, top = bins[:, None], bins[-1] + 0.5
    centres = {width: np.arange(max(lowest, bins[0]), top, width / 2) for width, lowest in _LOWEST_CENTRES.items()}
    peaks = [np.exp(-0.5 * ((freqs - own) / width) ** 2) for width, own in centres.items()]
    squares = (freqs - np.arange(_LOWEST_NOTCH, top, 0.25)) ** 2
    notches = [-np.log1p(1 / (squares + floor)) for floor in (0.02, 0.3)]
    # These are the skirts of Butterworth filters whose edges lie near the ends of the range.
    edges = np.array([0.8, 0.9, 1.0, 1.1, 1.25])
    skirts = [-np.log1p(ratio**8) for ratio in (edges * bins[0] / freqs, freqs / (edges * bins[-1]))]
    # White noise flattens the top of the range, and a slow peak must not be taken for the cause of that bend.
    floors = np.log1p((freqs / (np.array([0.7, 1.4]) * bins[-1])) ** 2)
    return np.hstack([*peaks, *notches, *skirts, floors])


def visible_passband(freqs: FloatArray, power: FloatArray) -> tuple[float, float]:
    """Find the edges of any filter that shows in the spectrum (n_freqs, n_channels) of most channels.

    Past a low-pass, all power lies far below the least before it, which no peak or notch brings about. Before a
    high-pass, all power lies far below the least in the octave after it.
    """
    logs = np.log10(power)
    logs = np.median(logs - logs.mean(axis=0), axis=1)
    low, least, start = 0.0, np.inf, np.searchsorted(freqs, _LOWEST_FITTED)
    for at, after in enumerate(np.searchsorted(freqs, freqs * _MARGIN)):
        if after >= len(freqs) - 1 or at < start:
            continue
        if logs[after : 2 * after + 2].min() - logs[: at + 1].max() > _RISE:
            low = float(freqs[after])
        elif freqs[at] >= low and logs[at] <= least:
            least = logs[at]
            # A steep spectrum falls this far without any filter.
            usual = (
                max(logs[start] - least, 0)
                / max(np.log(freqs[at] / freqs[start]), 1)
                * np.log(freqs[after] / freqs[at])
            )
            if freqs[at] >= _LOWEST_LOWPASS and least - usual - logs[after:].max() > _FALL:
                return low, float(np.sqrt(freqs[at] * freqs[after]))
    return low, np.inf


def _aperiodic_exponent(spectrum: Spectrum) -> FloatArray:
    return -(spectrum.line_with_peaks if spectrum.fit_peaks else spectrum.trimmed_line).slope


MARKERS: dict[str, Callable[[Spectrum], FloatArray]] = {
    "alpha_peak": _alpha_peak,
    "median_frequency": _median_frequency,
    "theta_alpha_ratio": lambda spectrum: spectrum.total("theta") / spectrum.total("alpha"),
    "slow_fast_ratio": lambda spectrum: spectrum.total("delta", "theta") / spectrum.total("alpha", "beta"),
    "aperiodic_exponent": _aperiodic_exponent,
}
