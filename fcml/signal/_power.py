"""Power and cross-spectral matrices in bands, from Hann windows."""

from collections.abc import Iterator, Sequence

import numpy as np

from fcml._support import ComplexArray, FloatArray, IntArray
from fcml.signal._bands import Bands, fourier_bins
from fcml.signal._blocks import observation_blocks
from fcml.signal._fourier import Fourier
from fcml.signal._measures import safe_ratio


def band_power(stacks: Sequence[FloatArray], sfreq: float, bands: Bands, relative: bool) -> FloatArray:
    """Shape (n_bands, n_channels), from stacks of shape (n_epochs, n_windows, n_channels, n_times)."""
    n_bands, n_times = len(bands), stacks[0].shape[-1]
    if relative and len(set(bands.values())) == 1:
        # A lone band would always be all of the total.
        bands = {**bands, "1 to 30 Hz": (1.0, min(30.0, sfreq / 2))}
    bins, members = fourier_bins(bands, n_times, sfreq)
    by_bin = bin_power(stacks, bins)
    power = members[:n_bands] @ by_bin
    return safe_ratio(power, np.sum(by_bin, axis=0)) if relative else power


def bin_power(stacks: Sequence[FloatArray], bins: IntArray) -> FloatArray:
    """Welch's estimate of the variance in each bin, of shape (n_bins, n_channels)."""
    return np.asarray(sum(np.einsum("cbpo,cbpo->bc", z, z) for z in _scaled_spectra(stacks, bins)))


def power_at(stacks: Sequence[FloatArray], sfreq: float, freqs: FloatArray) -> FloatArray:
    """Shape (n_freqs, n_channels). A frequency that is no bin of these windows is interpolated between two."""
    n_times = stacks[0].shape[-1]
    places = np.minimum(np.round(freqs * n_times / sfreq, 9), n_times // 2)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    bins = np.union1d(below, above)
    power, share = bin_power(stacks, bins), (places - below)[:, None]
    return (1 - share) * power[np.searchsorted(bins, below)] + share * power[np.searchsorted(bins, above)]


def cross_spectra(stacks: Sequence[FloatArray], sfreq: float, bands: Bands) -> ComplexArray:
    """Hermitian matrices of shape (n_bands, n_channels, n_channels), with band power on the diagonal."""
    n_channels, n_times = stacks[0].shape[2:]
    bins, members = fourier_bins(bands, n_times, sfreq)
    matrices = np.zeros((len(bands), n_channels, n_channels), complex)
    for spectra in _scaled_spectra(stacks, bins):
        for matrix, held in zip(matrices, members, strict=True):
            z = (spectra[:, held, 0] + 1j * spectra[:, held, 1]).reshape(n_channels, -1)
            matrix += z @ z.conj().T
    return matrices


def _scaled_spectra(stacks: Sequence[FloatArray], bins: IntArray) -> Iterator[FloatArray]:
    """Blocks (n_channels, n_bins, 2, n_observations) whose squares sum to the variance in those bins."""
    n_channels, n_times = stacks[0].shape[2:]
    fourier = Fourier(n_times, bins)
    n_windows = sum(stack.shape[0] * stack.shape[1] for stack in stacks)
    sides = np.where(bins == 0, 1, 2)
    scale = np.sqrt(sides / (n_windows * n_times * np.sum(fourier.tapers**2)))[:, None, None]
    for stack in stacks:
        for part in observation_blocks(stack, n_channels * max(fourier.values_per_channel, n_times)):
            yield fourier(part)[:, :, 0] * scale
