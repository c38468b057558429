"""Convolution with MNE's zero-mean Morlet wavelets: zero-padded, and of the input's length."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.fft

from fcml._support import ComplexArray, FloatArray
from fcml.signal._blocks import blocks
from fcml.signal._quality import is_constant

_LONGEST_PIECE = 2**14


def check_length(n_times: int, sfreq: float, lowest: float, n_cycles: float) -> None:
    seconds = n_times / sfreq
    if seconds < n_cycles / lowest - 1e-9:
        raise ValueError(
            f"{n_cycles:g} cycles at {lowest:g} Hz need {n_cycles / lowest:.3g} s of signal, but there are "
            f"{seconds:.3g} s. That fits bands from {np.ceil(n_cycles / seconds):g} Hz up, or n_cycles of "
            f"at most {seconds * lowest:.3g}; or use longer epochs."
        )


def morlet_transform(epochs: FloatArray, sfreq: float, freqs: FloatArray, n_cycles: float) -> Iterator[ComplexArray]:
    """The coefficients at each frequency in turn, each of the shape of `epochs`."""
    n_times = epochs.shape[-1]
    constant = is_constant(epochs)
    n_fft, spectrum = 0, np.empty(0, complex)
    for freq in freqs:
        # Higher frequencies need less padding; a new forward transform pays once it saves a tenth.
        needed = n_times + min(_reach(sfreq, freq, n_cycles), n_times - 1)
        if not 0.9 * n_fft < (length := scipy.fft.next_fast_len(needed, real=True)) <= n_fft:
            n_fft, spectrum = length, scipy.fft.fft(epochs, length)
            spectrum[constant] = 0
        filtered = spectrum * _wavelet_spectrum(sfreq, float(freq), n_cycles, n_times, n_fft)
        yield scipy.fft.ifft(filtered, overwrite_x=True)[..., :n_times]


def pieces(
    n_times: int, sfreq: float, lowest: float, n_cycles: float, within: slice = slice(None)
) -> Iterator[tuple[slice, slice]]:
    """A long signal in pieces with margins: what to transform, and which part of the result counts."""
    margin = _reach(sfreq, lowest, n_cycles)
    first, last, _ = within.indices(n_times)
    for block in blocks(last - first, 1, max(_LONGEST_PIECE, 4 * margin)):
        part = slice(first + block.start, first + block.stop)
        start = max(0, part.start - margin)
        yield slice(start, part.stop + margin), slice(part.start - start, part.stop - start)


def _reach(sfreq: float, freq: float, n_cycles: float) -> int:
    """Samples from a wavelet's centre to its end, at five deviations."""
    return int(np.ceil(5.0 * (n_cycles / (2.0 * np.pi * freq)) / (1.0 / sfreq))) - 1


@lru_cache(maxsize=256)
def _wavelet_spectrum(sfreq: float, freq: float, n_cycles: float, n_times: int, n_fft: int) -> ComplexArray:
    reach = _reach(sfreq, freq, n_cycles)
    lags = np.arange(-reach, reach + 1)
    times, deviation = lags / sfreq, n_cycles / (2 * np.pi * freq)
    oscillation = np.exp(2j * np.pi * freq * times) - np.exp(-(n_cycles**2) / 2)
    wavelet = oscillation * np.exp(-(times**2) / (2 * deviation**2))
    wavelet *= np.sqrt(2) / np.linalg.norm(wavelet)
    # Lags beyond the signal's length never meet it.
    meets = np.abs(lags) < n_times
    centred = np.zeros(n_fft, complex)
    centred[lags[meets]] = wavelet[meets]
    return scipy.fft.fft(centred)
