"""Do intervals hold the truth, and are p-values and the audit quiet when they should be? All data is simulated."""

import argparse
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import ndtr
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import fcml
from experiments.common import markdown
from fcml.datasets import simulate_resting
from fcml.features import SpectralConnectivity

SIZES = {"balanced": (25, 25), "4:1": (40, 10)}
# The distance between the classes' means, in standard deviations, for each number of columns. It is spread over all.
EFFECTS = {"none": {20: 0.0, 200: 0.0}, "moderate": {20: 1.5, 200: 2.5}}
SCHEMES = ("10x5", "5", "loo", "splits:50:5")
METRICS = ("balanced_accuracy", "auc", "sensitivity", "specificity")
# Seeds below this were seen while the widening of intervals was set, so they cannot test it.
FIRST_SEED = 800
MODEL = LogisticRegression(C=0.05, class_weight="balanced")


def draw(
    rng: np.random.Generator, sizes: Sequence[int], effect: float, n_columns: int
) -> tuple[np.ndarray, np.ndarray]:
    y = np.repeat([0, 1], sizes)
    return rng.normal(size=(len(y), n_columns)) + effect / np.sqrt(n_columns) * y[:, None], y


def true_scores(model: LogisticRegression, effect: float) -> dict[str, float]:
    """Exact, since a linear score of new people is normal in each class."""
    weights = model.coef_[0]
    size = np.linalg.norm(weights)
    healthy, ill = (
        model.intercept_[0] / size,
        (model.intercept_[0] + effect * weights.sum() / np.sqrt(len(weights))) / size,
    )
    rates = {"auc": ndtr((ill - healthy) / np.sqrt(2)), "sensitivity": ndtr(ill), "specificity": ndtr(-healthy)}
    return rates | {"balanced_accuracy": (rates["sensitivity"] + rates["specificity"]) / 2}


def one_cohort(
    seed: int, sizes: Sequence[int], effect: float, n_columns: int, schemes: Sequence[str], n_permutations: int
) -> dict[str, float]:
    """The truth is that of the model fitted to the whole cohort, on new people."""
    X, y = draw(np.random.default_rng(seed), sizes, effect, n_columns)
    truth = true_scores(MODEL.fit(X, y), effect)
    outcome = {"true balanced accuracy": truth["balanced_accuracy"]}
    for scheme in schemes:
        found = fcml.evaluate(MODEL, X, y, cv=scheme, control=0, random_state=seed).metrics
        outcome |= {
            f"{name}, {scheme}": found.loc[name, "low"] <= truth[name] <= found.loc[name, "high"] for name in METRICS
        }
    if not effect and n_permutations:
        outcome["p < 0.05"] = (
            fcml.evaluate(MODEL, X, y, cv=5, n_permutations=n_permutations, random_state=seed).p_value < 0.05
        )
    return outcome


def coverage(
    n_cohorts: int, schemes: Sequence[str] = SCHEMES, n_permutations: int = 49, n_columns: int = 20, n_jobs: int = 1
) -> pd.DataFrame:
    rows = []
    for index, (balance, effect) in enumerate(product(SIZES, EFFECTS)):
        seeds = range(FIRST_SEED + index * n_cohorts, FIRST_SEED + (index + 1) * n_cohorts)
        design = SIZES[balance], EFFECTS[effect][n_columns], n_columns, schemes, n_permutations
        outcomes = Parallel(n_jobs)(delayed(one_cohort)(seed, *design) for seed in seeds)
        rows.append({"columns": n_columns, "classes": balance, "effect": effect, **pd.DataFrame(outcomes).mean()})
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
    parser.add_argument("--cohorts", type=int, default=100, help="for each row")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(argv)
    for table in (
        coverage(options.cohorts, n_jobs=options.jobs),
        coverage(options.cohorts, SCHEMES[:2], 0, 200, options.jobs),
    ):
        print(markdown(table.astype(object).fillna("")), flush=True)
    found = Parallel(options.jobs)(delayed(alarms)(seed) for seed in range(options.cohorts))
    causes = pd.Series([" ".join(warning.split()[:2]) for warnings in found for warning in warnings]).value_counts()
    print(f"The audit raised something on {sum(map(bool, found))} of {len(found)} clean cohorts: {causes.to_dict()}")


if __name__ == "__main__":
    main()
