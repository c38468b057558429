"""Coupling between band-passed analytic signals: envelope correlation and phase-amplitude coupling."""

from itertools import combinations

import numpy as np

from fcml._support import ComplexArray, FloatArray, IntArray
from fcml.signal._blocks import BLOCK_VALUES, blocks
from fcml.signal._compile import kernel
from fcml.signal._filters import band_pass
from fcml.signal._measures import LAG_FLOOR, safe_ratio


def envelope_correlation(
    epochs: FloatArray, sfreq: float, band: tuple[float, float], pairs: IntArray, orthogonalize: bool
) -> FloatArray:
    """Correlate each pair's envelopes within each epoch, and sum over the epochs."""
    total = np.zeros(len(pairs))
    for block in blocks(len(epochs), epochs[0].size, BLOCK_VALUES // 8):
        real, imag = np.empty(epochs[block].shape), np.empty(epochs[block].shape)
        for channels in blocks(epochs.shape[1], real[:, 0].size):
            real[:, channels] = band_pass(epochs[block, channels], band, sfreq)
            imag[:, channels] = _quadrature(real[:, channels])
        _envelope_correlation(real, imag, pairs, orthogonalize, total)
    return total


@kernel
def _envelope_correlation(
    real: FloatArray, imag: FloatArray, pairs: IntArray, orthogonalize: bool, total: FloatArray
) -> None:
    """Add each epoch's correlations to `total`. This overwrites `real` and `imag` with the unit phasors."""
    n_epochs, n_channels, n = real.shape
    size = np.empty((n_channels, n))
    mean, spread = np.empty(n_channels), np.empty(n_channels)
    for epoch in range(n_epochs):
        re, im = real[epoch], imag[epoch]
        for c in range(n_channels):
            first = second = 0.0
            for t in range(n):
                value = np.sqrt(re[c, t] ** 2 + im[c, t] ** 2)
                scale = 1 / value if value > 0 else 0.0
                size[c, t], re[c, t], im[c, t] = value, re[c, t] * scale, im[c, t] * scale
                first += value
            mean[c] = first / n
            for t in range(n):
                second += (size[c, t] - mean[c]) ** 2
            spread[c] = np.sqrt(second)

        for pair in range(len(pairs)):
            a, b = pairs[pair, 0], pairs[pair, 1]
            mean_a, mean_b = mean[a], mean[b]
            if spread[a] == 0 or spread[b] == 0:
                continue
            if not orthogonalize:
                product = 0.0
                for t in range(n):
                    product += (size[a, t] - mean_a) * (size[b, t] - mean_b)
                total[pair] += product / (spread[a] * spread[b])
                continue
            # The part of a that is orthogonal to b has the size |a| |sin(phase difference)|.
            sum_a = sum_b = squares_a = squares_b = a_with_b = b_with_a = 0.0
            for t in range(n):
                sine = abs(im[a, t] * re[b, t] - re[a, t] * im[b, t])
                part_a, part_b = size[a, t] * sine, size[b, t] * sine
                sum_a += part_a
                sum_b += part_b
                squares_a += part_a**2
                squares_b += part_b**2
                a_with_b += part_a * (size[b, t] - mean_b)
                b_with_a += part_b * (size[a, t] - mean_a)
            spread_a, spread_b = squares_a - sum_a**2 / n, squares_b - sum_b**2 / n
            if sum_a > LAG_FLOOR * n * mean_a and spread_a > 0 and spread_b > 0:
                total[pair] += a_with_b / (2 * np.sqrt(spread_a) * spread[b])
                total[pair] += b_with_a / (2 * np.sqrt(spread_b) * spread[a])


def time_varying_pac(
    trials: FloatArray, sfreq: float, bands: list[tuple[float, float]], edges: IntArray, join: bool
) -> FloatArray:
    """Measure how each band's phase locks to each later band's envelope, over trials and a window's samples.

    `trials` is (n_trials, n_times), and the result (n_band_pairs, n_windows) in `combinations` order. With `join` the
    trials are filtered end to end. Without it each loses its trend, and is filtered between its mirror images.
    """
    from scipy.signal import detrend

    n_times, pad = trials.shape[1], 0 if join else trials.shape[1]
    # Taking off the first value leaves a flat trial exactly 0, and so without a phase.
    laid_out = trials.ravel() if join else np.pad(detrend(trials - trials[:, :1]), ((0, 0), (pad, pad)), "symmetric")
    signals = [_analytic(laid_out, band, sfreq) for band in bands]
    envelopes = [np.abs(signal) for signal in signals]
    phases = [_unit(signal) for signal in signals[:-1]]
    totals = np.empty((len(bands) * (len(bands) - 1) // 2, n_times), complex)
    for total, (low, high) in zip(totals, combinations(range(len(bands)), 2), strict=True):
        difference = phases[low] * _unit(_analytic(envelopes[high], bands[low], sfreq)).conj()
        total[:] = difference.reshape(len(trials), -1)[:, pad : pad + n_times].sum(axis=0)
    by_window = np.add.reduceat(totals[:, : edges[-1]], edges[:-1], axis=1)
    return np.abs(by_window) / (len(trials) * np.diff(edges))


def _unit(signal: ComplexArray) -> ComplexArray:
    return signal * safe_ratio(np.ones(1), np.abs(signal))


def _analytic(signals: FloatArray, band: tuple[float, float], sfreq: float) -> ComplexArray:
    result = np.empty(signals.shape, complex)
    result.real = band_pass(signals, band, sfreq)
    result.imag = _quadrature(result.real)
    return result


def _quadrature(signals: FloatArray) -> FloatArray:
    """Compute the imaginary part of `scipy.signal.hilbert`, by real transforms at half the cost."""
    from scipy.fft import irfft, rfft

    spectrum = rfft(signals)
    spectrum *= -1j
    return irfft(spectrum, signals.shape[-1], overwrite_x=True)
