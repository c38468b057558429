"""The whole cross-validation again, with labels shuffled between people."""

from dataclasses import replace
from functools import partial

import numpy as np

from fcml._support import FloatArray, run_each, single_threaded
from fcml.evaluation._experiment import Experiment
from fcml.evaluation._fitting import predict_folds
from fcml.evaluation._learner import Learner
from fcml.evaluation._splits import Scheme, make_folds

_SHUFFLE_TRIES = 100


def null_scores(experiment: Experiment, n_permutations: int) -> FloatArray:
    if not n_permutations:
        return np.empty(0)
    learner, scheme = experiment.learner, experiment.scheme
    seeds = (np.random.SeedSequence([scheme.seed, number]) for number in range(1, n_permutations + 1))
    score = partial(_null_score, learner, scheme)
    with single_threaded():
        return np.array(
            list(run_each(score, seeds, n_permutations, experiment.n_jobs, "Permutations", learner.is_heavy))
        )


def _null_score(learner: Learner, scheme: Scheme, seed: np.random.SeedSequence) -> float:
    rng, table, people = np.random.default_rng(seed), learner.table, learner.people
    for _ in range(_SHUFFLE_TRIES):
        target = learner.target.reassigned(people.shuffle(rng, table.site_names if scheme.by_site else None))
        try:
            folds = make_folds(scheme, table, people, target)
        except ValueError:  # an unstratified fold lost a class, which the true labels were not allowed to do
            continue
        return target.scores(predict_folds(replace(learner, target=target), folds.folds), folds.partitions).headline
    raise ValueError("Shuffled labels keep leaving a fold without a class: use stratified folds.")
