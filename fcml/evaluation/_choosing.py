"""Several estimators on the same folds, and the honest score of picking the best of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

from fcml._support import run_each
from fcml.evaluation._experiment import Experiment
from fcml.evaluation._fast._folds import FastFolds
from fcml.evaluation._fitting import FoldLog, predict_folds
from fcml.evaluation._intervals import metrics_table
from fcml.evaluation._learner import Learner
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._splits import Fold, make_folds, quiet_splits

_INNER_FOLDS = 5
_FEWEST_IN_A_CLASS = 3


@dataclass(frozen=True)
class HonestChoice:
    """`chosen` has the `repeat`, `fold` and `recipe` of each outer fold's winner."""

    metrics: pd.DataFrame
    chosen: pd.DataFrame


def on_same_folds(experiments: Mapping[str, Experiment]) -> dict[str, Experiment]:
    """The experiments share their rows. People whom any of them found to share a recording stay together in all."""
    if len(experiments) == 1:
        return dict(experiments)
    first = next(iter(experiments.values()))
    links: list[tuple[int, int]] = []
    for own in (each.learner.people for each in experiments.values()):
        links += zip(own.first_rows, own.first_rows[own.first_of_units[own.units]], strict=True)
    people = first.learner.people.joined(links)
    folds = make_folds(first.scheme, first.learner.table, people, first.learner.target)
    return {
        name: replace(each, learner=replace(each.learner, people=people), folds=folds)
        for name, each in experiments.items()
    }


def choose_in_folds(experiments: Mapping[str, Experiment]) -> HonestChoice | None:
    """In each outer fold, the estimator that does best among the training people predicts the test people.

    None if some fold has too few training people to choose by.
    """
    first = next(iter(experiments.values()))
    learners, folds, seed = [each.learner for each in experiments.values()], first.folds.folds, first.scheme.seed
    inner = [_inner_folds(first.learner, fold, seed) for fold in folds]
    if not all(inner):
        return None
    in_threads = any(each.is_heavy for each in learners)
    fast = [FastFolds.of(each) for each in learners]
    winners = list(run_each(partial(_winner, learners, fast), inner, len(inner), first.n_jobs, "Choosing", in_threads))
    parts = [
        predict_folds(learners[won], [fold], log=FoldLog(), fast=fast[won])
        for won, fold in zip(winners, folds, strict=True)
    ]
    joined = Predictions.joined(parts)
    # Margins of one estimator cannot be ranked among another's probabilities.
    joined = replace(joined, scores=joined.probabilities)
    rows = [(fold.repeat, fold.number, list(experiments)[won]) for won, fold in zip(winners, folds, strict=True)]
    return HonestChoice(
        metrics_table(first.learner.target, joined, first.folds, seed),
        pd.DataFrame(rows, columns=["repeat", "fold", "recipe"]),
    )


def _inner_folds(learner: Learner, outer: Fold, seed: int) -> list[Fold]:
    people = learner.people
    units, place = np.unique(people.unit_of_row[outer.train], return_inverse=True)
    strata = learner.target.strata[people.first_of_units[units]]
    if (smallest := int(np.unique(strata, return_counts=True)[1].min())) < _FEWEST_IN_A_CLASS:
        return []
    splits = quiet_splits(StratifiedKFold(min(_INNER_FOLDS, smallest), shuffle=True, random_state=seed), strata)
    return [
        Fold(0, number, outer.train[np.isin(place, train)], outer.train[np.isin(place, test)])
        for number, (train, test) in enumerate(splits)
    ]


def _winner(learners: list[Learner], fast: list[FastFolds | None], inner: list[Fold]) -> int:
    """A tie goes to the one that was listed first."""
    tried = (predict_folds(each, inner, fast=own) for each, own in zip(learners, fast, strict=True))
    return int(np.argmax([learners[0].target.scores(each, True).headline for each in tried]))
