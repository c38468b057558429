"""Slow, plain statements of each formula, sharing no code with the package."""

from itertools import combinations

import numpy as np
from mne.time_frequency import morlet
from scipy import signal, stats

MEASURES = ["coh", "coh2", "imcoh", "imcoh_abs", "wpli", "plv", "ciplv", "ppc", "pli", "wpli2_debiased"]


def measure(name, cross, power_a, power_b):
    """Over the first axis."""
    n, lag, unit = len(cross), cross.imag, cross / np.abs(cross)
    coherency = cross.mean(0) / np.sqrt(power_a.mean(0) * power_b.mean(0))
    return {
        "coh": lambda: np.abs(coherency),
        "coh2": lambda: np.abs(coherency) ** 2,
        "imcoh": lambda: coherency.imag,
        "imcoh_abs": lambda: np.abs(coherency.imag),
        "wpli": lambda: np.abs(lag.sum(0)) / np.abs(lag).sum(0),
        "plv": lambda: np.abs(unit.mean(0)),
        "ciplv": lambda: np.abs(unit.mean(0).imag) / np.sqrt(1 - unit.mean(0).real ** 2),
        "ppc": lambda: (np.abs(unit.sum(0)) ** 2 - n) / (n * (n - 1)),
        "pli": lambda: np.abs(np.sign(lag).mean(0)),
        "wpli2_debiased": lambda: (lag.sum(0) ** 2 - (lag**2).sum(0)) / (np.abs(lag).sum(0) ** 2 - (lag**2).sum(0)),
    }[name]()


def of_coefficients(name, a, b):
    return measure(name, a * b.conj(), np.abs(a) ** 2, np.abs(b) ** 2)


def hann_spectra(windows):
    centred = windows - windows.mean(-1, keepdims=True)
    return np.fft.rfft(centred * signal.windows.hann(windows.shape[-1]))


def morlet_coefficients(epochs, sfreq, freqs, n_cycles):
    """(n_epochs, n_channels, n_freqs, n_times), by direct convolution with MNE's wavelets."""
    wavelets = morlet(sfreq, freqs, n_cycles, zero_mean=True)
    return np.stack([signal.fftconvolve(epochs, w[None, None], "same", axes=-1) for w in wavelets], axis=2)


def band_pass(x, band, sfreq):
    return signal.sosfiltfilt(signal.butter(3, band, "bandpass", fs=sfreq, output="sos"), x)


def tvpac(trials, sfreq, bands, window, n_windows):
    rows = []
    for low, high in combinations(bands, 2):
        phase = np.angle(signal.hilbert(band_pass(trials.ravel(), low, sfreq)))
        envelope = np.abs(signal.hilbert(band_pass(trials.ravel(), high, sfreq)))
        difference = (phase - np.angle(signal.hilbert(band_pass(envelope, low, sfreq)))).reshape(trials.shape)
        edges = [round(k * window * sfreq) for k in range(n_windows + 1)]
        rows += [abs(np.exp(1j * difference[:, edges[k] : edges[k + 1]]).mean()) for k in range(n_windows)]
    return np.array(rows)


def wavelet_coherence(a, b, sfreq, bands):
    """(n_bands, n_times), by convolution in time."""
    freqs = 0.5 * 2 ** (np.arange(73) / 12)
    scales = (6 + np.sqrt(38)) / (4 * np.pi * freqs)
    lags = np.arange(-len(a) + 1, len(a)) / sfreq

    def transform(x):
        wavelets = [np.exp(6j * lags / s - (lags / s) ** 2 / 2) / np.sqrt(s) for s in scales]
        return np.array([signal.fftconvolve(x - x.mean(), wavelet, "same") for wavelet in wavelets])

    def smooth(values):
        gaussians = [stats.norm.pdf(lags, scale=s) / sfreq for s in scales]
        in_time = [signal.fftconvolve(v / s, g, "same") for v, s, g in zip(values, scales, gaussians, strict=True)]
        return signal.convolve2d(in_time, np.array([[0.6, 1, 1, 1, 1, 1, 1, 1, 0.6]]).T / 8.2, "same")

    wa, wb = transform(a), transform(b)
    coherence = np.abs(smooth(wa * wb.conj())) ** 2 / (smooth(np.abs(wa) ** 2) * smooth(np.abs(wb) ** 2))
    weights = [freqs * (freqs >= low) * (freqs < high) for low, high in bands]
    return np.array([np.average(coherence, axis=0, weights=w) for w in weights])


def rank_sum_z(table, in_class):
    n, n_in = len(table), in_class.sum()
    ranks = stats.rankdata(table, axis=0)
    variance = n_in * (n - n_in) * (n + 1) / 12 * np.array([stats.tiecorrect(column) for column in ranks.T])
    return np.abs(ranks[in_class].sum(0) - n_in * (n + 1) / 2) / np.sqrt(np.where(variance > 0, variance, np.inf))
