"""Granger causality beside mne-connectivity's."""

from collections.abc import Iterator

import mne_connectivity
import numpy as np

from experiments.benchmarks.features import QUIET, Case, largest, transforming
from fcml import features
from tests.granger_references import granger_by_yule_walker


def coupling_cases(n_channels: int = 19) -> Iterator[Case]:
    shape, sfreq, n_lags, band = (60, n_channels, 256), 128, 20, (8, 13)
    a, b = np.triu_indices(n_channels, 1)
    both_ways = np.r_[a, b][:, None], np.r_[b, a][:, None]
    step = features.GrangerCausality(
        ["gc_net", "gc_net_tr"], max_lag=n_lags / sfreq, sfreq=sfreq, bands={"alpha": band}
    )

    def peer(epochs: np.ndarray) -> np.ndarray:
        """It models only the bins that it is asked for, so it gets the whole spectrum."""
        with np.errstate(divide="ignore"):
            found = mne_connectivity.spectral_connectivity_epochs(
                epochs, None, ["gc", "gc_tr"], both_ways, sfreq, mode="fourier", fmin=0.0, gc_n_lags=n_lags, **QUIET
            )
        freqs = np.array(found[0].freqs)
        means = [each.get_data()[:, (freqs >= band[0]) & (freqs < band[1])].mean(axis=1) for each in found]
        net, net_reversed = (mean[: len(a)] - mean[len(a) :] for mean in means)
        return np.r_[net, net - net_reversed]

    def error(epochs: np.ndarray, ours: np.ndarray, _: np.ndarray) -> float:
        """The peer tapers otherwise, so the check is against the plain formula."""
        plain = [granger_by_yule_walker(epochs[:, pair], sfreq, n_lags, band) for pair in np.c_[a, b]]
        return largest(ours, np.transpose(plain))

    yield Case(
        f"Net and time-reversed Granger causality, {' x '.join(map(str, shape))}, {n_lags} lags",
        shape,
        "`spectral_connectivity_epochs`",
        transforming(step, shape),
        peer,
        error,
        "fits each pair four times, for two directions and two senses of time, and evaluates all 129 bins",
    )
