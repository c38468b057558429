"""Fast folds: the ready classifiers, cross-validated without the work that folds share or that is needless.

They give what scikit-learn's fits give, for the estimators that `_fast_recognition.py` accepts. This module turns the
fits of their members into each fold's report.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import TypeGuard

import numpy as np
from scipy.special import softmax
from sklearn.model_selection import (
    check_cv,
)

from fcml._support import FloatArray, IntArray, single_threaded
from fcml.classifiers._temperature import (
    UNCALIBRATED,
    TemperatureScaled,
    best_scale,
    log_probabilities,
    softened_targets,
)
from fcml.evaluation._classification import check_finite, count_classes, learn_margin_scale
from fcml.evaluation._explain import FoldReport, SplitFit, split_drivers
from fcml.evaluation._fast_logistic import FastRidge
from fcml.evaluation._fast_recognition import FastModel, NotFastError, StepPath, members_of
from fcml.evaluation._fast_search import TableModel
from fcml.evaluation._fold_grams import padded
from fcml.evaluation._people import person_means
from fcml.evaluation._routing import Identities, Learner, inner_folds
from fcml.evaluation._splits import Fold
from fcml.evaluation._target import FitLog, Predictions, Split
from fcml.evaluation._tuning import named_choices

# A batch of folds spans about this many values of the tables, which bounds its memory.
_VALUES_A_BATCH, _MOST_IN_A_BATCH = 2**23, 50


@dataclass(frozen=True)
class FastFolds:
    """The fast fits of a whole estimator: the vote of its members, its calibration, and each person's mean.

    It holds nothing that depends on the labels, so one serves every permutation. Only classifiers have it, so the
    target's strata are the classes.
    """

    models: list[FastModel]
    names: list[tuple[str, ...]]
    gives_margins: bool
    # The names of the members and the steps that lead to each model's search.
    paths: list[StepPath]
    # For a null score only the predicted classes are read, so the probabilities may be rough.
    only_classes: bool = False

    @classmethod
    def of(cls, learner: Learner, folds_recur: bool = False) -> FastFolds | None:
        """Prepare the fast fits, or return None if the learner has to be fitted by scikit-learn.

        `folds_recur` says that the same folds will be fitted again to other labels.
        """
        try:
            members = members_of(learner)
        except NotFastError:
            return None
        with single_threaded():
            models = [each.model(learner, folds_recur) for each in members]
        gives_margins = any(each.gives_margins for each in members)
        return cls(models, [each.names for each in members], gives_margins, [each.path for each in members])

    def suits_threads(self, learner: Learner) -> bool:
        """Say whether nearly all the work of a null score is compiled, so that threads can run side by side."""
        learns_a_temperature = isinstance(learner.estimator, TemperatureScaled) and len(learner.people) < len(
            learner.table
        )
        return all(map(_is_compiled, self.models)) and not learner.stages and not learns_a_temperature

    def batches(self, learner: Learner, folds: list[Fold]) -> list[list[Fold]]:
        """Group the folds that are fitted together. There are no batches if some fold does not train on every class."""
        codes = learner.target.strata[learner.people.of_row]
        n_classes = codes.max() + 1
        if any(count_classes(codes[fold.train]) < n_classes for fold in folds):
            return []
        size = min(max(1, _VALUES_A_BATCH // (len(codes) * max(map(len, self.names)))), _MOST_IN_A_BATCH)
        return [folds[start : start + size] for start in range(0, len(folds), size)]

    def fit(self, learner: Learner, in_full: bool, folds: list[Fold]) -> list[FoldReport]:
        """Fit a batch of folds, and report on each as if scikit-learn had fitted it.

        Only `in_full` are margins calibrated and the models explained. With `only_classes`, one report may cover all.
        """
        codes, splits = learner.target.strata[learner.people.of_row], [(fold.train, fold.test) for fold in folds]
        with single_threaded():
            if self.only_classes and not in_full and not isinstance(learner.estimator, TemperatureScaled):
                return [FoldReport(self._classes(learner, codes, folds), FitLog())]
            by_fold = zip(*(model.fit(codes, splits, in_full) for model in self.models), strict=True)
            report = partial(self._report, learner, codes, in_full)
            return [report(fold, fits) for fold, fits in zip(folds, by_fold, strict=True)]

    def _classes(self, learner: Learner, codes: IntArray, folds: list[Fold]) -> Predictions:
        """Predict the test people of all these folds at once: roughly, and again exactly in the folds with a doubt."""
        splits, n_people = [(fold.train, fold.test) for fold in folds], len(learner.people)
        trains, tests = (padded(rows) for rows in zip(*splits, strict=True))
        places, persons = np.nonzero(tests >= 0)[0], learner.people.of_row[tests[tests >= 0]]
        tested, owner = np.unique(places * n_people + persons, return_inverse=True)

        def exact(model: FastModel, own: list[Split]) -> FloatArray:
            return np.concatenate([fit.outputs for fit in model.fit(codes, own, False)])

        by_member = [
            each.rough_outputs(codes, splits, trains, tests) if _is_compiled(each) else exact(each, splits)
            for each in self.models
        ]
        check_finite(outputs := person_means(np.mean(by_member, axis=0), owner))
        leads = np.diff(np.sort(outputs)[:, -2:])[:, 0]
        doubt = max((model.doubt for model in self.models if _is_compiled(model)), default=0.0)
        if doubtful := sorted(set(places[leads[owner] < doubt].tolist())):
            for model, by_row in zip(self.models, by_member, strict=True):
                if _is_compiled(model):
                    by_row[np.isin(places, doubtful)] = exact(model, [splits[place] for place in doubtful])
            outputs = person_means(np.mean(by_member, axis=0), owner)
        repeats, numbers = np.array([(fold.repeat, fold.number) for fold in folds])[tested // n_people].T
        return Predictions(tested % n_people, repeats, numbers, *learner.target.decide(outputs))

    def _report(
        self, learner: Learner, codes: IntArray, in_full: bool, fold: Fold, fits: Sequence[SplitFit]
    ) -> FoldReport:
        identities, decide = Identities(learner.table, learner.people, learner.target), learner.target.decide
        persons, owner = learner.people.of_row[fold.test], np.zeros(1, int)
        if len(persons) > 1:
            persons, owner = np.unique(persons, return_inverse=True)
        outputs = np.asarray(sum(fit.outputs for fit in fits)) / len(fits)
        if isinstance(learner.estimator, TemperatureScaled):
            scale = self._temperature(learner.estimator, codes, fold.train, identities)
            outputs = softmax(scale * log_probabilities(outputs), axis=1)
        identities.log.extend(log for fit in fits for log in fit.logs)
        check_finite(outputs)
        predicted = decide(person_means(outputs, owner))
        if self.gives_margins:
            scale = self._margin_scale(codes, fold.train, identities) if in_full else 1.0
            predicted = predicted._replace(outputs=softmax(scale * predicted.margins, axis=1))
        report = FoldReport(Predictions.in_fold(fold.repeat, fold.number, persons, predicted), identities.log)
        for model, fit, names in zip(self.models, fits, self.names, strict=True) if in_full else ():
            table = model.table if isinstance(model, TableModel) else np.asarray(fit.table)
            report.drivers.append(split_drivers(table, fold.train, fit, names))
            report.members.append(decide(person_means(fit.outputs, owner)))
        if in_full:
            chosen = zip(self.paths, (fit.choices or {} for fit in fits), strict=True)
            report.choices = named_choices([(path, *each) for path, own in chosen for each in own.items()])
        return report

    def _margin_scale(self, codes: IntArray, train: IntArray, identities: Identities) -> float:
        def margins_of(rows: IntArray, test: IntArray) -> FloatArray:
            return self.models[0].fit(codes, [(rows, test)], True)[0].outputs

        return learn_margin_scale(identities.target.strata, identities.people, train, margins_of, identities.log)

    def _temperature(self, step: TemperatureScaled, codes: IntArray, train: IntArray, identities: Identities) -> float:
        """Learn the temperature as `TemperatureScaled.fit` does, in the inner folds that a `Carrier` would give it."""
        own, sizes = codes[train], np.bincount(codes[train])
        fresh = TemperatureScaled(step.estimator, deepcopy(step.cv))
        cv = inner_folds(fresh, identities.labels[train], train, identities)
        inner = list(check_cv(cv, own, classifier=True).split(own, own)) if sizes.min() > 2 else []
        if not inner or any(len(np.unique(own[rows])) < len(sizes) for rows, _ in inner):
            return 1.0
        splits = [(train[rows], train[test]) for rows, test in inner]
        try:
            by_member = [model.fit(codes, splits, False) for model in self.models]
        except ValueError:  # The inner folds are too small for a model that the outer one has room for.
            identities.log.warnings.append(UNCALIBRATED)
            return 1.0
        identities.log.extend(log for fits in zip(*by_member, strict=True) for fit in fits for log in fit.logs)
        vote = np.mean([np.concatenate([fit.outputs for fit in each]) for each in by_member], axis=0)
        held_out = np.empty((len(train), len(sizes)))
        held_out[np.concatenate([test for _, test in inner])] = vote
        return best_scale(log_probabilities(held_out), softened_targets(own, sizes, np.ones(len(own))))


def _is_compiled(model: FastModel) -> TypeGuard[FastRidge]:
    return type(model) is FastRidge and model.side == "people"
