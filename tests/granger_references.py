"""Granger causality as the textbooks write it, one pair and one frequency at a time."""

import numpy as np
from scipy.signal import detrend


def net_geweke(weights, noise, sfreq, band):
    """Of the model x[t] = sum of weights[k] @ x[t - 1 - k], plus noise of this covariance."""
    values = []
    for freq in np.arange(band[0] + 0.25, band[1], 0.5):
        turns = np.exp(-2j * np.pi * freq / sfreq * np.arange(1, len(weights) + 1))
        transfer = np.linalg.inv(np.eye(2) - np.tensordot(turns, weights, 1))
        power = np.diag(transfer @ noise @ transfer.conj().T).real
        explained = [
            (noise[i, i] - noise[i, j] ** 2 / noise[j, j]) * abs(transfer[j, i]) ** 2 for i, j in ((0, 1), (1, 0))
        ]
        values.append(np.log(power[1] / (power[1] - explained[0])) - np.log(power[0] / (power[0] - explained[1])))
    return np.mean(values)


def granger_by_yule_walker(epochs, sfreq, n_lags, band):
    """Give gc_net and gc_net_tr of (n_epochs, 2, n_times). The reversed signal gets a fit of its own."""
    n_times, nets = epochs.shape[-1], []
    tapered = detrend(epochs) * np.sin(np.pi * np.arange(1, n_times + 1) / (n_times + 1))
    for x in (tapered, tapered[..., ::-1]):
        lagged = [np.einsum("eit,ejt->ij", x[..., k:], x[..., : n_times - k]) for k in range(n_lags + 1)]
        past = np.block([[lagged[j - i] if j >= i else lagged[i - j].T for j in range(n_lags)] for i in range(n_lags)])
        present = np.hstack(lagged[1:])
        weights = present @ np.linalg.inv(past)
        noise = lagged[0] - weights @ present.T
        nets.append(net_geweke(weights.reshape(2, n_lags, 2).swapaxes(0, 1), noise, sfreq, band))
    return nets[0], nets[0] - nets[1]
