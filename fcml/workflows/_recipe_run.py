"""One recipe's cross-validation, with its curves and its permutations."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import joblib
import pandas as pd

from fcml.evaluation import (
    Experiment,
    Result,
    Scheme,
    curve_table,
    default_counts,
    describe_tuning,
    each_null_score,
    people_curve,
    run_experiment,
    score_of,
    with_permutations,
)
from fcml.extraction import Cache, each_recording
from fcml.recipes import CLASSIFIER_KINDS, Recipe, as_toml, changed, describe_validation
from fcml.workflows._cohort_features import ExtractedCohort, ReadyCohort
from fcml.workflows._description import background, with_details, with_record
from fcml.workflows._request import Request


@dataclass(frozen=True)
class RecipeRun:
    """`folder` is where its files go, within the output."""

    request: Request
    cohort: ReadyCohort
    folder: str
    scored: Result
    curves: dict[str, tuple[str, pd.DataFrame]]
    permutations: Permutations

    @classmethod
    def of(cls, request: Request, cohort: ReadyCohort, experiment: Experiment, folder: str = "") -> "RecipeRun":
        scored = run_experiment(experiment, 0, cohort.recipe.evaluation.importances)
        curves = dict(_curves(cohort, experiment))
        permutations = Permutations.of(experiment, cohort.recipe, request.runner.cache)
        return cls(request, cohort, folder, scored, curves, permutations)

    def result(self) -> Result:
        recipe, done, wanted = self.cohort.recipe, len(self.permutations.scores), self.permutations.wanted
        result = with_permutations(self.scored, self.permutations.scores)
        if 0 < done < wanted:
            unfinished = f"The run stopped after {done} of {wanted} permutations. Run it again to go on from there."
            result = replace(result, notes=[*result.notes, unfinished])
        analysis = _analysis(self.cohort, result, done)
        request = replace(self.request, out=self.request.shown_out / self.folder)
        about = background(request, self.cohort, self.cohort.methods(analysis))
        about = with_details(
            about, self.cohort, self.cohort.extracted if isinstance(self.cohort, ExtractedCohort) else []
        )
        return with_record(result, about, recipe=as_toml(recipe), curves=self.curves, has_permutations=wanted > 0)


def _analysis(cohort: ReadyCohort, result: Result, n_permutations: int) -> Iterator[str]:
    """What was done, which can be less than the recipe asks: one measure makes no ensemble."""
    recipe = changed(cohort.recipe, {"evaluation.permutations": n_permutations})
    if len(list(cohort.inputs.members(by_measure=True))) == 1:
        recipe = changed(recipe, {"classifier.ensemble": False})
    n_classes = 0 if result.target is not None else len(result.confusion)
    yield from describe_validation(recipe, result.scheme, describe_tuning(result.tuning), n_classes)
    if n_permutations and Scheme(recipe.evaluation.cv, 0).by_site:
        yield "Each permutation stayed within the sites."
    if result.target is None and cohort.people.persons.duplicated().any():
        yield "A person's recordings stayed in one fold, and the model's outputs for them were averaged."


def _curves(cohort: ReadyCohort, experiment: Experiment) -> Iterator[tuple[str, tuple[str, pd.DataFrame]]]:
    """The key, title and table of each curve that the recipe asks for."""
    recipe = cohort.recipe
    for name in recipe.evaluation.curves:
        if name == "people":
            yield name, ("the number of people", people_curve(experiment))
        elif name == "epochs":
            if not isinstance(cohort, ExtractedCohort):
                raise ValueError("A table of features has no epochs to draw a curve over.")
            counts = default_counts(cohort.plan.smallest_shape[0], min(each.log.n_epochs for each in cohort.extracted))
            scores = (score_of(_with_epochs(cohort, count).experiment()) for count in counts)
            yield name, ("the number of epochs", curve_table("epochs", counts, scores))
        elif (curve := CLASSIFIER_KINDS[recipe.classifier.kind].curve) is not None:
            variants = (changed(recipe, {"classifier.tune": None, f"classifier.{curve.key}": v}) for v in curve.values)
            scores = (score_of(cohort.experiment(variant)) for variant in variants)
            yield name, (f"the {curve.title}", curve_table(curve.title.capitalize(), curve.values, scores))


def _with_epochs(cohort: ExtractedCohort, count: int) -> ExtractedCohort:
    opened = replace(cohort.opened, recipe=changed(cohort.recipe, {"epochs.count": count}))
    return replace(cohort, extracted=[each for _, each in each_recording(opened, cohort.plan)])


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
