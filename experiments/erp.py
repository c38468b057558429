"""The erp recipe beside pyRiemann's xDAWN on the same folds, and on groups that differ only in their trial counts."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import numpy as np
import pandas as pd
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import fcml
from experiments.common import markdown, scores
from fcml.datasets import simulate_oddball
from fcml.recipes import make_estimator

# pyRiemann's shrinkage and ranks are worked out for values near 1.
MICROVOLTS = 1e6


class XdawnTangent(ClassifierMixin, BaseEstimator):
    """Classifies single trials by their owner's label, and gives a person the mean of their trials' probabilities."""

    def fit(self, X: Sequence[Any], y: Any) -> Self:
        # An average reference costs the channels one rank, so the covariances are shrunk.
        covariances = XdawnCovariances(nfilter=4, estimator="oas", xdawn_estimator="oas")
        self.model_ = make_pipeline(covariances, TangentSpace(), LogisticRegression(class_weight="balanced"))
        self.model_.fit(MICROVOLTS * np.concatenate(list(X)), np.repeat(y, [len(trials) for trials in X]))
        self.classes_ = self.model_.classes_
        return self

    def predict_proba(self, X: Sequence[Any]) -> Any:
        return np.array([self.model_.predict_proba(MICROVOLTS * trials).mean(axis=0) for trials in X])

    def predict(self, X: Sequence[Any]) -> Any:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


def beside_xdawn(table: Path, label: str, cv: str) -> pd.DataFrame:
    """Score both on the trials that the recipe cleans. The same people and seed give the same folds."""
    cohort = fcml.read_cohort(table, label=label, recipe="erp")
    trials = [epochs.get_data() for epochs in cohort.X]
    models = {"erp": make_estimator("erp", cohort), "xDAWN, tangent space": XdawnTangent()}
    results = {
        name: fcml.evaluate(model, trials, cohort.y, groups=cohort.groups, cv=cv) for name, model in models.items()
    }
    return pd.DataFrame([{"model": name, **scores(result)} for name, result in results.items()])


def unequal_counts(seed: int, n_people: int, counts: tuple[int, int], cv: str) -> pd.Series:
    """Score the recipe on two simulated groups that are alike but for their `counts` of trials."""
    simulated = simulate_oddball(n_people, p300=0.6, effect=0, n_trials=max(counts), random_state=seed)
    simulated.X[:] = [
        trials[: counts[int(label != "control")]] for trials, label in zip(simulated.X, simulated.y, strict=True)
    ]
    with TemporaryDirectory() as folder:
        result = fcml.workflows.evaluate(
            simulated.write(folder),
            label="group",
            recipe="erp",
            cv=cv,
            settings={"epochs.conditions": "target"},
            no_cache=True,
        )
    return result.metrics.loc[["balanced_accuracy", "auc"], "estimate"]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohort", nargs="?", type=Path, help="a table of files; without it, trial counts are simulated")
    parser.add_argument("--label", default="group")
    parser.add_argument("--cv", default="10x5")
    parser.add_argument("--cohorts", type=int, default=10, help="the number of simulated cohorts")
    options = parser.parse_args(argv)
    if options.cohort is not None:
        print(markdown(beside_xdawn(options.cohort, options.label, options.cv)))
        return
    print("The data is simulated: 20 people with 60 trials, and 20 with 15.\n")
    found = pd.DataFrame([unequal_counts(seed, 20, (60, 15), "5") for seed in range(options.cohorts)])
    print(markdown(found.agg(["mean", "min", "max"]).reset_index(names="over the cohorts")))


if __name__ == "__main__":
    main()
