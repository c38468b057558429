"""Tapered Fourier spectra, at the wanted bins only.

Phases are right up to one turn for each bin, the same in every channel, which no cross-spectrum sees.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

from fcml._support.types import FloatArray, IntArray
from fcml.signal._compile import kernel
from fcml.signal._quality import is_constant

# Up to here matrix products beat a full FFT.
_MOST_BINS_FOR_PRODUCT = 128
_LARGEST_BASIS = 2**21


class Fourier:
    """Spectra of windows of `n_times` samples, through a Hann taper or, given `half_bandwidth`, DPSS."""

    def __init__(self, n_times: int, bins: IntArray, half_bandwidth: float | None = None) -> None:
        self.bins = bins
        self.tapers = _tapers(n_times, half_bandwidth)
        self._by_product = len(bins) <= _MOST_BINS_FOR_PRODUCT and len(bins) * n_times <= _LARGEST_BASIS
        self.values_per_channel = 2 * len(self.tapers) * (len(bins) if self._by_product else n_times)

    def __call__(self, windows: FloatArray) -> FloatArray:
        """(n_observations, n_channels, n_times) to (n_channels, n_bins, n_tapers, 2, n_observations).

        The axis of length 2 holds the real and the imaginary part.
        """
        n_observations, n_channels, n_times = windows.shape
        spectra = np.empty((n_channels, len(self.bins), len(self.tapers), 2, n_observations))
        if self._by_product:
            # Always read-only and contiguous, so that the kernel is compiled for one type alone.
            frozen = np.ascontiguousarray(windows).view()
            frozen.flags.writeable = False
            _fourier_spectra(frozen, self.tapers, *_folded_basis(n_times, tuple(self.bins.tolist())), spectra)
        else:
            centred = windows - windows.mean(axis=-1, keepdims=True)
            wanted = scipy.fft.rfft(centred[:, :, None, :] * self.tapers)[..., self.bins].transpose(
                1, 3, 2, 0
            )
            spectra[:, :, :, 0], spectra[:, :, :, 1] = wanted.real, wanted.imag
        # Rounding would lend a constant window a phase.
        observation, channel = np.nonzero(is_constant(windows))
        spectra[channel, ..., observation] = 0
        return spectra


@lru_cache(maxsize=16)
def _tapers(n_times: int, half_bandwidth: float | None) -> FloatArray:
    if half_bandwidth is None:
        return np.hanning(n_times)[None]
    from scipy.signal.windows import dpss

    tapers, eigenvalues = dpss(
        n_times, half_bandwidth, int(2 * half_bandwidth), sym=False, return_ratios=True
    )
    kept = (eigenvalues > 0.9) | (eigenvalues == eigenvalues.max())
    return np.ascontiguousarray(tapers[kept] * np.sqrt(eigenvalues[kept])[:, None])


@lru_cache(maxsize=8)
def _folded_basis(n_times: int, bins: tuple[int, ...]) -> tuple[FloatArray, IntArray]:
    """Cosines and sines about the window's centre, over the part that folding leaves.

    About the centre cosines are even and sines odd, so half a window is enough. If its length is even, each
    wave is also even or odd about the quarter, by the parity of its bin, so a quarter is enough.
    Returns waves (n_parities, 2, n_rows, n_kept), and for each row the index of its bin, or -1.
    """
    n_parities = 1 if n_times % 2 else 2
    span = n_times // n_parities
    by_parity = [[i for i, k in enumerate(bins) if k % n_parities == parity] for parity in range(n_parities)]
    places = np.full((n_parities, max(map(len, by_parity))), -1)
    for row, indices in zip(places, by_parity, strict=True):
        row[: len(indices)] = indices
    half_steps = np.array(bins)[places][..., None] * (2 * np.arange((span + 1) // 2) - (n_times - 1))
    angles = np.pi / n_times * (half_steps % (2 * n_times))
    waves = np.stack([np.cos(angles), -np.sin(angles)], axis=1)
    if span % 2:
        waves[..., -1] /= 2  # the middle sample is folded onto itself
    return waves, places


@kernel
def _fourier_spectra(
    windows: FloatArray, tapers: FloatArray, waves: FloatArray, places: IntArray, out: FloatArray
) -> None:
    n_observations, n_channels, n_times = windows.shape
    n_parities, _, n_rows, n_kept = waves.shape
    folded = np.empty((n_parities, 2, n_observations, n_kept))
    product = np.empty((n_rows, n_observations))
    # Unsigned indices spare the test for negative ones, which would stop these loops being vectorised.
    last, half = np.uint64(n_times - 1), np.uint64(n_times // 2)
    for channel in range(n_channels):
        for taper in range(len(tapers)):
            w = tapers[taper]
            for i in range(n_observations):
                x = windows[i, channel]
                mean = 0.0
                for t in range(n_times):
                    mean += x[t]
                mean /= n_times
                if n_parities == 1:
                    for u in range(np.uint64(n_kept)):
                        first, mirrored = (x[u] - mean) * w[u], (x[last - u] - mean) * w[last - u]
                        folded[0, 0, i, u], folded[0, 1, i, u] = first + mirrored, first - mirrored
                    continue
                for u in range(np.uint64(n_kept)):
                    a, d = (x[u] - mean) * w[u], (x[last - u] - mean) * w[last - u]
                    b = (x[last - half - u] - mean) * w[last - half - u]
                    c = (x[half + u] - mean) * w[half + u]
                    folded[0, 0, i, u], folded[1, 0, i, u] = (a + d) + (b + c), (a + d) - (b + c)
                    folded[0, 1, i, u], folded[1, 1, i, u] = (a - d) - (b - c), (a - d) + (b - c)
            for parity in range(n_parities):
                for part in range(2):
                    np.dot(waves[parity, part], folded[parity, part].T, product)
                    for row in range(n_rows):
                        place = places[parity, row]
                        for i in range(n_observations if place >= 0 else 0):
                            out[channel, place, taper, part, i] = product[row, i]
