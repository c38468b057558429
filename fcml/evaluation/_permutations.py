"""The whole cross-validation again, with labels shuffled between people."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fcml._support import run_each, single_threaded
from fcml.evaluation._experiment import Experiment
from fcml.evaluation._fast._folds import FastFolds
from fcml.evaluation._fitting import predict_folds
from fcml.evaluation._learner import Learner
from fcml.evaluation._result import Result
from fcml.evaluation._splits import Scheme, make_folds

_SHUFFLE_TRIES = 100


def each_null_score(experiment: Experiment, n_permutations: int, n_done: int = 0) -> Iterator[float]:
    """In order. Each has a seed of its own, so a run can go on after the first `n_done`."""
    learner, scheme = experiment.learner, experiment.scheme
    seeds = [np.random.SeedSequence([scheme.seed, number]) for number in range(n_done + 1, n_permutations + 1)]
    if seeds:
        score = partial(_null_score, learner, scheme, FastFolds.of(learner, _folds_recur(experiment)))
        with single_threaded():
            yield from run_each(score, seeds, len(seeds), experiment.n_jobs, "Permutations", learner.is_heavy)


def with_permutations(result: Result, null_scores: Sequence[float]) -> Result:
    if not len(null_scores):
        return result
    null, baselines = np.array(null_scores, float), result.baselines.copy()
    observed = result.metrics.loc[result._headline, "estimate"]
    baselines.loc["chance", "p"] = p_value = (1 + int(np.sum(null >= observed - 1e-12))) / (1 + len(null))
    return replace(result, p_value=p_value, null_scores=null, baselines=baselines)


def _folds_recur(experiment: Experiment) -> bool:
    """Whether every permutation has the same folds. Stratified folds follow the labels, and so are drawn anew."""
    scheme, units = experiment.scheme, experiment.learner.people.unit_of_row
    leaves_one_out = all(len(np.unique(units[fold.test])) == 1 for fold in experiment.folds.folds)
    return scheme.by_site or leaves_one_out or isinstance(scheme.cv, list | tuple)


def _null_score(learner: Learner, scheme: Scheme, fast: FastFolds | None, seed: np.random.SeedSequence) -> float:
    rng, table, people = np.random.default_rng(seed), learner.table, learner.people
    for _ in range(_SHUFFLE_TRIES):
        target = learner.target.reassigned(people.shuffle(rng, table.site_names if scheme.by_site else None))
        try:
            folds = make_folds(scheme, table, people, target)
        except ValueError:  # an unstratified fold lost a class, which the true labels were not allowed to do
            continue
        predictions = predict_folds(replace(learner, target=target), folds.folds, fast=fast)
        return target.scores(predictions, folds.partitions).headline
    raise ValueError("Shuffled labels keep leaving a fold without a class: use stratified folds.")
