"""The sensitivity that a threshold from inner folds reaches on new people, in simulated cohorts."""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd

from experiments.common import markdown
from fcml.classifiers import ridge_logistic, wilcoxon_knn, wilcoxon_svm
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fitting import predict_folds

MODELS = {"ridge": ridge_logistic(), "SVM": wilcoxon_svm(), "k-NN": wilcoxon_knn()}
N_NEW = 100


def reached(model: str, n_each: int, effect: float, seed: int, **wish: float) -> tuple[float, float]:
    """Train on `n_each` patients and as many controls, and give the sensitivity and specificity on new people.

    Of 100 columns, 10 rise by `effect` in patients.
    """
    y = np.concatenate([np.repeat([1, 0], n_each), np.repeat([1, 0], N_NEW)])
    X = np.random.default_rng(seed).normal(size=(len(y), 100)) + effect * np.outer(y, np.arange(100) < 10)
    split = np.split(np.arange(len(y)), [2 * n_each])
    experiment = experiment_from_arrays(MODELS[model], X, y, cv=[tuple(split)], control=0, **wish)
    found = predict_folds(experiment.learner, experiment.folds.folds)
    is_ill = y[found.person] == 1
    return found.predicted[is_ill].mean(), 1 - found.predicted[~is_ill].mean()


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200)
    seeds, rows = range(parser.parse_args(argv).cohorts), []
    for model in MODELS:
        for n_each in (15, 40):
            row = {"classifier": model, "patients": n_each}
            for name, effect in {"noise": 0.0, "an effect": 0.8}.items():
                rates = np.array([reached(model, n_each, effect, seed, min_sensitivity=0.9)[0] for seed in seeds])
                row[name] = f"{rates.mean():.1%} ({np.quantile(rates, 0.1):.0%})"
            rows.append(row)
    print(f"Asking for 90%, the mean and the 10th percentile of {len(seeds)} simulated cohorts:")
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
