"""Eye and heart artefacts are removed by extended-infomax ICA."""

import re
import warnings

import mne
import numpy as np
from scipy.stats import kurtosis

from fcml._support import FloatArray
from fcml.channels import EYE, HEART
from fcml.cleaning._filtering import Filtered
from fcml.cleaning._layout import Layout
from fcml.cleaning._montage import read_channels
from fcml.readers import Recording
from fcml.signal import band_pass, blocks

_FRONTAL = ("Fp1", "Fp2", "Fpz", "AF7", "AF8")
_MOST_COMPONENTS = 30
_MOST_SAMPLES = 30_000
_SAMPLES_PER_WEIGHT = 5
_CORRELATION = 0.7
# Blinks and heartbeats are sparse; a frontal rhythm, which also follows Fp1, is not.
_SPARSE_KURTOSIS = 2.0


def remove_artefacts(filtered: Filtered, recording: Recording, layout: Layout, notes: list[str]) -> int:
    """Subtract the components that follow the eyes or the heart from the filtered signal, and count them."""

    def channels_of(kind: str, pattern: re.Pattern[str]) -> FloatArray:
        places = [i for i, name in enumerate(recording.names) if pattern.search(name) or kind in recording.kinds[i]]
        if not places:
            return np.empty((0, filtered.signal.shape[1]))
        return filtered.filter(np.nan_to_num(read_channels(recording, places, filtered.spans[-1][1])))

    eyes, heart = channels_of("eog", EYE), channels_of("ecg", HEART)
    if not len(heart):
        notes.append("With no ECG channel at the EEG's rate, ICA removes eye components only")
    signal, rows, sfreq = filtered.signal, filtered.working_rows(), layout.sfreq
    step = max(1, signal.shape[1] // _MOST_SAMPLES)

    def prepared(channels: FloatArray) -> FloatArray:
        # ICA needs slow drifts gone, but not the order of samples.
        return np.array([band_pass(channel, (1, min(40, sfreq / 2)), sfreq)[::step] for channel in channels])

    data = np.vstack([prepared(signal[row : row + 1]) for row in rows])
    # Frontal electrodes stand in for a missing EOG.
    is_frontal = [layout.channels[row] in _FRONTAL for row in rows]
    guides = [*prepared(heart), *(prepared(eyes) if len(eyes) else data[is_frontal])]
    if not guides:
        raise ValueError("ICA needs an EOG, ECG or frontopolar channel to tell artefacts by. Set clean.ica=false.")
    rank = np.linalg.matrix_rank(np.cov(data), hermitian=True, rtol=1e-8)
    n_components = int(min(rank, _MOST_COMPONENTS, np.sqrt(data.shape[1] / _SAMPLES_PER_WEIGHT)))
    if n_components < 3:
        raise ValueError("it has too few independent channels, or too little signal, for ICA. Set clean.ica=false.")
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        raw = mne.io.RawArray(data / data.std(), mne.create_info(len(rows), sfreq / step, "eeg"))
        ica = mne.preprocessing.ICA(n_components, method="infomax", fit_params={"extended": True}, random_state=0)
        ica.fit(raw)
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[:n_components]
    sources = unmixing @ data
    varying = [guide for guide in guides if guide.std() > 0] or np.ones((0, data.shape[1]))
    correlation = np.abs(np.nan_to_num(np.corrcoef(sources, varying)))
    follows = correlation[:n_components, n_components:].max(axis=1, initial=0) > _CORRELATION
    artefacts = np.flatnonzero(follows & (kurtosis(sources, axis=1) > _SPARSE_KURTOSIS))
    removal = np.linalg.pinv(unmixing)[:, artefacts] @ unmixing[artefacts]
    for part in blocks(signal.shape[1], len(rows)):
        signal[rows, part] -= removal @ signal[rows, part]
    return len(artefacts)
