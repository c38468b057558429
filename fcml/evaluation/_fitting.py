"""Fitting a learner in each fold, and collecting one prediction for each test person."""

from dataclasses import dataclass, field, fields, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import progress, run_each, single_threaded
from fcml.classifiers import TemperatureScaled
from fcml.evaluation._drivers import Drivers, DriverTally, drivers_of
from fcml.evaluation._learner import Learner
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._splits import Fold


@dataclass
class FoldLog:
    """What the fitted models of all folds have to say. The dicts keep each sentence once, in order."""

    drivers: DriverTally = field(default_factory=DriverTally)
    notes: dict[str, None] = field(default_factory=dict)
    warnings: dict[str, None] = field(default_factory=dict)


def predict_folds(
    learner: Learner, folds: list[Fold], n_jobs: int | None = 1, log: FoldLog | None = None, title: str | None = None
) -> Predictions:
    """With a `log`, also calibrate margins and collect drivers; without, do only what a score needs."""
    if log is None and isinstance(learner.estimator, TemperatureScaled) and len(learner.people) == len(learner.table):
        learner = replace(learner, estimator=learner.estimator.estimator)
    fit = partial(_fit_fold, learner, log is not None)
    in_threads = n_jobs != 1 and learner.is_heavy
    # The first fold runs here, so that features which a search asks for reach the workers ready made.
    outputs = chain(map(fit, folds[:1]), run_each(fit, folds[1:], len(folds) - 1, n_jobs, in_threads=in_threads))
    parts = []
    with single_threaded():  # here too, since threads that each set and restore the limit can leave it set
        for predictions, drivers, notes, warnings in progress(outputs, len(folds), title):
            parts.append(predictions)
            if log is not None:
                log.drivers.add(drivers)
                log.notes |= dict.fromkeys(notes)
                log.warnings |= dict.fromkeys(warnings)
    return Predictions(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Predictions)))


def _fit_fold(learner: Learner, in_full: bool, fold: Fold) -> tuple[Predictions, list[Drivers], list[str], list[str]]:
    persons, owner = np.unique(learner.people.of_row[fold.test], return_inverse=True)
    with single_threaded():
        fitted = learner.fit(fold.train)
        outputs = learner.target.predict(fitted, fold.test, owner, in_full)
        explained = in_full and not learner.takes_a_kernel
        drivers = list(drivers_of(fitted.model, fitted.inputs(fold.train))) if explained else []
    repeat, number = np.full(len(persons), fold.repeat), np.full(len(persons), fold.number)
    return Predictions(persons, repeat, number, *outputs), drivers, fitted.who.notes, fitted.who.warnings


def prediction_table(people: People, target: Any, predictions: Predictions) -> pd.DataFrame:
    where = {"subject": people.ids[predictions.person], "repeat": predictions.repeat, "fold": predictions.fold}
    return pd.DataFrame(where | target.prediction_columns(predictions))
