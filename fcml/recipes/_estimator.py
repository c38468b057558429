"""A recipe's classifier as a scikit-learn estimator."""

import inspect
from dataclasses import asdict
from typing import Any

from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.pipeline import FeatureUnion, Pipeline

from fcml._support import listing
from fcml.classifiers import TemperatureScaled
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS, RegressionForm
from fcml.recipes._inputs import Inputs
from fcml.recipes._schema import Recipe
from fcml.selection import ConfoundRemover, SiteHarmonizer

_INNER_FOLDS = 3


def build_estimator(recipe: Recipe, given: Inputs) -> Any:
    """A classifier that has only margins is calibrated by `evaluate` and `train`, whatever the recipe says."""
    model = _uncalibrated(recipe, given)
    if recipe.cohort.target is not None:
        return model
    if not (recipe.classifier.calibrate and CLASSIFIER_KINDS[recipe.classifier.kind].has_probabilities):
        return model
    return TemperatureScaled(model, StratifiedKFold(_INNER_FOLDS, shuffle=True, random_state=recipe.evaluation.seed))


def regression_form(recipe: Recipe) -> RegressionForm:
    settings = recipe.classifier
    if (form := CLASSIFIER_KINDS[settings.kind].regression) is None:
        others = listing(name for name, kind in CLASSIFIER_KINDS.items() if kind.regression)
        raise ValueError(
            f"A {settings.kind} classifier cannot predict a score. Set classifier.kind to one of {others}."
        )
    if idle := [name for name in settings.tune if name not in form.tunable]:
        raise ValueError(
            f"{listing(idle)} cannot be tuned for a score, whose regression chooses its own penalty: "
            f"--set classifier.tune.{idle[0]}=none."
        )
    return form


def _uncalibrated(recipe: Recipe, given: Inputs) -> Any:
    if recipe.classifier.ensemble and len(inputs := list(given.members(by_measure=True))) > 1:
        members = [(name, _member(recipe, steps)) for name, steps in inputs]
        return VotingClassifier(members, voting="soft") if recipe.cohort.target is None else VotingRegressor(members)
    inputs = list(given.members(by_measure=False))
    if len(inputs) == 1:
        return _member(recipe, inputs[0][1])
    parts = [(name, Pipeline(steps) if len(steps) > 1 else steps[0][1]) for name, steps in inputs]
    return _member(recipe, [("union", FeatureUnion(parts, verbose_feature_names_out=False))])


def _member(recipe: Recipe, inputs: list[tuple[str, Any]]) -> Any:
    settings, is_score = recipe.classifier, recipe.cohort.target is not None
    kind = regression_form(recipe) if is_score else CLASSIFIER_KINDS[settings.kind]
    given = asdict(settings) | {"random_state": recipe.evaluation.seed}
    wanted = inspect.signature(kind.factory).parameters
    head = kind.factory(**{name: value for name, value in given.items() if name in wanted and (name != "C" or value)})
    harmonizer = [("sites", SiteHarmonizer(list(settings.harmonize_keep)))] if settings.harmonize else []
    remover = [("confounds", ConfoundRemover(list(settings.confounds)))] if settings.confounds else []
    pipeline = type(head)([*inputs, *harmonizer, *remover, *head.steps])
    if not settings.tune:
        return pipeline
    grid = {
        kind.tunable[name]: [int(value) if isinstance(given[name], int) else value for value in values]
        for name, values in settings.tune.items()
    }
    folds = (KFold if is_score else StratifiedKFold)(_INNER_FOLDS, shuffle=True, random_state=recipe.evaluation.seed)
    scoring = "neg_mean_squared_error" if is_score else "balanced_accuracy"
    return GridSearchCV(pipeline, grid, scoring=scoring, cv=folds, error_score="raise")
