"""How often the warning on class counts is given, on simulated cohorts."""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd

import fcml
from experiments.common import markdown
from fcml.classifiers import pca_multinomial, ridge_logistic, wilcoxon_knn, wilcoxon_svm

MODELS = {
    "`ridge_logistic()`": ridge_logistic(),
    "`pca_multinomial()`": pca_multinomial(),
    "`wilcoxon_svm()`": wilcoxon_svm(),
    "`wilcoxon_knn()`": wilcoxon_knn(),
    "`wilcoxon_svm(k=5, C=0.001)`": wilcoxon_svm(k=5, C=0.001),
    "`ridge_logistic(C=1e-5, balance=None)`": ridge_logistic(C=1e-5, balance=None),
}
SIZES = ((8, 8), (15, 15), (25, 15), (10, 10, 10))


def warns(model: str, seed: int, effect: float) -> bool:
    """Leave one out of a cohort with 50 columns, of which 10 rise by `effect` from class to class."""
    sizes = SIZES[seed % len(SIZES)]
    y = np.repeat(np.arange(len(sizes)), sizes)
    X = np.random.default_rng(seed).normal(size=(len(y), 50)) + effect * np.outer(y, np.arange(50) < 10)
    return any("class counts" in text for text in fcml.evaluate(MODELS[model], X, y, cv="loo").warnings)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=20)
    seeds = range(parser.parse_args(argv).cohorts)
    effects = {"noise": 0.0, "an effect": 0.8}
    rows = [
        {"classifier": model, **{name: sum(warns(model, seed, e) for seed in seeds) for name, e in effects.items()}}
        for model in MODELS
    ]
    print(f"Warnings in {len(seeds)} simulated cohorts:\n{markdown(pd.DataFrame(rows))}")


if __name__ == "__main__":
    main()
