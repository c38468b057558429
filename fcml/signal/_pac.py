"""Time-varying phase-amplitude coupling."""

from itertools import combinations

import numpy as np

from fcml._support import ComplexArray, FloatArray, IntArray
from fcml.signal._filters import analytic
from fcml.signal._measures import safe_ratio


def time_varying_pac(trials: FloatArray, sfreq: float, bands: list[tuple[float, float]], edges: IntArray) -> FloatArray:
    """Locking of each band's phase to each later band's envelope, over trials and the samples of a window.

    `trials` is (n_trials, n_times), and the result (n_band_pairs, n_windows) in `combinations` order.
    """
    joined = trials.ravel()
    signals = [analytic(joined, band, sfreq) for band in bands]
    envelopes = [np.abs(signal) for signal in signals]
    phases = [_unit(signal) for signal in signals[:-1]]
    totals = np.empty((len(bands) * (len(bands) - 1) // 2, trials.shape[1]), complex)
    for total, (low, high) in zip(totals, combinations(range(len(bands)), 2), strict=True):
        difference = phases[low] * _unit(analytic(envelopes[high], bands[low], sfreq)).conj()
        total[:] = difference.reshape(trials.shape).sum(axis=0)
    by_window = np.add.reduceat(totals[:, : edges[-1]], edges[:-1], axis=1)
    return np.abs(by_window) / (len(trials) * np.diff(edges))


def _unit(signal: ComplexArray) -> ComplexArray:
    return signal * safe_ratio(np.ones(1), np.abs(signal))
