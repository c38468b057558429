"""Fitting an estimator in each fold, and pooling each test person's rows into one prediction."""

from dataclasses import dataclass, fields
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import clone

from fcml._support import FloatArray, IntArray, progress, run_each, single_threaded
from fcml.evaluation._calibration import class_margins, has_only_margins, margin_scale
from fcml.evaluation._drivers import Drivers, DriverTally, drivers_of
from fcml.evaluation._people import People
from fcml.evaluation._precompute import is_heavy
from fcml.evaluation._source import take
from fcml.evaluation._splits import Fold


@dataclass(frozen=True)
class Predictions:
    """One entry for each person in each fold that tests them. `scores` are margins, or else probabilities."""

    person: IntArray
    repeat: IntArray
    fold: IntArray
    predicted: IntArray
    scores: FloatArray
    probabilities: FloatArray


def predict_folds(
    estimator: Any,
    X: Any,
    people: People,
    folds: list[Fold],
    n_jobs: int | None = 1,
    tally: DriverTally | None = None,
    title: str | None = None,
) -> Predictions:
    """With a `tally`, also calibrate margins and collect drivers; without, do only what a score needs."""
    fit = partial(_fit_fold, estimator, X, people, tally is not None)
    in_threads = n_jobs != 1 and is_heavy(estimator, X)
    # The first fold runs here, so that features which a search asks for reach the workers ready made.
    outputs = chain(map(fit, folds[:1]), run_each(fit, folds[1:], len(folds) - 1, n_jobs, in_threads=in_threads))
    parts = []
    with single_threaded():  # here too, since threads that each set and restore the limit can leave it set
        for predictions, drivers in progress(outputs, len(folds), title):
            parts.append(predictions)
            if tally is not None:
                tally.add(drivers)
    return Predictions(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Predictions)))


def _fit_fold(estimator: Any, X: Any, people: People, in_full: bool, fold: Fold) -> tuple[Predictions, list[Drivers]]:
    with single_threaded():
        training, test = take(X, fold.train), take(X, fold.test)
        fitted = clone(estimator).fit(training, people.y[fold.train])
        by_row = np.searchsorted(people.classes, fitted.predict(test))
        scores, are_margins = _row_scores(fitted, test, by_row, len(people.classes))
        scale = margin_scale(estimator, X, people, fold.train) if are_margins and in_full else 1.0
        drivers = list(drivers_of(fitted, training)) if in_full else []

    persons, first, owner, counts = np.unique(
        people.of_row[fold.test], return_index=True, return_inverse=True, return_counts=True
    )
    pooled = np.zeros((len(persons), scores.shape[1]))
    np.add.at(pooled, owner, scores / counts[owner, None])
    predicted = np.where(counts == 1, by_row[first], pooled.argmax(axis=1))
    probabilities = softmax(scale * pooled, axis=1) if are_margins else pooled
    repeat, number = np.full(len(persons), fold.repeat), np.full(len(persons), fold.number)
    return Predictions(persons, repeat, number, predicted, pooled, probabilities), drivers


def _row_scores(fitted: Any, test: Any, predicted: IntArray, n_classes: int) -> tuple[FloatArray, bool]:
    """(n_rows, n_classes), and whether these are margins."""
    are_margins = has_only_margins(fitted)
    scores: FloatArray = np.empty((0, 0))
    if are_margins:
        scores = class_margins(np.asarray(fitted.decision_function(test)))
    elif hasattr(fitted, "predict_proba"):
        scores = np.asarray(fitted.predict_proba(test))
    if scores.shape[1] != n_classes:
        return np.eye(n_classes)[predicted], False
    if not np.isfinite(scores).all():
        raise ValueError("The estimator gave NaN or infinite scores: check its input and its arguments.")
    return scores, are_margins
