"""One recipe's cross-validation, with its curves and its permutations."""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import joblib
import pandas as pd
from sklearn.base import BaseEstimator

from fcml._support import levels_of
from fcml.evaluation import Result
from fcml.evaluation._cost import forewarning
from fcml.evaluation._curves import curve_table, default_counts, people_curve, score_of
from fcml.evaluation._evaluate import each_null_score, run_experiment, with_permutations
from fcml.evaluation._experiment import Experiment
from fcml.evaluation._fast_recognition import why_not_fast
from fcml.evaluation._routing import Learner
from fcml.extraction import Cache, each_recording
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS
from fcml.recipes._estimator import build_estimator
from fcml.recipes._methods import evaluation_methods
from fcml.recipes._plan import learnt_steps
from fcml.recipes._recipe import ClassifierSettings, as_toml, changed
from fcml.workflows._cohort_features import CohortFeatures, ExtractedCohort
from fcml.workflows._description import describe_run, described, discreet, recipe_command
from fcml.workflows._request import Request

_SECONDS_BETWEEN_SAVES = 2
_LONGEST_ESTIMATOR = 10_000
# These keys of the classifier can add a step that has no fast folds.
_ADDING_STEPS = ("balance", "tune", "confounds", "harmonize")


class RecipeRun:
    """A recipe that has been cross-validated. `null_scores` holds the permutations that are finished so far."""

    def __init__(self, request: Request, cohort: CohortFeatures, experiment: Experiment) -> None:
        self.request, self.cohort, self.experiment, self.learner = request, cohort, experiment, experiment.learner
        self.n_permutations = cohort.recipe.evaluation.permutations
        n_shuffles, cause = cohort.recipe.evaluation.importances, partial(_slow_settings, cohort, self.learner)
        with forewarning(self.learner, len(experiment.folds.folds), self.n_permutations, n_shuffles, cause):
            self.scored = run_experiment(experiment, n_shuffles)
            self.curves = dict(_curves(cohort, experiment))
        if (
            "classifier.C" in request.changes
            and "C" not in CLASSIFIER_KINDS[kind := cohort.recipe.classifier.kind].tunable
        ):
            self.scored.notes.append(f"classifier.C is not used by a classifier of the kind {kind}.")
        self.null_scores: list[float] = []

    def permute(self, saved: Callable[[list[float]], None] = lambda scores: None) -> None:
        """Go on from the permutations that an earlier run left in the cache. `saved` sees the scores as they grow."""
        if not self.n_permutations:
            return
        # No key could tell a user's estimator from the same one after its code has changed.
        cache, last = self.request.runner.cache if self.cohort.classifier is None else Cache(None), time.monotonic()
        key = None if cache.folder is None else self._cache_key()
        self.null_scores = scores = cached.facts[: self.n_permutations] if (cached := cache.get(key)) else []
        n_cached = len(scores)
        try:
            for score in each_null_score(self.experiment, self.n_permutations, n_cached):
                scores.append(float(score))
                if time.monotonic() - last > _SECONDS_BETWEEN_SAVES:
                    cache.put(key, scores, {})
                    saved(scores)
                    last = time.monotonic()
        finally:
            if len(scores) > n_cached:
                cache.put(key, scores, {})

    def _cache_key(self) -> object:
        """Gather all that a permutation's score depends on."""
        recipe, learner = self.cohort.recipe, self.learner
        evaluation = replace(recipe.evaluation, permutations=0, importances=0, curves=(), prevalence=None)
        people = learner.y.tolist(), learner.target.strata, learner.people.of_row, learner.people.units
        columns = learner.table.confounds.to_csv(), str(learner.table.control), learner.table.site_names
        # Time courses are hashed a recording at a time, since hashing reads them into memory.
        features = [list(map(joblib.hash, X)) if isinstance(X, list) else X for X in learner.source.features()]
        digest = joblib.hash((features, people, columns))
        if (predictors := learner.table.predictors) is not None:
            digest = joblib.hash((digest, predictors.to_csv(), levels_of(predictors)))
        return "permutations", (recipe.features, recipe.classifier, evaluation), digest

    def result(self, folder: Path) -> Result:
        """Give the result so far, with the `fcml evaluate` command that would write it to `folder`."""
        cohort, sources, people = self.cohort, self.request.sources, self.learner.table
        done, wanted = len(self.null_scores), self.n_permutations
        own = None if cohort.classifier is None else discreet([_printed(cohort.classifier)], cohort.listed, sources)[0]
        result = with_permutations(self.scored, self.null_scores)
        if 0 < done < wanted:
            unfinished = f"The run stopped after {done} of {wanted} permutations."
            unfinished += " Run it again to go on from there." * (own is None)
            result = replace(result, notes=[*result.notes, unfinished])
        about = describe_run(
            sources,
            cohort.recipe,
            cohort.listed,
            people,
            methods=evaluation_methods(cohort.recipe, cohort.inputs, people, result, own),
            command=recipe_command("evaluate", sources, cohort.listed, folder) if own is None else None,
            extracted=cohort.extracted,
            layout=cohort.plan.layout if isinstance(cohort, ExtractedCohort) else None,
        )
        toml = ("" if own is None else f"# The classifier was given in Python: {own}\n") + as_toml(cohort.recipe)
        about = replace(about, recipe_toml=toml, curves=self.curves, has_permutations=wanted > 0)
        return described(result, about)


def _slow_settings(cohort: CohortFeatures, learner: Learner) -> str | None:
    """Name the keys of the recipe that keep it from fast folds, by trying the plain classifier with each in turn."""
    if cohort.classifier is not None:
        return None
    recipe, own = cohort.recipe, cohort.recipe.classifier

    def is_slow(settings: ClassifierSettings) -> bool:
        estimator = build_estimator(replace(recipe, classifier=settings), cohort.inputs)
        return why_not_fast(replace(learner, estimator=estimator)) is not None

    usual = ClassifierSettings(kind="ridge", ensemble=own.ensemble)
    if is_slow(usual):
        return f"features.kind={','.join(learnt)}" if (learnt := learnt_steps(recipe)) else None
    plain = replace(own, harmonize_keep=(), **{key: getattr(usual, key) for key in _ADDING_STEPS})
    if is_slow(plain):
        return f"classifier.kind={own.kind}"
    given = {key: getattr(own, key) for key in _ADDING_STEPS}
    values = {key: value for key, value in given.items() if is_slow(replace(plain, **{key: value}))}
    keys = [f"classifier.{key}" + f"={value}" * isinstance(value, str) for key, value in values.items()]
    return " and ".join(keys) or None


def _printed(estimator: BaseEstimator) -> str:
    """Print an estimator on one line, without the gap that scikit-learn leaves in a long one."""
    is_usual = type(estimator).__repr__ is BaseEstimator.__repr__
    return " ".join((estimator.__repr__(N_CHAR_MAX=_LONGEST_ESTIMATOR) if is_usual else repr(estimator)).split())


def _curves(cohort: CohortFeatures, experiment: Experiment) -> Iterator[tuple[str, tuple[str, pd.DataFrame]]]:
    """Yield the key, title and table of each curve that the recipe asks for."""
    recipe = cohort.recipe
    for name in recipe.evaluation.curves:
        if name == "people":
            yield name, ("the number of people", people_curve(experiment))
        elif name == "epochs":
            if not isinstance(cohort, ExtractedCohort):
                raise ValueError("A table of features has no epochs to draw a curve over.")
            counts = default_counts(cohort.plan.fewest_epochs, min(each.log.fewest_epochs for each in cohort.extracted))
            scores = (score_of(_with_epochs(cohort, count).experiment()) for count in counts)
            yield name, ("the number of epochs", curve_table("epochs", counts, scores))
        elif (curve := CLASSIFIER_KINDS[recipe.classifier.kind].curve) is not None:
            variants = (changed(recipe, {"classifier.tune": None, f"classifier.{curve.key}": v}) for v in curve.values)
            scores = (score_of(cohort.experiment(variant)) for variant in variants)
            yield name, (f"the {curve.title}", curve_table(curve.title.capitalize(), curve.values, scores))


def _with_epochs(cohort: ExtractedCohort, count: int) -> ExtractedCohort:
    extracted = [each for _, each in each_recording(cohort.opened.with_epoch_count(count), cohort.plan, to_keep=True)]
    return replace(cohort, values=[each.blocks for each in extracted], extracted=extracted)
