"""Each usual leak beside the right protocol, on noise and on real recordings."""

import argparse
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from imblearn.over_sampling import SMOTE
from imblearn.pipeline import make_pipeline as make_resampling_pipeline
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import fcml
from experiments.common import markdown
from fcml.classifiers import ridge_logistic, wilcoxon_svm
from fcml.features import SpectralConnectivity, TimeVaryingPAC, equalize_epochs
from fcml.selection import WilcoxonSelector

ADHD_CHANNELS = "Fp1,Fp2,F3,F4,C3,C4,P3,P4,O1,O2,F7,F8,T7,T8,P7,P8,Fz,Cz,Pz"


def honest(model: Any, X: Any, y: Any, **options: Any) -> float:
    return float(fcml.evaluate(model, X, y, **{"cv": 5} | options).metrics.loc["balanced_accuracy", "estimate"])


def by_rows(model: Any, X: Any, y: Any) -> float:
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    return float(cross_val_score(model, X, y, cv=folds, scoring="balanced_accuracy").mean())


def ranking(X: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    return honest(wilcoxon_svm(), WilcoxonSelector().fit_transform(X, y), y, cv="loo"), honest(
        wilcoxon_svm(), X, y, cv="loo"
    )


def smote(X: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    leaky = by_rows(make_pipeline(StandardScaler(), SVC()), *SMOTE(random_state=0).fit_resample(X, y))
    return leaky, honest(make_resampling_pipeline(SMOTE(random_state=0), StandardScaler(), SVC()), X, y)


def epochs_as_rows(tables: Sequence[np.ndarray], y: np.ndarray) -> tuple[float, float]:
    groups, model = (
        np.repeat(np.arange(len(y)), [len(table) for table in tables]),
        make_pipeline(StandardScaler(), KNeighborsClassifier()),
    )
    return by_rows(model, np.vstack(tables), y[groups]), honest(model, np.vstack(tables), y[groups], groups=groups)


def lengths(X: Sequence[Any], y: np.ndarray) -> tuple[float, float]:
    model = make_pipeline(SpectralConnectivity("wpli", sfreq=128), ridge_logistic())
    return honest(model, X, y, cv=None), honest(model, equalize_epochs(X), y, cv=None)


def segments(X: Sequence[Any], y: np.ndarray, cv: int | None = None) -> tuple[float, float]:
    whole, in_runs = (
        honest(make_pipeline(SpectralConnectivity("wpli", segment_size=size, sfreq=128), ridge_logistic()), X, y, cv=cv)
        for size in (None, 7)
    )
    return whole, in_runs


def on_noise(seed: int) -> Iterator[tuple[str, str, float, float]]:
    rng, two = np.random.default_rng(seed), np.repeat([0, 1], 20)
    yield (
        "Ranking before the folds",
        "noise, 25 v 15 people x 1,050",
        *ranking(rng.random((40, 1050)), np.repeat([0, 1], [25, 15])),
    )
    yield (
        "SMOTE before the folds",
        "noise, 80 v 12 people x 100",
        *smote(rng.normal(size=(92, 100)), np.repeat([0, 1], [80, 12])),
    )
    tables = rng.normal(size=(40, 1, 30)) + rng.normal(0, 0.5, (40, 20, 30))
    yield "Folds over epochs", "noise, 40 people x 20 rows", *epochs_as_rows(list(tables), two)
    unequal = [rng.normal(size=(30 + 15 * label, 8, 128)) for label in two]
    yield "Unequal lengths", "noise, 30 v 45 epochs", *lengths(unequal, two)
    yield "Unequal lengths", "the same, mended by segments of 7", *segments(unequal, two)


def on_recordings(data: Path) -> Iterator[tuple[str, str, float, float]]:
    erp = fcml.read_cohort(data / "alcohol-erp/cohort.csv", label="group", recipe="tvpac-svm")
    yield (
        "Ranking before the folds",
        "alcohol-erp, TV-PAC at Pz",
        *ranking(TimeVaryingPAC("Pz").fit_transform(erp.X), erp.y),
    )
    dementia = fcml.read_cohort(data / "ds004504", label="Group", recipe="coherence-pca")
    X, has_ftd = list(dementia.X), dementia.y == "F"
    yield (
        "SMOTE before the folds",
        "ds004504, coherence, FTD v the rest",
        *smote(SpectralConnectivity().fit_transform(X), has_ftd),
    )
    kept = [sample for sample, ftd in zip(X, has_ftd, strict=True) if not ftd]
    tables = [
        SpectralConnectivity().fit_transform([sample[start : start + 10] for start in range(0, 160, 10)])
        for sample in kept
    ]
    yield (
        "Folds over epochs",
        "ds004504, coherence of each 10 s, AD v control",
        *epochs_as_rows(tables, dementia.y[~has_ftd]),
    )
    adhd = fcml.read_cohort(
        data / "adhd/cohort.csv", label="group", recipe="band-power", sfreq=128, channels=ADHD_CHANNELS
    )
    yield "Unequal lengths", "adhd, wPLI", *lengths(list(adhd.X), adhd.y)


def table(n_seeds: int, data: Path | None) -> pd.DataFrame:
    rows = [row for seed in range(n_seeds) for row in on_noise(seed)] + (
        [] if data is None else list(on_recordings(data))
    )
    scores = pd.DataFrame(rows, columns=["leak", "data", "with the leak", "done right"])
    return scores.groupby(["leak", "data"], sort=False, as_index=False).mean().round(2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, default=os.environ.get("FCML_DATA"), help="holds ds004504, adhd and alcohol-erp"
    )
    print(markdown(table(50, parser.parse_args().data)))
