"""Fast folds with learnt steps and with searches, beside scikit-learn's fits. The inputs are simulated."""

from collections.abc import Sequence
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, RepeatedStratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import fcml
from experiments.benchmarks.folds import Row, _row, simulated
from experiments.benchmarks.measuring import cpu_timed
from fcml.classifiers import ridge_logistic
from fcml.evaluation._evaluate import each_null_score
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fast import FastFolds
from fcml.features import CoherenceFraction, CrossSpectra, TangentSpace, WaveletCoherence
from fcml.selection import ConfoundRemover, SiteHarmonizer


def _permutations(job: str, steps: list[Any], X: Any, y: Any, n_permutations: int, **options: Any) -> Row:
    experiment = experiment_from_arrays(make_pipeline(*steps, ridge_logistic()), X, y, control=0, **options)
    list(each_null_score(experiment, 1))  # This loads whatever is loaded on first use.
    null, seconds = cpu_timed(lambda: list(each_null_score(experiment, n_permutations)))
    with patch.object(FastFolds, "of", return_value=None):
        plain, plain_seconds = cpu_timed(lambda: list(each_null_score(experiment, n_permutations)))
    if not (difference := np.abs(np.subtract(null, plain)).max()) <= 0.02:
        raise AssertionError(f"The null scores differ from those of scikit-learn's fits by {difference}.")
    job, check = f"{job}, {n_permutations} permutations", f"null scores within {difference:.1g}"
    return _row(job, "fcml without fast folds", seconds, plain_seconds, check)


def corrected(step: Any, n_permutations: int = 10) -> Row:
    (X, y), rng = simulated([36, 29], 2500), np.random.default_rng(1)
    covariates = pd.DataFrame({"age": rng.normal(70, 8, len(y)), "sex": rng.choice(["F", "M"], len(y))})
    sites = rng.permutation(len(y)) % 3
    X += rng.normal(scale=0.3, size=(3, X.shape[1]))[sites]
    job = f"`{step!r}`, then ridge, 65 x 2,500, three sites, 10 x 5-fold"
    return _permutations(job, [step], X, y, n_permutations, covariates=covariates, sites=sites)


def tangent_space(cv: str, n_permutations: int) -> Row:
    X, y = np.random.default_rng(0).normal(size=(40, 20, 19, 128)), np.arange(40) % 2
    steps = [CrossSpectra(sfreq=128), TangentSpace()]
    return _permutations(
        f"`TangentSpace`, then ridge, 40 people x 19 channels, {cv}", steps, X, y, n_permutations, cv=cv
    )


def coherence_fraction(n_permutations: int = 10) -> Row:
    X, y = np.random.default_rng(0).normal(size=(40, 1, 8, 1024)), np.arange(40) % 2
    steps = [WaveletCoherence(summary=None, sfreq=128), CoherenceFraction()]
    job = "`CoherenceFraction`, then ridge, 40 people x 8 channels, 5-fold"
    return _permutations(job, steps, X, y, n_permutations, cv=5)


def search(grid: Sequence[float], n_repeats: int = 10) -> Row:
    """fcml also audits, and gives intervals, drivers and the tuning table."""
    X, y = simulated([36, 29], 2500)
    model = GridSearchCV(ridge_logistic(), {"logisticregression__C": list(grid)}, scoring="balanced_accuracy")
    cv, chosen = RepeatedStratifiedKFold(n_splits=5, n_repeats=n_repeats, random_state=0), []

    def choice(fitted: GridSearchCV, X: Any, y: Any) -> float:
        chosen.append(fitted.best_params_["logisticregression__C"])
        return float(fitted.score(X, y))

    fcml.evaluate(model, X, y, cv=2)  # This loads whatever is loaded on first use.
    result, seconds = cpu_timed(lambda: fcml.evaluate(model, X, y, cv=cv))
    scores, peers_seconds = cpu_timed(lambda: cross_val_score(model, X, y, cv=cv, scoring=choice))
    own = result.metrics.loc["balanced_accuracy", "estimate"]
    n_same = int((result.tuning["logisticregression__C"] == chosen).sum())
    if abs(own - scores.mean()) > 0.01 or n_same < 0.9 * len(chosen):
        raise AssertionError("The score or the choices differ from scikit-learn's.")
    check = f"score {own:.3f} and {scores.mean():.3f}; the same C in {n_same} of {len(chosen)} folds"
    job = f"`GridSearchCV` over five values of `C` from {grid[0]:g} to {grid[-1]:g}, 65 x 2,500, {n_repeats} x 5-fold"
    return _row(job, "`cross_val_score`", seconds, peers_seconds, check)


def steps_table() -> pd.DataFrame:
    with threadpool_limits(1):
        rows = [corrected(step) for step in (ConfoundRemover(), SiteHarmonizer(), SiteHarmonizer(["age"]))]
        return pd.DataFrame([*rows, tangent_space("1x5", 5), tangent_space("loo", 5), coherence_fraction()])


def searches_table() -> pd.DataFrame:
    with threadpool_limits(1):
        return pd.DataFrame([search(10.0 ** np.arange(start, start + 5)) for start in (-5, -2)])
