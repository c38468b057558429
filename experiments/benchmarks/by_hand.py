"""The recipe coherence-pca on AD against controls, wired carefully from MNE, mne-connectivity and scikit-learn."""

import sys
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from mne_connectivity import spectral_connectivity_epochs
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import RepeatedStratifiedKFold, cross_validate
from sklearn.pipeline import make_pipeline

LOW, HIGH = (1, 4, 8, 13, 13, 18, 24), (3, 7, 12, 29, 17, 23, 29)


def coherence(path: Path) -> np.ndarray:
    raw = mne.io.read_raw(path, preload=True)
    raw.annotations.rename(dict.fromkeys(set(raw.annotations.description) & {"boundary"}, "BAD_boundary"))
    raw.filter(1, None, skip_by_annotation="BAD_boundary").set_eeg_reference("average")
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True)
    found = spectral_connectivity_epochs(epochs, method="coh", mode="fourier", fmin=1, fmax=29)
    freqs, squared = (np.round(found.freqs), found.get_data("dense")[np.tril_indices(len(raw.ch_names), -1)] ** 2)
    return np.concatenate(
        [squared[:, (freqs >= low) & (freqs <= high)].mean(axis=1) for low, high in zip(LOW, HIGH, strict=True)]
    )


def main(root: Path) -> None:
    mne.set_log_level("error")
    people = pd.read_csv(root / "participants.tsv", sep="\t").query("Group != 'F'")
    X = np.array([coherence(next(root.glob(f"{name}/eeg/*_eeg.[es][de][ft]"))) for name in people["participant_id"]])
    model = make_pipeline(PCA(0.99), LogisticRegression(C=1000, class_weight="balanced", max_iter=10_000))
    folds = RepeatedStratifiedKFold(n_splits=5, n_repeats=10, random_state=0)
    scores = cross_validate(
        model, X, people["Group"].to_numpy(object), cv=folds, scoring=["balanced_accuracy", "roc_auc"]
    )
    print(f"balanced_accuracy {scores['test_balanced_accuracy'].mean():.3f}\nauc {scores['test_roc_auc'].mean():.3f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
