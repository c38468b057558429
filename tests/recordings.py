"""Small recordings for tests, and ways to save them."""

import mne
import numpy as np

from fcml.datasets import simulate_resting

NAMES = [
    "Fp1",
    "Fp2",
    "F3",
    "F4",
    "C3",
    "C4",
    "P3",
    "P4",
    "O1",
    "O2",
    "F7",
    "F8",
    "T7",
    "T8",
    "P7",
    "P8",
    "Fz",
    "Cz",
    "Pz",
]
UNCLEANED = {"clean.highpass": None, "clean.notch": None, "clean.reference": "recorded"}


def signal(seconds=20, sfreq=128, seed=0):
    """Simulated EEG of shape (19, n_times), in volts."""
    return np.hstack(simulate_resting({"one": 1}, n_epochs=seconds, sfreq=sfreq, random_state=seed).X[0])


def as_raw(data, names=NAMES, sfreq=128, marks=(), bads=()):
    raw = mne.io.RawArray(data, mne.create_info(list(names), sfreq, "eeg"))
    for mark in marks:
        raw.annotations.append(*mark)
    raw.info["bads"] = list(bads)
    return raw


def save(path, data, **options):
    raw = as_raw(data, **options)
    if path.suffix == ".fif":
        raw.save(path, fmt="double", overwrite=True, verbose="error")
    else:
        mne.export.export_raw(path, raw, overwrite=True, verbose="error")
    return path
