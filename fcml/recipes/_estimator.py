"""A recipe's classifier as a scikit-learn estimator, over features that are already computed."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import GridSearchCV, StratifiedKFold
from sklearn.pipeline import FeatureUnion, Pipeline

from fcml import classifiers
from fcml._support import AnyArray
from fcml.features import CoherenceFraction, TangentSpace, labelled
from fcml.recipes._plan import FeaturePlan
from fcml.recipes._schema import CLASSIFIER_KINDS, Recipe
from fcml.selection import ConfoundRemover

_INNER_FOLDS = 3
_TUNED_STEPS = {"variance": "pca__n_components", "k": "wilcoxonselector__k"}


class Block(BaseEstimator):
    """Takes one kind of feature, or the columns `start` to `stop` of it, from each recording's blocks."""

    label_free: ClassVar[bool] = True

    def __init__(self, kind: str, labels: Any, start: int | None = None, stop: int | None = None) -> None:
        self.kind = kind
        self.labels = labels
        self.start = start
        self.stop = stop

    def __sklearn_clone__(self) -> Self:
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        return self

    def transform(self, X: Sequence[dict[str, AnyArray]]) -> Any:
        if self.kind == "fraction":
            return [labelled(blocks[self.kind], self.labels) for blocks in X]
        stacked = np.stack([blocks[self.kind][self.start : self.stop] for blocks in X])
        return labelled(stacked, self.labels) if self.kind == "tangent" else stacked

    def get_feature_names_out(self, input_features: Any = None) -> AnyArray | None:
        return None if self.kind == "tangent" else np.array(self.labels[self.start : self.stop], dtype=object)


def build_estimator(recipe: Recipe, plan: FeaturePlan, classes: list[Any], control: Any) -> Any:
    if recipe.classifier.ensemble:
        # A voting classifier hands its members the classes' numbers.
        inputs = list(_inputs(plan, None if control is None else classes.index(control), by_measure=True))
        if len(inputs) > 1:
            return VotingClassifier([(name, _member(recipe, steps)) for name, steps in inputs], voting="soft")
    inputs = list(_inputs(plan, control, by_measure=False))
    if len(inputs) == 1:
        return _member(recipe, inputs[0][1])
    parts = [(name, Pipeline(steps) if len(steps) > 1 else steps[0][1]) for name, steps in inputs]
    return _member(recipe, [("union", FeatureUnion(parts, verbose_feature_names_out=False))])


def _inputs(plan: FeaturePlan, control: Any, by_measure: bool) -> Iterator[tuple[str, list[tuple[str, Any]]]]:
    for kind, step in plan.steps.items():
        names = step.get_feature_names_out().tolist()
        if kind == "tangent":
            yield kind, [("block", Block(kind, [list(step.bands_), step.ch_names_])), (kind, TangentSpace())]
        elif kind == "fraction":
            yield kind, [("block", Block(kind, names)), (kind, CoherenceFraction(control))]
        else:
            measures = getattr(step, "measures_", [""]) if by_measure else [""]
            size = len(names) // len(measures)
            for index, measure in enumerate(measures):
                yield f"{kind}-{measure}", [("block", Block(kind, names, index * size, (index + 1) * size))]


def _member(recipe: Recipe, inputs: list[tuple[str, Any]]) -> Any:
    settings = recipe.classifier
    factory = getattr(classifiers, CLASSIFIER_KINDS[settings.kind])
    given = asdict(settings) | {"random_state": recipe.evaluation.seed}
    wanted = inspect.signature(factory).parameters
    head = factory(**{name: value for name, value in given.items() if name in wanted and (name != "C" or value)})
    remover = [("confounds", ConfoundRemover(list(settings.confounds)))] if settings.confounds else []
    pipeline = type(head)([*inputs, *remover, *head.steps])
    if not settings.tune:
        return pipeline
    grid = {
        _TUNED_STEPS.get(name, f"{head.steps[-1][0]}__{name}"): [
            v if name in ("C", "variance") else int(v) for v in values
        ]
        for name, values in settings.tune.items()
    }
    folds = StratifiedKFold(_INNER_FOLDS, shuffle=True, random_state=recipe.evaluation.seed)
    return GridSearchCV(pipeline, grid, scoring="balanced_accuracy", cv=folds, error_score="raise")
