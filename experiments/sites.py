"""With sites and repeated recordings, do intervals and the paired test hold their level? All data is simulated."""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score

import fcml
from experiments.common import markdown
from fcml.evaluation import compare_models

MODEL = LogisticRegression(class_weight="balanced")
PAIRED = (("sites", 2), ("sites", 5), ("5", 3), ("3x5", 3), ("loo", 3), ("splits:20:8", 3))


def draw(rng: np.random.Generator, sites: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Each site has its own offset in each of five columns, and its own size of effect."""
    n_sites = sites.max() + 1
    effect, offset = rng.normal(1.5, 0.5, n_sites)[sites], rng.normal(0, 0.7, (n_sites, 5))[sites]
    return rng.normal(size=(len(y), 5)) + offset + (effect * (y - 0.5))[:, None] / np.sqrt(5)


def holds_the_mean(seed: int, n_sites: int) -> bool:
    """The truth is the balanced accuracy, at 500 new sites, of the model fitted to the whole cohort."""
    rng = np.random.default_rng([seed, n_sites])
    sites, new_sites = np.arange(60 * n_sites) // 60, np.arange(10_000) // 20
    y, new_y = np.arange(len(sites)) % 2, np.arange(len(new_sites)) % 2
    X = draw(rng, sites, y)
    truth = balanced_accuracy_score(new_y, MODEL.fit(X, y).predict(draw(rng, new_sites, new_y)))
    _, low, high = fcml.evaluate(MODEL, X, y, cv="sites", sites=sites).metrics.loc["balanced_accuracy"]
    return bool(low <= truth <= high)


def paired_p(seed: int, cv: str, n_sites: int) -> float:
    """Of two sets of features that are equally good. 28 patients have three recordings each and twice the spread."""
    rng = np.random.default_rng([seed, n_sites])
    ill, site = np.arange(42) < 28, np.arange(42) % n_sites + 1
    groups = np.repeat(np.arange(42), np.where(ill, 3, 1))

    def result() -> fcml.evaluation.Result:
        people = (
            rng.normal(size=(42, 5)) * (1 + ill[:, None]) + ill[:, None] + rng.normal(0, 0.3, (n_sites + 1, 5))[site]
        )
        X = people[groups] + rng.normal(0, 0.5, (len(groups), 5))
        sites = site[groups] if cv == "sites" else None
        return fcml.evaluate(MODEL, X, ill[groups], groups=groups, sites=sites, cv=cv, random_state=seed)

    return float(compare_models(result(), result())["p"])


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200, help="for each row")
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args(argv)
    seeds, run = range(options.cohorts), Parallel(options.jobs)
    held = [(n, np.mean(run(delayed(holds_the_mean)(seed, n) for seed in seeds))) for n in (2, 3, 5, 10)]
    print(markdown(pd.DataFrame(held, columns=["sites", "held"])), flush=True)
    found = {design: np.array(run(delayed(paired_p)(seed, *design) for seed in seeds)) for design in PAIRED}
    rows = [(*design, np.mean(p < 0.05), p.min()) for design, p in found.items()]
    print(markdown(pd.DataFrame(rows, columns=["cv", "sites", "p < 0.05", "smallest p"])))


if __name__ == "__main__":
    main()
