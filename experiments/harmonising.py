"""Does harmonising hide the site, keep an effect, and invent none? All data is simulated."""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import fcml
from experiments.common import markdown
from fcml.classifiers import ridge_logistic
from fcml.selection import SiteHarmonizer

N_PEOPLE, N_COLUMNS, N_AFFECTED = 120, 40, 10
# What is predicted, the planted effect, the shares of patients at the two sites, and whether the sites differ.
CASES = {
    "the site": ("site", 0.0, (0.5, 0.5), True),
    "the site, where sites do not differ": ("site", 0.0, (0.5, 0.5), False),
    "an effect": ("class", 0.8, (0.5, 0.5), True),
    "no effect": ("class", 0.0, (0.5, 0.5), True),
    "an effect, 20% and 80% patients": ("class", 0.8, (0.2, 0.8), True),
    "no effect, 20% and 80% patients": ("class", 0.0, (0.2, 0.8), True),
    "an effect, 0% and 100% patients": ("class", 0.8, (0.0, 1.0), True),
    "no effect, 0% and 100% patients": ("class", 0.0, (0.0, 1.0), True),
}


def scores(seed: int, case: str, ways: Sequence[str] = ("no site effect", "raw", "harmonised")) -> dict[str, float]:
    """Balanced accuracies on one cohort. "No site effect" is the same people before the sites shift and scale them."""
    target, effect, shares, differ = CASES[case]
    rng, size = np.random.default_rng(seed), N_PEOPLE // 2
    sites = np.arange(N_PEOPLE) // size
    ill = np.concatenate([np.arange(size) < round(share * size) for share in shares])
    pure = rng.normal(size=(N_PEOPLE, N_COLUMNS)) + effect * np.outer(ill, np.arange(N_COLUMNS) < N_AFFECTED)
    shift, scale = rng.normal(0, 1, (2, N_COLUMNS)), rng.lognormal(0, 0.3, (2, N_COLUMNS))
    X, y = pure * scale[sites] + shift[sites] if differ else pure, sites if target == "site" else ill
    runs = {
        "no site effect": (ridge_logistic(), pure, None),
        "raw": (ridge_logistic(), X, None),
        "harmonised": (make_pipeline(SiteHarmonizer(), ridge_logistic()), X, sites),
    }
    results = {way: fcml.evaluate(*runs[way][:2], y, sites=runs[way][2], cv=5, random_state=seed) for way in ways}
    return {way: float(result.metrics.loc["balanced_accuracy", "estimate"]) for way, result in results.items()}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=20, help="for each row")
    seeds, rows = range(parser.parse_args(argv).cohorts), []
    for case in CASES:
        found = pd.DataFrame([scores(seed, case) for seed in seeds])
        rows.append({"To be found": case} | {way: f"{s.mean():.2f} ({s.std():.2f})" for way, s in found.items()})
    print(markdown(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
