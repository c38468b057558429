"""Permutations that an interrupted run keeps, and that the next run goes on from."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import joblib

from fcml.evaluation import Experiment, each_null_score
from fcml.extraction import Cache
from fcml.recipes import Recipe

_SECONDS_BETWEEN_SAVES = 2


@dataclass
class Permutations:
    """`scores` holds those finished so far, whatever stops the run."""

    experiment: Experiment
    wanted: int
    cache: Cache
    key: object
    scores: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, experiment: Experiment, recipe: Recipe, cache: Cache) -> "Permutations":
        learner, wanted = experiment.learner, recipe.evaluation.permutations
        if not wanted or cache.folder is None:
            return cls(experiment, wanted, cache, None)
        settings = (
            recipe.features,
            recipe.classifier,
            replace(recipe.evaluation, permutations=0, importances=0, curves=(), prevalence=None),
        )
        who = learner.y.tolist(), learner.target.strata, learner.people.of_row, learner.people.units
        known = learner.table.confounds.to_csv(), str(learner.table.control), learner.table.site_names
        features = learner.source.features()
        return cls(experiment, wanted, cache, ("permutations", settings, joblib.hash((features, who, known))))

    def run(self, saved: Callable[[list[float]], None]) -> None:
        """`saved` is given the scores every few seconds."""
        if not self.wanted:
            return
        cached, last = self.cache.get(self.key), time.monotonic()
        self.scores = cached[0][: self.wanted] if cached else []
        n_cached = len(self.scores)
        try:
            for score in each_null_score(self.experiment, self.wanted, n_cached):
                self.scores.append(float(score))
                if time.monotonic() - last > _SECONDS_BETWEEN_SAVES:
                    self.cache.put(self.key, self.scores, {})
                    saved(self.scores)
                    last = time.monotonic()
        finally:
            if len(self.scores) > n_cached:
                self.cache.put(self.key, self.scores, {})
