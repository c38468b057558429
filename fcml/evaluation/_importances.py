"""Permutation importances: how much the held-out people's loss grows when a column is someone else's."""

from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fcml._support import FloatArray, IntArray, check_count
from fcml.evaluation._learner import Fitted, Learner
from fcml.evaluation._shuffled import Batch, StandIn
from fcml.evaluation._splits import Fold

_USUAL_SHUFFLES = 5
_BATCH_VALUES = 2**20
_MOST_PRINTED = 5


class Shuffles(NamedTuple):
    number: int = 0
    seed: int = 0


def count_shuffles(importances: Any) -> int:
    if isinstance(importances, bool | np.bool_):
        return _USUAL_SHUFFLES if importances else 0
    check_count("importances", importances, 0)
    return int(importances)


def importances_of(fitted: Fitted, fold: Fold, shuffles: Shuffles) -> dict[str, float]:
    """For each column, the rise in loss summed over the fold's test people."""
    learner, rows = fitted.learner, fold.test
    persons, owner = np.unique(learner.people.of_row[rows], return_inverse=True)
    donors = _donors(learner, fold, shuffles)
    stand_in = StandIn(fitted, rows)

    def losses(n_copies: int) -> FloatArray:
        owners = (owner + len(persons) * np.arange(n_copies)[:, None]).ravel()
        each = learner.target.loss(stand_in.fitted, np.arange(len(owners)), owners, np.tile(persons, n_copies))
        return each.reshape(n_copies, -1).sum(axis=1)

    intact, sources = losses(1)[0], stand_in.columns_read()
    width = sum(
        np.size(values[0]) if isinstance(values, list) else np.prod(np.shape(values)[1:])
        for values in stand_in.read.values()
    )
    size = max(1, int(_BATCH_VALUES // (len(rows) * max(1, width))))
    found, seen = {}, Counter[str]()
    for source, names in sources.items():
        columns = np.repeat(list(names), shuffles.number)
        rises = np.empty(len(columns))
        for start in range(0, len(columns), size):
            copies = np.arange(start, min(start + size, len(columns)))
            given = donors[copies % shuffles.number].ravel()
            stand_in.load(Batch(np.tile(rows, len(copies)), given, np.repeat(columns[copies], len(rows)), source))
            rises[copies] = losses(len(copies)) - intact
        for name, rise in zip(names.values(), rises.reshape(-1, shuffles.number).mean(axis=1), strict=True):
            seen[name] += 1
            found[name if seen[name] == 1 else f"{name} ({seen[name]})"] = float(rise)
    return found


def _donors(learner: Learner, fold: Fold, shuffles: Shuffles) -> IntArray:
    """(n_shuffles, n_test_rows). They are training people, since a fold may hold out only one person."""
    rng, of_row = np.random.default_rng([shuffles.seed, fold.repeat, fold.number]), learner.people.of_row
    persons, owner = np.unique(of_row[fold.test], return_inverse=True)
    training = fold.train[np.argsort(of_row[fold.train], kind="stable")]
    _, starts, counts = np.unique(of_row[training], return_index=True, return_counts=True)
    chosen = rng.integers(len(starts), size=(shuffles.number, len(persons)))[:, owner]
    return training[starts[chosen] + rng.integers(counts[chosen])]


class ImportanceTally:
    """Means over all tests of a person. In a fold whose model lacks a column, that column changes nothing."""

    def __init__(self) -> None:
        self._totals: dict[str, float] = {}
        self._n_tests = 0

    def add(self, rises: dict[str, float], n_people: int) -> None:
        self._n_tests += n_people
        for name, rise in rises.items():
            self._totals[name] = self._totals.get(name, 0.0) + rise

    def joined_to(self, drivers: pd.DataFrame) -> pd.DataFrame:
        if not self._totals:
            return drivers
        means = pd.Series(self._totals) / self._n_tests
        others = pd.DataFrame({"feature": means.index.difference(drivers["feature"], sort=False)})
        others.index += len(drivers)
        table = (
            others.assign(towards=None) if drivers.empty else pd.concat([drivers, others]) if len(others) else drivers
        )
        table = table.assign(importance=table["feature"].map(means))
        return table if "weight" in table else table.sort_values("importance", ascending=False, kind="stable")


def driver_notes(learner: Learner, drivers: pd.DataFrame) -> Iterator[str]:
    if learner.takes_a_kernel:
        yield "The model has no drivers or importances, since a precomputed kernel has no features."
    elif "importance" not in drivers and (drivers.empty or "weight" not in drivers):
        lacks = "it has no drivers" if drivers.empty else "its drivers say only what was selected"
        yield (
            f"The model has no linear weights to read, so {lacks}. "
            "For permutation importances, give importances=5 or --importances 5."
        )


def describe_importances(drivers: pd.DataFrame) -> Iterator[str]:
    if "importance" in drivers:
        leading = drivers.drop_duplicates("feature").nlargest(_MOST_PRINTED, "importance")
        yield "Largest importances: " + ", ".join(f"{row.feature} {row.importance:.3g}" for row in leading.itertuples())
