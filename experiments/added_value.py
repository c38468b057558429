"""How often the test of what the EEG adds rejects, on simulated cohorts whose EEG mirrors age."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from experiments.common import markdown
from fcml.classifiers import ridge_logistic, ridge_regression
from fcml.evaluation._added_value import clinical_predictions, gain_of
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fitting import FoldLog, predict_folds


@dataclass(frozen=True)
class Setting:
    """Of 300 columns of noise, 30 gain `mirror` times age, and 30 others gain `effect` in patients."""

    effect: float = 0.0
    mirror: float = 0.6
    n_people: int = 120
    share_of_patients: float = 0.5
    n_classes: int = 2
    is_score: bool = False
    is_curved: bool = False
    n_useless: int = 0

    def cohort(self, seed: int) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
        rng, n = np.random.default_rng(seed), self.n_people
        y = np.where(np.arange(n) < self.share_of_patients * n, 1 + np.arange(n) % (self.n_classes - 1), 0)
        y = rng.normal(scale=0.5, size=n) if self.is_score else y
        age = rng.normal(size=n) + 1.2 * y
        X = rng.normal(size=(n, 300))
        X[:, :30] += self.mirror * age[:, None]
        X[:, 30:60] += self.effect * y[:, None]
        useless = {f"noise {number}": rng.normal(size=n) for number in range(self.n_useless)}
        return X, y, pd.DataFrame({"age": np.exp(age) if self.is_curved else age, **useless})

    def added_value(self, seed: int, cv: str | None) -> dict[str, float]:
        """Do as `fcml.evaluate` does, without the intervals of the single models, which take most of its time."""
        X, y, predictors = self.cohort(seed)
        model, metric = (ridge_regression(), "r2") if self.is_score else (ridge_logistic(), "auc")
        experiment = experiment_from_arrays(model, X, y, predictors=predictors, cv=cv, random_state=seed)
        learner, design, log = experiment.learner, experiment.design, FoldLog()
        both = predict_folds(learner, design.folds.folds, log=log)
        eeg = log.before_stages
        models = {"clinical": clinical_predictions(learner, design, eeg), "eeg": eeg, "both": both}
        scores = {name: design.target.metrics(each, design.folds.partitions) for name, each in models.items()}
        return {name: each.estimates()[metric] for name, each in scores.items()} | dict(gain_of(design, **models))


SETTINGS = {
    "mirrors age": Setting(),
    "effect 0.4": Setting(effect=0.4),
    "noise": Setting(mirror=0),
    "score": Setting(is_score=True),
    "score with an effect": Setting(effect=0.4, is_score=True),
    "unequal classes": Setting(share_of_patients=0.2),
    "three classes": Setting(share_of_patients=2 / 3, n_classes=3),
    "curved age": Setting(is_curved=True),
    "20 useless predictors": Setting(n_useless=20),
}


def rates(setting: Setting, n_cohorts: int, cv: str | None) -> dict[str, float]:
    """Give the mean of each estimate, how often the gain's interval holds its mean, and how often the test rejects."""
    found = pd.DataFrame([setting.added_value(seed, cv) for seed in range(n_cohorts)])
    holds = (found["low"] <= found["estimate"].mean()) & (found["estimate"].mean() <= found["high"])
    means = found[["clinical", "eeg", "both"]].mean()
    return {**means, "interval holds": holds.mean(), "p < 0.05": (found["p"] < 0.05).mean()}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200)
    parser.add_argument("--cv", help="by default, 10 repeats of 5 folds")
    parser.add_argument("--only", action="append", choices=SETTINGS)
    options = parser.parse_args(argv)
    rows = [
        {"setting": name, **rates(SETTINGS[name], options.cohorts, options.cv)} for name in options.only or SETTINGS
    ]
    print(f"Means and rates of {options.cohorts} simulated cohorts:\n{markdown(pd.DataFrame(rows))}")


if __name__ == "__main__":
    main()
