"""Is a planted score found, is noise left alone, and how well is a real cohort's score predicted?"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import mean_absolute_error, r2_score

import fcml
from experiments.common import interval, markdown
from fcml import workflows
from fcml.classifiers import ridge_regression

N_PEOPLE, N_COLUMNS = 60, 300


def draw(rng: np.random.Generator, n_people: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """One hidden trait shows in 30 columns, and gives `share` of the score's variance."""
    trait, X = rng.normal(size=n_people), rng.normal(size=(n_people, N_COLUMNS))
    X[:, :30] += trait[:, None]
    return X, 24 + 4 * (np.sqrt(share) * trait + np.sqrt(1 - share) * rng.normal(size=n_people))


def simulated(seed: int, share: float, cv: str) -> dict[str, float]:
    """The truth is how the model fitted to the whole cohort does on 4,000 new people."""
    rng = np.random.default_rng(seed)
    (X, y), (new_X, new_y) = draw(rng, N_PEOPLE, share), draw(rng, 4000, share)
    metrics = fcml.evaluate(ridge_regression(), X, y, cv=cv, random_state=seed).metrics
    predicted = ridge_regression().fit(X, y).predict(new_X)
    truths = {"r2": r2_score(new_y, predicted), "mae": mean_absolute_error(new_y, predicted)}
    held = {f"{name} held": metrics.loc[name, "low"] <= t <= metrics.loc[name, "high"] for name, t in truths.items()}
    found = {
        "r2": metrics.loc["r2", "estimate"],
        "true r2": truths["r2"],
        "spearman": metrics.loc["spearman", "estimate"],
    }
    return found | held | {"r2 surely above 0": metrics.loc["r2", "low"] > 0}


def real(cohort: Path, classes: str) -> None:
    result = workflows.evaluate(cohort, recipe="portable", target="MMSE", label="Group", classes=classes.split(","))
    print(f"MMSE in {classes}: R² {interval(result, 'r2')}\n{result}\n", flush=True)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("ds004504", nargs="?", type=Path, help="its folder; without it, only simulated data")
    parser.add_argument("--cohorts", type=int, default=60, help="simulated, for each row")
    options = parser.parse_args(argv)
    if options.cohorts:
        rows = [
            {"planted": share, "cv": cv}
            | pd.DataFrame([simulated(seed, share, cv) for seed in range(options.cohorts)]).mean().to_dict()
            for share, cv in ((0.6, "5"), (0.0, "5"), (0.0, "loo"))
        ]
        print(f"The data is simulated.\n{markdown(pd.DataFrame(rows))}", flush=True)
    for classes in ("A,C,F", "A,F") if options.ds004504 else ():
        real(options.ds004504, classes)


if __name__ == "__main__":
    main()
