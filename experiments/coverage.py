"""Do intervals hold the truth, and are p-values and the audit quiet when they should be? All data is simulated."""

import argparse
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score
from sklearn.pipeline import make_pipeline

import fcml
from experiments.common import markdown
from fcml.datasets import simulate_resting
from fcml.features import SpectralConnectivity

SIZES = {"balanced": (25, 25), "4:1": (40, 10)}
# The distance between the classes' means, in standard deviations, spread over 20 columns.
EFFECTS = {"none": 0.0, "moderate": 1.5}
SCHEMES = ("10x5", "5", "loo", "splits:50:5")
# Seeds below this were seen while the widening of intervals was set, so they cannot test it.
FIRST_SEED = 800
MODEL = LogisticRegression(C=0.05, class_weight="balanced")


def draw(rng: np.random.Generator, sizes: Sequence[int], effect: float) -> tuple[np.ndarray, np.ndarray]:
    y = np.repeat([0, 1], sizes)
    return rng.normal(size=(len(y), 20)) + effect / np.sqrt(20) * y[:, None], y


def one_cohort(
    seed: int, sizes: Sequence[int], effect: float, schemes: Sequence[str], n_permutations: int
) -> dict[str, float]:
    """The truth is the balanced accuracy, on 10,000 new people, of the model fitted to the whole cohort."""
    rng = np.random.default_rng(seed)
    (X, y), (new, new_y) = draw(rng, sizes, effect), draw(rng, (5000, 5000), effect)
    truth = balanced_accuracy_score(new_y, MODEL.fit(X, y).predict(new)) if effect else 0.5
    outcome = {"true balanced accuracy": truth}
    for scheme in schemes:
        _, low, high = fcml.evaluate(MODEL, X, y, cv=scheme, random_state=seed).metrics.loc["balanced_accuracy"]
        outcome[f"held, {scheme}"] = low <= truth <= high
    if not effect:
        outcome["p < 0.05"] = (
            fcml.evaluate(MODEL, X, y, cv=5, n_permutations=n_permutations, random_state=seed).p_value < 0.05
        )
    return outcome


def coverage(
    n_cohorts: int, schemes: Sequence[str] = SCHEMES, n_permutations: int = 49, n_jobs: int = 1
) -> pd.DataFrame:
    rows = []
    for index, (balance, effect) in enumerate(product(SIZES, EFFECTS)):
        seeds = range(FIRST_SEED + index * n_cohorts, FIRST_SEED + (index + 1) * n_cohorts)
        outcomes = Parallel(n_jobs)(
            delayed(one_cohort)(seed, SIZES[balance], EFFECTS[effect], schemes, n_permutations) for seed in seeds
        )
        rows.append({"classes": balance, "effect": effect, **pd.DataFrame(outcomes).mean()})
    return pd.DataFrame(rows)


def alarms(seed: int) -> list[str]:
    """On a clean cohort with an effect, lengths that vary by person, and age, sex and site that bear on nothing."""
    rng = np.random.default_rng(seed)
    cohort = simulate_resting({"control": 20, "AD": 20}, n_epochs=20, random_state=seed)
    X = [epochs[: rng.integers(12, 21)] for epochs in cohort.X]
    model = make_pipeline(SpectralConnectivity(sfreq=cohort.sfreq), MODEL)
    return fcml.evaluate(
        model, X, cohort.y, cv=2, covariates=cohort.table[["age", "sex"]], sites=rng.integers(2, size=40)
    ).warnings


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200, help="for each row")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(argv)
    print(markdown(coverage(options.cohorts, n_jobs=options.jobs).astype(object).fillna("")), flush=True)
    found = Parallel(options.jobs)(delayed(alarms)(seed) for seed in range(options.cohorts))
    causes = pd.Series([" ".join(warning.split()[:2]) for warnings in found for warning in warnings]).value_counts()
    print(f"The audit raised something on {sum(map(bool, found))} of {len(found)} clean cohorts: {causes.to_dict()}")


if __name__ == "__main__":
    main()
