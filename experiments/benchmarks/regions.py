"""Coherence over the lobes, beside mne-connectivity's matrix averaged in blocks."""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import mne_connectivity
import numpy as np

from experiments.benchmarks.features import QUIET, Case, largest
from fcml import features
from fcml.channels import CLINICAL_19

SFREQ = 128
# These are the places of the frontal, central, temporal, parietal and occipital channels among the clinical 19.
LOBES = [[0, 1, 2, 3, 10, 11, 16], [4, 5, 17], [12, 13, 14, 15], [6, 7, 18], [8, 9]]


def _by_peer(epochs: np.ndarray) -> list[float]:
    found = mne_connectivity.spectral_connectivity_epochs(
        epochs, method="coh", mode="fourier", sfreq=SFREQ, fmin=8, fmax=12.5, faverage=True, **QUIET
    )
    lower = found.get_data("dense")[..., 0]
    matrix = lower + lower.T + np.diag(np.full(len(lower), np.nan))
    return [np.nanmean(matrix[np.ix_(a, b)]) for a, b in combinations_with_replacement(LOBES, 2)]


def coupling_cases() -> Iterator[Case]:
    shape = 300, len(CLINICAL_19), SFREQ
    coherence = features.SpectralConnectivity("coh", sfreq=SFREQ, ch_names=CLINICAL_19, bands={"alpha": (8, 13)})
    step = features.RegionMeans(coherence).fit([np.broadcast_to(0.0, shape)])
    yield Case(
        "Coherence over the lobes, 300 x 19 x 128, alpha",
        shape,
        "`spectral_connectivity_epochs` and NumPy",
        lambda epochs: step.transform([epochs]),
        _by_peer,
        lambda _, ours, theirs: largest(ours, theirs),
        "transforms to all 65 bins, of which 5 are used; sets up, and builds a result object",
    )
