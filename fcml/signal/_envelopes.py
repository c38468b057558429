"""Correlation of band-passed envelopes."""

import numpy as np

from fcml._support import FloatArray, IntArray
from fcml.signal._blocks import BLOCK_VALUES, blocks
from fcml.signal._compile import kernel
from fcml.signal._filters import band_pass, quadrature
from fcml.signal._pair_sums import LAG_FLOOR


def envelope_correlation(
    epochs: FloatArray, sfreq: float, band: tuple[float, float], pairs: IntArray, orthogonalize: bool
) -> FloatArray:
    """For each pair, the sum over epochs of the correlation within each."""
    total = np.zeros(len(pairs))
    for block in blocks(len(epochs), epochs[0].size, BLOCK_VALUES // 8):
        real, imag = np.empty(epochs[block].shape), np.empty(epochs[block].shape)
        for channels in blocks(epochs.shape[1], real[:, 0].size):
            real[:, channels] = band_pass(epochs[block, channels], band, sfreq)
            imag[:, channels] = quadrature(real[:, channels])
        _envelope_correlation(real, imag, pairs, orthogonalize, total)
    return total


@kernel
def _envelope_correlation(
    real: FloatArray, imag: FloatArray, pairs: IntArray, orthogonalize: bool, total: FloatArray
) -> None:
    """Overwrites `real` and `imag` with the unit phasors."""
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
