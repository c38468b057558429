"""A recipe's classifier as a scikit-learn estimator."""

import inspect
from dataclasses import asdict
from typing import Any

from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import FeatureUnion, Pipeline

from fcml.classifiers import TemperatureScaled
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS
from fcml.recipes._inputs import Inputs
from fcml.recipes._schema import Recipe
from fcml.selection import ConfoundRemover, SiteHarmonizer

_INNER_FOLDS = 3


def build_estimator(recipe: Recipe, given: Inputs) -> Any:
    """A classifier that has only margins is calibrated by `evaluate` and `train`, whatever the recipe says."""
    model = _uncalibrated(recipe, given)
    if not (recipe.classifier.calibrate and CLASSIFIER_KINDS[recipe.classifier.kind].has_probabilities):
        return model
    return TemperatureScaled(model, StratifiedKFold(_INNER_FOLDS, shuffle=True, random_state=recipe.evaluation.seed))


def _uncalibrated(recipe: Recipe, given: Inputs) -> Any:
    if recipe.classifier.ensemble and len(inputs := list(given.members(by_measure=True))) > 1:
        return VotingClassifier([(name, _member(recipe, steps)) for name, steps in inputs], voting="soft")
    inputs = list(given.members(by_measure=False))
    if len(inputs) == 1:
        return _member(recipe, inputs[0][1])
    parts = [(name, Pipeline(steps) if len(steps) > 1 else steps[0][1]) for name, steps in inputs]
    return _member(recipe, [("union", FeatureUnion(parts, verbose_feature_names_out=False))])


def _member(recipe: Recipe, inputs: list[tuple[str, Any]]) -> Any:
    settings, kind = recipe.classifier, CLASSIFIER_KINDS[recipe.classifier.kind]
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
    folds = StratifiedKFold(_INNER_FOLDS, shuffle=True, random_state=recipe.evaluation.seed)
    return GridSearchCV(pipeline, grid, scoring="balanced_accuracy", cv=folds, error_score="raise")
