"""Fitting a learner in each fold, and collecting one prediction for each test person."""

from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fcml._support import FloatArray, progress, run_each, single_threaded
from fcml.classifiers import TemperatureScaled
from fcml.evaluation._drivers import Drivers, DriverTally, drivers_of
from fcml.evaluation._fast._folds import FastFolds
from fcml.evaluation._importances import ImportanceTally, Shuffles, importances_of
from fcml.evaluation._learner import Learner
from fcml.evaluation._members import MemberTally, member_outputs
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._splits import Fold
from fcml.evaluation._tuning import Choice, TuningTally, choices_of


class FoldReport(NamedTuple):
    """What the model of one fold has to say."""

    drivers: list[Drivers]
    choices: dict[str, Choice]
    importances: dict[str, float]
    notes: list[str]
    warnings: list[str]
    members: list[FloatArray]


@dataclass
class FoldLog:
    """What the fitted models of all folds have to say. The dicts keep each sentence once, in order."""

    drivers: DriverTally = field(default_factory=DriverTally)
    notes: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)
    tuning: TuningTally = field(default_factory=TuningTally)
    importances: ImportanceTally = field(default_factory=ImportanceTally)
    members: MemberTally = field(default_factory=MemberTally)
    shuffles: Shuffles = field(default_factory=Shuffles)

    def add(self, predictions: Predictions, report: FoldReport) -> None:
        self.drivers.add(report.drivers)
        self.members.add(predictions, report.drivers, report.members)
        self.tuning.add(int(predictions.repeat[0]), int(predictions.fold[0]), report.choices)
        self.importances.add(report.importances, len(predictions.person))
        self.notes |= dict.fromkeys(report.notes)
        self.warnings |= dict.fromkeys(report.warnings)


def predict_folds(
    learner: Learner,
    folds: list[Fold],
    n_jobs: int | None = 1,
    log: FoldLog | None = None,
    title: str | None = None,
    fast: FastFolds | None = None,
) -> Predictions:
    """With a `log`, also calibrate margins and collect drivers; without, do only what a score needs.

    `fast` spares making the learner's fast folds again, where only its labels have changed.
    """
    if log is None and isinstance(learner.estimator, TemperatureScaled) and len(learner.people) == len(learner.table):
        learner = replace(learner, estimator=learner.estimator.estimator)
    fit = partial(_fit_fold, learner, log is not None, shuffles=log.shuffles if log else None)
    in_threads = n_jobs != 1 and learner.is_heavy
    # The first fold runs here, so that features which a search asks for reach the workers ready made.
    outputs = chain(map(fit, folds[:1]), run_each(fit, folds[1:], len(folds) - 1, n_jobs, in_threads=in_threads))
    shuffles_columns = log is not None and log.shuffles.number > 0
    if not shuffles_columns and (fast := fast or FastFolds.of(learner)) and (batches := fast.batches(learner, folds)):
        fit_batch = partial(_fit_batch, fast, learner, log is not None)
        outputs = chain.from_iterable(run_each(fit_batch, batches, len(batches), n_jobs, in_threads=in_threads))
    parts = []
    with single_threaded():  # here too, since threads that each set and restore the limit can leave it set
        for predictions, report in progress(outputs, len(folds), title):
            parts.append(predictions)
            if log is not None:
                log.add(predictions, report)
    return Predictions.joined(parts)


def _fit_batch(
    fast: FastFolds, learner: Learner, in_full: bool, folds: list[Fold]
) -> list[tuple[Predictions, FoldReport]]:
    """What `_fit_fold` would give for each."""
    with single_threaded():
        fits = fast.fit(learner, folds, in_full)
    outputs = []
    for fold, (persons, probabilities, drivers, who, members) in zip(folds, fits, strict=True):
        repeat, number = np.full(len(persons), fold.repeat), np.full(len(persons), fold.number)
        predictions = Predictions(persons, repeat, number, probabilities.argmax(axis=1), probabilities, probabilities)
        outputs.append((predictions, FoldReport(drivers, {}, {}, who.notes, who.warnings, members)))
    return outputs


def _fit_fold(
    learner: Learner, in_full: bool, fold: Fold, shuffles: Shuffles | None = None
) -> tuple[Predictions, FoldReport]:
    persons, owner = np.unique(learner.people.of_row[fold.test], return_inverse=True)
    with single_threaded():
        fitted = learner.fit(fold.train)
        outputs = learner.target.predict(fitted, fold.test, owner, in_full)
        explained = in_full and not learner.takes_a_kernel
        drivers = list(drivers_of(fitted.model, fitted.inputs(fold.train))) if explained else []
        importances = importances_of(fitted, fold, shuffles) if explained and shuffles and shuffles.number else {}
        members = member_outputs(fitted, fold.test, owner) if len(drivers) > 1 else []
    choices = choices_of(fitted.model) if in_full else {}
    report = FoldReport(drivers, choices, importances, fitted.who.notes, fitted.who.warnings, members)
    repeat, number = np.full(len(persons), fold.repeat), np.full(len(persons), fold.number)
    return Predictions(persons, repeat, number, *outputs), report


def prediction_table(people: People, target: Any, predictions: Predictions) -> pd.DataFrame:
    where = {"subject": people.ids[predictions.person], "repeat": predictions.repeat, "fold": predictions.fold}
    return pd.DataFrame(where | target.prediction_columns(predictions))
