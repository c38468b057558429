"""Fast folds of a whole estimator: the vote of its members, its calibration, and each person's mean."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.model_selection import check_cv

from fcml._support import FloatArray, IntArray, single_threaded
from fcml.classifiers import TemperatureScaled, best_scale, log_probabilities, softened_targets
from fcml.evaluation._drivers import Drivers, linear_drivers
from fcml.evaluation._fast._components import Components
from fcml.evaluation._fast._linear_fit import Linear, Split
from fcml.evaluation._fast._recognise import is_plain_calibration, members_of
from fcml.evaluation._fast._ridge import Ridge
from fcml.evaluation._inner_folds import inner_folds
from fcml.evaluation._learner import Learner
from fcml.evaluation._rows import Identities
from fcml.evaluation._splits import Fold

# A batch of folds spans about this many values of the tables, which bounds its memory.
_VALUES_A_BATCH, _MOST_IN_A_BATCH = 2**23, 50


class FastFold(NamedTuple):
    """`probabilities` has a row for each of `persons`."""

    persons: IntArray
    probabilities: FloatArray
    drivers: list[Drivers]
    who: Identities
    members: list[FloatArray]


@dataclass(frozen=True)
class FastFolds:
    """It holds nothing that depends on the labels, so one serves every permutation."""

    models: list[Linear]
    names: list[tuple[str, ...]]

    @classmethod
    def of(cls, learner: Learner, folds_recur: bool = False) -> "FastFolds | None":
        """None if the learner has to be fitted by scikit-learn.

        Only classifiers are recognised, so strata are classes.
        """
        estimator = learner.estimator.estimator if is_plain_calibration(learner.estimator) else learner.estimator
        if (members := members_of(estimator, learner.source)) is None:
            return None
        with single_threaded():
            models: list[Linear] = [
                Ridge(each.table, each.logistic, int(learner.target.strata.max()) + 1, folds_recur)
                if each.pca is None
                else Components(each.table, each.pca, each.logistic, folds_recur)
                for each in members
            ]
        return cls(models, [each.names for each in members])

    def batches(self, learner: Learner, folds: list[Fold]) -> list[list[Fold]]:
        """None at all if some fold does not train on every class."""
        codes = learner.target.strata[learner.people.of_row]
        if not all(np.bincount(codes[fold.train], minlength=codes.max() + 1).all() for fold in folds):
            return []
        size = min(max(1, _VALUES_A_BATCH // max(model.table.size for model in self.models)), _MOST_IN_A_BATCH)
        return [folds[start : start + size] for start in range(0, len(folds), size)]

    def fit(self, learner: Learner, folds: list[Fold], with_drivers: bool) -> list[FastFold]:
        people, splits, found = learner.people, [(fold.train, fold.test) for fold in folds], []
        codes, units = learner.target.strata[people.of_row], people.unit_of_row
        by_member = [model.fit(codes, splits, with_drivers) for model in self.models]
        for (train, test), fits in zip(splits, zip(*by_member, strict=True), strict=True):
            who = Identities(learner.table, learner.y, units)
            probabilities: Any = sum(fit.probabilities for fit in fits) / len(fits)
            if isinstance(learner.estimator, TemperatureScaled):
                scale = self._temperature(learner.estimator, codes, train, who)
                probabilities = softmax(scale * log_probabilities(probabilities), axis=1)
            drivers = [
                linear_drivers(model.table, train, fit.weights, names)
                for model, fit, names in zip(self.models, fits, self.names, strict=True)
                if fit.weights is not None
            ]
            members = [_by_person(people.of_row[test], fit.probabilities)[1] for fit in fits] if with_drivers else []
            found.append(FastFold(*_by_person(people.of_row[test], probabilities), drivers, who, members))
        return found

    def _temperature(self, step: TemperatureScaled, codes: IntArray, train: IntArray, who: Identities) -> float:
        """As `TemperatureScaled.fit` learns it, in the inner folds that a `Carrier` would give it."""
        own, sizes = codes[train], np.bincount(codes[train])
        cv = inner_folds(TemperatureScaled(step.estimator, deepcopy(step.cv)), who.labels[train], train, who)
        inner = list(check_cv(cv, own, classifier=True).split(own, own)) if sizes.min() > 2 else []
        if not inner or any(len(np.unique(own[rows])) < len(sizes) for rows, _ in inner):
            return 1.0
        held_out = np.empty((len(train), len(sizes)))
        held_out[np.concatenate([test for _, test in inner])] = self._vote(
            codes, [(train[rows], train[test]) for rows, test in inner]
        )
        return best_scale(log_probabilities(held_out), softened_targets(own, sizes, np.ones(len(own))))

    def _vote(self, codes: IntArray, splits: Sequence[Split]) -> FloatArray:
        by_member = [[fit.probabilities for fit in model.fit(codes, splits, False)] for model in self.models]
        return np.mean([np.concatenate(each) for each in by_member], axis=0)


def _by_person(person_of_row: IntArray, probabilities: FloatArray) -> tuple[IntArray, FloatArray]:
    if not np.isfinite(probabilities).all():
        raise ValueError("The estimator gave NaN or infinite scores: check its input and its arguments.")
    if (person_of_row[1:] > person_of_row[:-1]).all():
        return person_of_row, probabilities.astype(float, copy=False)
    persons, owner, counts = np.unique(person_of_row, return_inverse=True, return_counts=True)
    return persons, np.column_stack([np.bincount(owner, column) / counts for column in probabilities.T])
