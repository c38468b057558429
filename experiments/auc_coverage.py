"""Do the intervals of the AUC and of the predictive values hold the truth, and how wide are they? Data is simulated.

A ridge classifier is fitted in closed form to all the cohorts of a case at once, and fcml scores its predictions.
"""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from experiments.common import markdown
from fcml.cohort import table_from_arrays
from fcml.evaluation._classification import predictive_values
from fcml.evaluation._design import Design, check_design
from fcml.evaluation._intervals import metrics_table, training_of
from fcml.evaluation._splits import EXTERNAL, Scheme
from fcml.evaluation._target import Predictions


class Case(NamedTuple):
    """The controls come first in `sizes`. Each class of patients lies `effect` from them, with an SD of `spread`."""

    sizes: tuple[int, ...]
    n_columns: int
    effect: float
    spread: float = 1.0

    @property
    def labels(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def means(self) -> np.ndarray:
        return self.effect * np.eye(len(self.sizes), self.n_columns, -1)

    @property
    def spreads(self) -> np.ndarray:
        return np.where(np.arange(len(self.sizes)), self.spread, 1)

    def draw(self, rng: np.random.Generator, n_cohorts: int) -> np.ndarray:
        noise = rng.normal(size=(n_cohorts, sum(self.sizes), self.n_columns))
        return noise * self.spreads[self.labels, None] + self.means[self.labels]


CASES = (
    Case((10, 10), 20, 0),
    Case((10, 10), 20, 1.5),
    Case((10, 10), 5, 3),
    Case((25, 25), 2, 0),
    Case((25, 25), 2, 0.4),
    Case((25, 25), 20, 1.5),
    Case((25, 25), 200, 0),
    Case((25, 25), 200, 2.5),
    Case((25, 25), 200, 4.5),
    Case((40, 10), 20, 0),
    Case((40, 10), 200, 2.5),
    Case((40, 10), 5, 2.5, 1.5),
    Case((20, 20, 20), 20, 0),
    Case((30, 20, 10), 100, 3),
    Case((100, 100), 20, 0.5),
    Case((100, 100), 5, 2),
    Case((100, 100), 200, 2),
)
SCHEMES = ("10x5", "5", "loo", "splits:50:5", "external")
PENALTY = 50.0
PREVALENCE = 0.1
# Lower seeds were seen while the intervals were designed, so they cannot test them.
FIRST_SEED = 1000


def fit(X: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the weights and intercepts for each cohort in `X`, with the classes counting equally."""
    sizes = np.bincount(y)
    shares = 1 / (len(sizes) * sizes[y])
    centre, root = (shares @ X)[:, None], np.sqrt(len(y) * shares)[:, None]
    A, targets = root * (X - centre), root * (np.eye(len(sizes))[y] - 1 / len(sizes))
    At, ridge = A.transpose(0, 2, 1), PENALTY * np.eye(min(A.shape[1:]))
    if X.shape[2] < len(y):
        weights = np.linalg.solve(At @ A + ridge, At @ targets)
    else:
        weights = At @ np.linalg.solve(A @ At + ridge, targets[None])
    return weights, -centre @ weights


def truths(case: Case, weights: np.ndarray, intercepts: np.ndarray) -> pd.DataFrame:
    """Exact, since a linear score of new people is normal in each class. Predictive values are for two classes."""
    # The axes are the cohort, the people's class and the class that is scored.
    means = (case.means @ weights + intercepts) / np.linalg.norm(weights, axis=1, keepdims=True)
    areas = []
    for k in range(len(case.sizes)):
        pairs = ndtr((means[:, [k], k] - means[..., k]) / np.hypot(case.spreads[k], case.spreads))
        areas.append(np.average(np.delete(pairs, k, axis=1), axis=1, weights=np.delete(case.sizes, k)))
    true = pd.DataFrame({"auc": np.mean(areas, axis=0)})
    if len(case.sizes) == 2:
        alarmed, found = ndtr(means[..., 1] / case.spreads).T
        called = PREVALENCE * found + (1 - PREVALENCE) * alarmed
        true["positive"] = PREVALENCE * found / called
        true["negative"] = (1 - PREVALENCE) * (1 - alarmed) / (1 - called)
    return true


def simulate(
    case: Case, schemes: Sequence[str], n_cohorts: int, seed: int
) -> Iterator[tuple[str, Design, list[Predictions], pd.DataFrame]]:
    """Yield each scheme with the cohorts' predictions, and the true scores of the models fitted to all their people."""
    rng, y = np.random.default_rng(seed), case.labels
    X = case.draw(rng, n_cohorts)
    whole, table = fit(X, y), table_from_arrays(X[0], len(y), y, None, None, None, 0, False, None)
    for scheme in schemes:
        design = check_design(table, Scheme("2" if scheme == "external" else scheme, seed))
        if scheme == "external":
            design = Design(table, design.people, design.target, design.scheme, EXTERNAL)
            places, margins = [(np.arange(len(y)), 0 * y, 0 * y)], [case.draw(rng, n_cohorts) @ whole[0] + whole[1]]
        else:
            places, margins = [], []
            for fold in design.folds.folds:
                weights, intercepts = fit(X[:, fold.train], y[fold.train])
                places.append(np.broadcast_arrays(fold.test, fold.repeat, fold.number))
                margins.append(X[:, fold.test] @ weights + intercepts)
        place = np.hstack(places)
        cohorts = [Predictions(*place, own.argmax(axis=1), own, softmax(own, axis=1)) for own in np.hstack(margins)]
        yield scheme, design, cohorts, truths(case, *whole)


def auc_ends(design: Design, cohorts: Sequence[Predictions]) -> list:
    """Give the ends that `metrics_table` does, without the resampling that its other rows need."""
    training, partitions = training_of(design), design.folds.partitions
    return [[design.target.metrics(each, partitions).own_intervals(training)["auc"]] for each in cohorts]


def predictive_ends(design: Design, cohorts: Sequence[Predictions]) -> list:
    ends = []
    for each in cohorts:
        confusion = design.target.metrics(each, design.folds.partitions).confusion()
        values = predictive_values(metrics_table(design, each), PREVALENCE, confusion, design.target.control)
        ends.append(values[["low", "high"]].to_numpy())
    return ends


def judge(ends: list, true: pd.DataFrame) -> pd.DataFrame:
    """Say how often the truth lay below and above each interval, and how wide it was on average."""
    low, high = np.moveaxis(ends, -1, 0)
    below, above = (true < low).mean(), (true > high).mean()
    found = {"truth": true.mean(), "held": 1 - below - above, "below": below, "above": above}
    return pd.DataFrame(found | {"width": np.nanmean(high - low, axis=0)}).rename_axis("metric")


def coverage(n_cohorts: int, cases: Sequence[Case] = CASES, schemes: Sequence[str] = SCHEMES) -> pd.DataFrame:
    rows = {}
    for seed, case in enumerate(cases, FIRST_SEED):
        # Leaving one out of many people is slow.
        quick = [scheme for scheme in schemes if scheme != "loo" or sum(case.sizes) * case.n_columns <= 10_000]
        for scheme, design, cohorts, true in simulate(case, quick, n_cohorts, seed):
            found = [judge(auc_ends(design, cohorts), true[["auc"]])]
            if "positive" in true and scheme in ("10x5", "external"):
                # These need resampling, which is slow, so they take a third of the cohorts.
                some = slice(n_cohorts // 3)
                found.append(judge(predictive_ends(design, cohorts[some]), true.drop(columns="auc")[some]))
            rows[" + ".join(map(str, case.sizes)), case.n_columns, case.effect, scheme] = pd.concat(found)
    return pd.concat(rows, names=["people", "columns", "effect", "scheme"]).reset_index()


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=300, help="for each case")
    table = coverage(parser.parse_args(argv).cohorts)
    print(markdown(table))
    summary = table.groupby(["metric", "scheme"], sort=False).agg(
        least=("held", "min"), most=("held", "max"), **{name: (name, "mean") for name in ("held", "below", "above")}
    )
    print(markdown(summary.reset_index()))


if __name__ == "__main__":
    main()
