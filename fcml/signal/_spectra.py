"""Fourier spectra: power and cross-spectra in bands, and the tapered transform behind them.

The windows of a sample come as `stacks`, each of the shape (n_epochs, n_windows, n_channels, n_times).
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import scipy.fft

from fcml._support import ComplexArray, FloatArray, IntArray
from fcml.signal._bands import Bands, fourier_bins
from fcml.signal._blocks import observation_blocks
from fcml.signal._compile import kernel
from fcml.signal._faults import is_constant
from fcml.signal._measures import safe_ratio

# Up to this many bins, matrix products beat a full FFT.
_MOST_BINS_FOR_PRODUCT = 128
_LARGEST_BASIS = 2**21
# This many signals are folded at a time, so that the products read them from cache.
_SIGNALS = 24
# This many observations are written out at a time, so that whole cache lines are filled.
_TILE = 24
# Up to this many values, which are 32 MB, are kept for other steps to use.
_MOST_SHARED = 2**22


@dataclass
class _Shared:
    """The spectra that were taken of views of `signal`, by the place of the view and the kind of transform."""

    signal: FloatArray
    spectra: dict[object, FloatArray] = field(default_factory=dict)
    n_values: int = 0


_shared: ContextVar[_Shared | None] = ContextVar("shared", default=None)


@contextmanager
def sharing_spectra(signal: FloatArray) -> Iterator[None]:
    """Take each transform of a part of `signal` only once, whichever steps ask. It must not change meanwhile."""
    token = _shared.set(_Shared(signal))
    try:
        yield
    finally:
        _shared.reset(token)


def band_power(stacks: Sequence[FloatArray], sfreq: float, bands: Bands, relative: bool) -> FloatArray:
    """Estimate the power in each band through Hann windows, in the shape (n_bands, n_channels)."""
    n_bands, n_times = len(bands), stacks[0].shape[-1]
    if relative and len(set(bands.values())) == 1:
        # A lone band would always be all of the total.
        bands = {**bands, "1 to 30 Hz": (1.0, min(30.0, sfreq / 2))}
    bins, members = fourier_bins(bands, n_times, sfreq)
    by_bin = _bin_power(stacks, bins)
    power = members[:n_bands] @ by_bin
    return safe_ratio(power, np.sum(by_bin, axis=0)) if relative else power


def power_at(stacks: Sequence[FloatArray], sfreq: float, freqs: FloatArray, *, prewhiten: bool = False) -> FloatArray:
    """Estimate the power as (n_freqs, n_channels). A frequency between two bins is interpolated.

    With `prewhiten`, it is the power of the steps between samples, divided by the gain of taking those steps. They hold
    next to no drift, which would otherwise leak into the first bins.
    """
    n_times = stacks[0].shape[-1]
    places = np.minimum(np.round(freqs * n_times / sfreq, 9), n_times // 2)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    bins = np.union1d(below, above)
    power, share = _bin_power(stacks, bins, prewhiten), (places - below)[:, None]
    if prewhiten:
        power /= (2 * np.sin(np.pi * np.maximum(bins, 1) / n_times))[:, None] ** 2
    return (1 - share) * power[np.searchsorted(bins, below)] + share * power[np.searchsorted(bins, above)]


def cross_spectra(stacks: Sequence[FloatArray], sfreq: float, bands: Bands) -> ComplexArray:
    """Estimate Hermitian matrices (n_bands, n_channels, n_channels), with band power on the diagonal."""
    n_channels, n_times = stacks[0].shape[2:]
    bins, members = fourier_bins(bands, n_times, sfreq)
    matrices = np.zeros((len(bands), n_channels, n_channels), complex)
    scale = np.sqrt(_to_variance(stacks, bins))
    for spectra in _hann_spectra(stacks, bins):
        every_bin = np.empty(spectra[:, :, 0].shape, complex)
        every_bin.real, every_bin.imag = spectra[:, :, 0] * scale, spectra[:, :, 1] * scale
        for matrix, held in zip(matrices, members, strict=True):
            z = every_bin.compress(held, axis=1).reshape(n_channels, -1)
            matrix += z @ z.conj().T
    return matrices


def _bin_power(stacks: Sequence[FloatArray], bins: IntArray, of_steps: bool = False) -> FloatArray:
    """Estimate the variance in each bin by Welch's method, in the shape (n_bins, n_channels)."""
    flattened = (z.reshape(*z.shape[:2], -1) for z in _hann_spectra(stacks, bins, of_steps))
    return np.asarray(sum(np.einsum("cbo,cbo->bc", z, z) for z in flattened)) * _to_variance(stacks, bins)


def _to_variance(stacks: Sequence[FloatArray], bins: IntArray) -> FloatArray:
    """Give the factors (n_bins, 1) that turn the summed squares of `_hann_spectra` into the variance in each bin."""
    n_times, n_windows = stacks[0].shape[-1], sum(stack.shape[0] * stack.shape[1] for stack in stacks)
    sides = np.where(bins == 0, 1, 2)
    return np.asarray(sides[:, None] / (n_windows * n_times * np.sum(_tapers(n_times, None) ** 2)))


def _hann_spectra(stacks: Sequence[FloatArray], bins: IntArray, of_steps: bool = False) -> Iterator[FloatArray]:
    """Yield the windows' spectra in blocks of the shape (n_channels, n_bins, 2, n_observations)."""
    n_channels, n_times = stacks[0].shape[2:]
    fourier = Fourier(n_times, bins)
    for stack in stacks:
        for part in observation_blocks(stack, n_channels * max(fourier.values_per_channel, n_times)):
            yield fourier(np.diff(part, prepend=part[..., :1]) if of_steps else part)[:, :, 0]


class Fourier:
    """This transforms windows at the wanted bins only, through a Hann taper or, given `half_bandwidth`, DPSS.

    The phases of a bin may all be turned by one angle, the same in every channel, which no cross-spectrum sees.
    """

    def __init__(self, n_times: int, bins: IntArray, half_bandwidth: float | None = None) -> None:
        self.bins, self._half_bandwidth = bins, half_bandwidth
        self.tapers = _tapers(n_times, half_bandwidth)
        self._by_product = len(bins) <= _MOST_BINS_FOR_PRODUCT and len(bins) * n_times <= _LARGEST_BASIS
        self.values_per_channel = 2 * len(self.tapers) * (len(bins) if self._by_product else n_times)

    def __call__(self, windows: FloatArray) -> FloatArray:
        """Transform (n_observations, n_channels, n_times) to (n_channels, n_bins, n_tapers, 2, n_observations).

        The axis of length 2 holds the real and the imaginary part. The result may be shared, and must not be changed.
        """
        shared = _shared.get()
        # A copy's address says nothing of its content, since another copy may take its place.
        if shared is None or not np.may_share_memory(windows, shared.signal):
            return self._transform(windows)
        key = (windows.ctypes.data, windows.shape, windows.strides, self.bins.tobytes(), self._half_bandwidth)
        if (spectra := shared.spectra.get(key)) is None:
            spectra = self._transform(windows)
            if shared.n_values + spectra.size <= _MOST_SHARED:
                shared.spectra[key] = spectra
                shared.n_values += spectra.size
        return spectra

    def _transform(self, windows: FloatArray) -> FloatArray:
        n_observations, n_channels, n_times = windows.shape
        spectra = np.empty((n_channels, len(self.bins), len(self.tapers), 2, n_observations))
        if self._by_product:
            # The input is always read-only and contiguous, so that the kernel is compiled for one type alone.
            frozen = np.ascontiguousarray(windows).view()
            frozen.flags.writeable = False
            _fourier_spectra(frozen, self.tapers, *_folded_basis(n_times, tuple(self.bins.tolist())), spectra)
        else:
            centred = windows - windows.mean(axis=-1, keepdims=True)
            centred[is_constant(windows)] = 0  # Rounding would lend these a phase.
            wanted = scipy.fft.rfft(centred[:, :, None, :] * self.tapers)[..., self.bins].transpose(1, 3, 2, 0)
            spectra[:, :, :, 0], spectra[:, :, :, 1] = wanted.real, wanted.imag
        return spectra


@lru_cache(maxsize=16)
def _tapers(n_times: int, half_bandwidth: float | None) -> FloatArray:
    if half_bandwidth is None:
        return np.hanning(n_times)[None]
    from scipy.signal.windows import dpss

    tapers, eigenvalues = dpss(n_times, half_bandwidth, int(2 * half_bandwidth), sym=False, return_ratios=True)
    kept = (eigenvalues > 0.9) | (eigenvalues == eigenvalues.max())
    return np.ascontiguousarray(tapers[kept] * np.sqrt(eigenvalues[kept])[:, None])


@lru_cache(maxsize=8)
def _folded_basis(n_times: int, bins: tuple[int, ...]) -> tuple[FloatArray, IntArray]:
    """Tabulate cosines and sines about the window's centre, over the part that folding leaves.

    About the centre cosines are even and sines odd, so half a window is enough. If its length is even, each wave is
    also even or odd about the quarter, by the parity of its bin, so a quarter is enough. The result is the waves
    (n_parities, 2, n_kept, n_columns), and for each column the index of its bin, or -1.
    """
    n_parities = 1 if n_times % 2 else 2
    span = n_times // n_parities
    by_parity = [[i for i, k in enumerate(bins) if k % n_parities == parity] for parity in range(n_parities)]
    # BLAS is fastest on whole vectors of 8.
    places = np.full((n_parities, -(-max(map(len, by_parity)) // 8) * 8), -1)
    for row, indices in zip(places, by_parity, strict=True):
        row[: len(indices)] = indices
    half_steps = np.array(bins)[places][..., None] * (2 * np.arange((span + 1) // 2) - (n_times - 1))
    angles = np.pi / n_times * (half_steps % (2 * n_times))
    waves = np.stack([np.cos(angles), -np.sin(angles)], axis=1)
    if span % 2:
        waves[..., -1] /= 2  # The middle sample is folded onto itself.
    return np.ascontiguousarray(waves.swapaxes(2, 3)), places


@kernel
def _fourier_spectra(
    windows: FloatArray, tapers: FloatArray, waves: FloatArray, places: IntArray, out: FloatArray
) -> None:
    n_observations, n_channels, n_times = windows.shape
    n_parities, _, n_kept, n_columns = waves.shape
    signals = windows.reshape(-1, n_times)
    folded = np.zeros((n_parities, 2, _SIGNALS, n_kept))
    # The last group of a tile may be short. Its stale rows land past the end, and are not read.
    products = np.empty((n_parities, 2, _TILE * n_channels + _SIGNALS, n_columns))
    # Unsigned indices spare the test for negative ones, which would stop these loops being vectorised.
    last, half = np.uint64(n_times - 1), np.uint64(n_times // 2)
    for start in range(0, n_observations, _TILE):
        count = min(_TILE, n_observations - start)
        for taper in range(len(tapers)):
            w = tapers[taper]
            for first in range(0, count * n_channels, _SIGNALS):
                for i in range(min(_SIGNALS, count * n_channels - first)):
                    x, row = signals[start * n_channels + first + i], np.uint64(i)
                    # Summing from the first sample makes a constant window exactly 0, so that it has no phase.
                    rise = 0.0
                    for t in range(n_times):
                        rise += x[t] - x[0]
                    mean = x[0] + rise / n_times
                    if n_parities == 1:
                        for u in range(np.uint64(n_kept)):
                            a, d = (x[u] - mean) * w[u], (x[last - u] - mean) * w[last - u]
                            folded[0, 0, row, u], folded[0, 1, row, u] = a + d, a - d
                        continue
                    for u in range(np.uint64(n_kept)):
                        a, d = (x[u] - mean) * w[u], (x[last - u] - mean) * w[last - u]
                        b = (x[last - half - u] - mean) * w[last - half - u]
                        c = (x[half + u] - mean) * w[half + u]
                        folded[0, 0, row, u], folded[1, 0, row, u] = (a + d) + (b + c), (a + d) - (b + c)
                        folded[0, 1, row, u], folded[1, 1, row, u] = (a - d) - (b - c), (a - d) + (b - c)
                group = slice(first, first + _SIGNALS)
                for parity in range(n_parities):
                    for part in range(2):
                        np.dot(folded[parity, part], waves[parity, part], products[parity, part, group])
            # These loops use no slices, since making one costs more than the few values that it would carry.
            for parity in range(n_parities):
                for part in range(2):
                    for channel in range(n_channels):
                        for column in range(n_columns):
                            place = places[parity, column]
                            for i in range(count if place >= 0 else 0):
                                value = products[parity, part, np.uint64(i * n_channels + channel), column]
                                out[channel, np.uint64(place), taper, part, np.uint64(start + i)] = value
