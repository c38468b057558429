"""Wavelets: MNE's zero-mean Morlet transform, and wavelet coherence as smoothed by Grinsted et al. (2004)."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy.fft

from fcml._support import ComplexArray, FloatArray, IntArray
from fcml.signal._bands import Bands, describe_band, membership
from fcml.signal._blocks import BLOCK_VALUES, blocks
from fcml.signal._compile import kernel
from fcml.signal._faults import is_constant

# Longer signals are transformed in pieces of about this many samples.
_LONGEST_MORLET_PIECE = 2**14
_LONGEST_COHERENCE_PIECE = 2**13

_OMEGA = 6.0
_ACROSS_SCALES = np.array([0.6, 1, 1, 1, 1, 1, 1, 1, 0.6]) / 8.2
_SCALE_REACH = len(_ACROSS_SCALES) // 2
# Signals are padded with zeros to this many deviations, where a Gaussian has fallen to 2e-8.
_PADDING = 6


def morlet_transform(epochs: FloatArray, sfreq: float, freqs: FloatArray, n_cycles: float) -> Iterator[ComplexArray]:
    """Yield the coefficients at each frequency in turn, in the shape of `epochs`, which are padded with zeros."""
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


def check_length(n_times: int, sfreq: float, lowest: float, n_cycles: float) -> None:
    seconds = n_times / sfreq
    if seconds < n_cycles / lowest - 1e-9:
        raise ValueError(
            f"{n_cycles:g} cycles at {lowest:g} Hz need {n_cycles / lowest:.3g} s of signal, but there are "
            f"{seconds:.3g} s. That fits bands from {np.ceil(n_cycles / seconds):g} Hz up, or n_cycles of "
            f"at most {seconds * lowest:.3g}; or use longer epochs."
        )


def morlet_pieces(
    n_times: int, sfreq: float, lowest: float, n_cycles: float, within: slice
) -> Iterator[tuple[slice, slice]]:
    """Cut the samples `within` a signal into `_pieces` whose margins hold the wavelet at `lowest` Hz."""
    first, last, _ = within.indices(n_times)
    return _pieces(first, last, _reach(sfreq, lowest, n_cycles), _LONGEST_MORLET_PIECE)


def _pieces(first: int, last: int, margin: int, longest: int) -> Iterator[tuple[slice, slice]]:
    """Yield the samples to transform for each piece, margins included, and the part of the result that counts."""
    for block in blocks(last - first, 1, max(longest, 4 * margin)):
        part = slice(first + block.start, first + block.stop)
        start = max(0, part.start - margin)
        yield slice(start, part.stop + margin), slice(part.start - start, part.stop - start)


def _reach(sfreq: float, freq: float, n_cycles: float) -> int:
    """Count the samples from a wavelet's centre to its end, at five deviations."""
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


def wavelet_coherence(
    signals: FloatArray, sfreq: float, freqs: FloatArray, weights: FloatArray, pairs: IntArray
) -> Iterator[FloatArray]:
    """Yield the coherence of (n_channels, n_times) in consecutive pieces (n_weights, n_pairs, n_times).

    Each row of `weights` averages over `freqs`.
    """
    scales = (_OMEGA + np.sqrt(2 + _OMEGA**2)) / (4 * np.pi * freqs) * sfreq
    means = signals.mean(axis=1, keepdims=True)
    varies = ~is_constant(signals)[:, None]
    for read, kept in _pieces(0, signals.shape[1], int(2 * _PADDING * scales[0]), _LONGEST_COHERENCE_PIECE):
        yield _coherence_of_piece((signals[:, read] - means) * varies, scales, weights, pairs)[..., kept]


def wavelet_frequencies(bands: Bands) -> tuple[FloatArray, FloatArray]:
    """List the frequencies that wavelet coherence needs for these bands, and each band's weights over them."""
    top = max(32.0, *(high for _, high in bands.values()))
    freqs = 0.5 * 2 ** (np.arange(int(12 * np.log2(top / 0.5) + 1e-9) + 1) / 12)
    weights = membership(freqs, bands) * freqs
    for (name, edges), row in zip(bands.items(), weights, strict=True):
        if not row.any():
            raise ValueError(
                f"the band {describe_band(name, edges)} holds no wavelet scale. Scales start at 0.5 Hz and lie "
                "a twelfth of an octave apart: widen it."
            )
    first, last = np.flatnonzero(weights.any(axis=0))[[0, -1]]
    needed = slice(max(0, first - _SCALE_REACH), last + _SCALE_REACH + 1)
    return freqs[needed], weights[:, needed] / weights.sum(axis=1, keepdims=True)


def _coherence_of_piece(signals: FloatArray, scales: FloatArray, weights: FloatArray, pairs: IntArray) -> FloatArray:
    n_channels, n_times = signals.shape
    groups = _filter_bank(tuple(scales.tolist()), n_times)
    coefficients = np.empty((n_channels, len(scales), n_times), complex)
    inverse_power = np.empty(coefficients.shape)
    for channel, signal in enumerate(signals):
        for rows, wavelets, gaussians in groups:
            n_fft = wavelets.shape[1]
            transform = scipy.fft.ifft(scipy.fft.fft(signal, n_fft) * wavelets, overwrite_x=True)[:, :n_times]
            coefficients[channel, rows] = transform
            spectrum = scipy.fft.rfft(transform.real**2 + transform.imag**2, n_fft) * gaussians[:, : n_fft // 2 + 1]
            inverse_power[channel, rows] = scipy.fft.irfft(spectrum, n_fft)[:, :n_times]
        power = _scale_smoother(len(scales)) @ inverse_power[channel]
        inverse_power[channel] = 1 / np.where(power > 0, power, np.inf)

    courses = np.zeros((len(pairs), len(weights), n_times))
    padded = [np.empty(wavelets.shape, complex) for _, wavelets, _ in groups]
    smoothed = np.zeros((len(scales) + 2 * _SCALE_REACH, n_times), complex)
    for course, (a, b) in zip(courses, pairs, strict=True):
        for (rows, _, gaussians), cross in zip(groups, padded, strict=True):
            _padded_cross_spectra(coefficients[a, rows], coefficients[b, rows], cross)
            spectrum = scipy.fft.fft(cross, overwrite_x=True)
            spectrum *= gaussians
            smoothed[_SCALE_REACH:][rows] = scipy.fft.ifft(spectrum, overwrite_x=True)[:, :n_times]
        _wavelet_coherence(smoothed.view(float), inverse_power[a], inverse_power[b], weights, course)
    return courses.swapaxes(0, 1)


@lru_cache(maxsize=4)
def _filter_bank(scales: tuple[float, ...], n_times: int) -> list[tuple[slice, FloatArray, ComplexArray]]:
    """Compute the spectra of the wavelets and Gaussians, in groups of scales that share a padding.

    A wavelet's normalising by the root of its scale cancels the division of each product by the scale.
    """
    groups = []
    for rows in blocks(len(scales), 1, min(12, max(1, BLOCK_VALUES // (8 * n_times)))):
        column = np.array(scales[rows])[:, None]
        n_fft = scipy.fft.next_fast_len(n_times + int(_PADDING * column[0, 0]) + 1, real=True)
        omega = 2 * np.pi * scipy.fft.fftfreq(n_fft)
        wavelets = np.exp(-0.5 * (column * omega - _OMEGA) ** 2) * (omega > 0)
        gaussians = np.exp(-0.5 * (column * omega) ** 2)
        # Tails would otherwise become subnormal numbers, which are very slow.
        wavelets[wavelets < 1e-30] = gaussians[gaussians < 1e-30] = 0
        groups.append((rows, wavelets, gaussians.astype(complex)))
    return groups


@lru_cache(maxsize=4)
def _scale_smoother(n_scales: int) -> FloatArray:
    shifts = range(-_SCALE_REACH, _SCALE_REACH + 1)
    return np.sum([w * np.eye(n_scales, k=k) for k, w in zip(shifts, _ACROSS_SCALES, strict=True)], axis=0)


@kernel
def _padded_cross_spectra(a: ComplexArray, b: ComplexArray, out: ComplexArray) -> None:
    for scale in range(len(a)):
        for t in range(a.shape[1]):
            out[scale, t] = a[scale, t] * np.conj(b[scale, t])
        out[scale, a.shape[1] :] = 0


@kernel
def _wavelet_coherence(
    cross: FloatArray, inverse_a: FloatArray, inverse_b: FloatArray, weights: FloatArray, out: FloatArray
) -> None:
    """Smooth across scales, divide by the powers, and add into bands. `cross` interleaves its two parts."""
    n_scales, n_times = inverse_a.shape
    smooth, coherence = np.empty(2 * n_times), np.empty(n_times)
    for scale in range(n_scales):
        for t in range(2 * n_times):
            total = 0.0
            for k in range(2 * _SCALE_REACH + 1):
                total += _ACROSS_SCALES[k] * cross[scale + k, t]
            smooth[t] = total
        for t in range(n_times):
            squared = smooth[2 * t] ** 2 + smooth[2 * t + 1] ** 2
            coherence[t] = min(squared * inverse_a[scale, t] * inverse_b[scale, t], 1.0)
        for band in range(len(weights)):
            weight = weights[band, scale]
            for t in range(n_times if weight > 0 else 0):
                out[band, t] += weight * coherence[t]
