"""A recipe as a scikit-learn estimator, over signals, over cached features or over a table's columns."""

import inspect
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import accumulate
from pathlib import Path
from typing import ClassVar, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.pipeline import FeatureUnion, Pipeline

from fcml._support import AnyArray, FloatArray, IntArray, listing
from fcml.classifiers._temperature import TemperatureScaled
from fcml.cleaning import cleaning_stamp
from fcml.cohort import Cohort, LazySamples
from fcml.features import ByCondition, RegionMeans
from fcml.features._column_names import measure_name
from fcml.features._courses import SortedCourses
from fcml.features._handoff import labelled
from fcml.features._split import Split, names_by_term
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS, OWN, ClassifierKind, RegressionForm
from fcml.recipes._feature_kinds import FEATURE_KINDS, BlockLabels
from fcml.recipes._plan import FeaturePlan
from fcml.recipes._recipe import Recipe, load_recipe, plain_value
from fcml.selection import ConfoundRemover, SiteHarmonizer

_Steps: TypeAlias = list[tuple[str, BaseEstimator]]

_INNER_FOLDS = 3


def make_estimator(
    recipe: str | Path,
    cohort: Cohort,
    *,
    settings: Mapping[str, object] | None = None,
    by: str | None = None,
    contrast: str | Sequence[str] | Sequence[Sequence[str]] | None = None,
) -> BaseEstimator:
    """Give a recipe's features and classifier as an ordinary scikit-learn estimator over ``cohort.X``.

    Parameters
    ----------
    recipe : str or path
        The name of a built-in recipe, or a TOML file.
    cohort : Cohort
        A cohort from `fcml.read_cohort` with the same recipe, since cleaning happens there. It gives the channels and
        the rate.
    settings : dict, optional
        Changes to the recipe, such as ``{"classifier.C": 0.1}``.
    by : str, optional
        "event", or the column of conditions. The cohort must have been read with the same, which is the default.
    contrast : str, pair or list of these, optional
        Two conditions as "A,B", whose difference takes their place. By default those that the cohort was read with.

    Returns
    -------
    estimator
        The estimator, not yet fitted. Under `fcml.evaluate`, its features are computed once.

    Warns
    -----
    UserWarning
        If the cohort was cleaned by another recipe.

    See Also
    --------
    fcml.read_cohort : Read a cohort's recordings.
    fcml.evaluate : Cross-validate any estimator over people.

    Examples
    --------
    >>> from fcml import read_cohort
    >>> from fcml.datasets import simulate_resting
    >>> from fcml.recipes import make_estimator
    >>> simulated = simulate_resting({"control": 2, "AD": 2}, n_epochs=30, ch_names=["F3", "F4", "O1", "O2"])
    >>> cohort = read_cohort(simulated.write("simulated"), label="group")
    >>> make_estimator("default", cohort).fit(cohort.X, cohort.y).predict(cohort.X).shape
    (4,)
    """
    if (origin := getattr(cohort, "_origin", None)) is None or not isinstance(cohort.X, LazySamples):
        raise ValueError(f"cohort must be a Cohort from fcml.read_cohort, got {type(cohort).__name__}.")
    changes = {key: plain_value(value) for key, value in (settings or {}).items()}
    given = {"features.by": by, "features.contrasts": plain_value(contrast)}
    changes |= {key: value for key, value in given.items() if value is not None}
    loaded, cleaned = load_recipe(recipe, {**origin.changes, **changes}), cohort.X.settings
    if loaded.features.by not in (None, cohort.X.layout.by):
        raise ValueError(f"Conditions are found in reading: use fcml.read_cohort(..., by={loaded.features.by!r}).")
    if cleaning_stamp(loaded.settings) != cleaning_stamp(cleaned):
        warnings.warn(
            f"This cohort is not cleaned and cut as the recipe {loaded.name} says, so the results will differ from "
            f"the recipe's own. Read it with fcml.read_cohort(..., recipe={str(recipe)!r}).",
            stacklevel=2,
        )
    if wish := loaded.classifier.wish:
        warnings.warn(
            f"The estimator holds no threshold. Give min_{wish.rate}={wish.share:g} to fcml.evaluate.", stacklevel=2
        )
    plan = FeaturePlan(replace(loaded, clean=cleaned.clean, epochs=cleaned.epochs), cohort.X.layout)
    return build_estimator(loaded, _SignalInputs(plan, loaded.cohort.control))


def build_estimator(
    recipe: Recipe, given: "CachedInputs | TableInputs | _SignalInputs", own: BaseEstimator | None = None
) -> BaseEstimator:
    """Make the recipe's classifier or regression, behind the first steps that suit the `given` form of `X`.

    Each form has `members`, which yields a name and steps for each kind of feature or, for an ensemble, for each
    measure. A classifier that has only margins is not calibrated here: `evaluate` and `train` always do that.
    `own` is the user's estimator, for a recipe of that kind.
    """
    settings, seed = recipe.classifier, recipe.evaluation.seed
    kind: ClassifierKind | RegressionForm
    if recipe.cohort.target is None:
        kind, voting = CLASSIFIER_KINDS[settings.kind], partial(VotingClassifier, voting="soft")
        splitter, scoring, can_calibrate = StratifiedKFold, "balanced_accuracy", kind.has_probabilities
    else:
        kind, voting = regression_form(recipe), VotingRegressor
        splitter, scoring, can_calibrate = KFold, "neg_mean_squared_error", False
    folds = splitter(_INNER_FOLDS, shuffle=True, random_state=seed)
    grid = {
        kind.tunable[name]: [int(value) if isinstance(getattr(settings, name), int) else value for value in values]
        for name, values in settings.tune.items()
    }

    def member(inputs: _Steps) -> BaseEstimator:
        factory = kind.factory if own is None else lambda: Pipeline([("classifier", clone(own))])
        pipeline = _pipeline(recipe, factory, inputs)
        return GridSearchCV(pipeline, grid, scoring=scoring, cv=folds, error_score="raise") if grid else pipeline

    if settings.ensemble and len(measures := list(given.members(by_measure=True))) > 1:
        model = voting([(name, member(steps)) for name, steps in measures])
    else:
        model = member(_side_by_side(list(given.members(by_measure=False))))
    return TemperatureScaled(model, folds) if settings.calibrate and can_calibrate else model


def has_members(given: "CachedInputs | TableInputs") -> bool:
    """Say whether there are several measures, without which there is no ensemble."""
    return len(list(given.members(by_measure=True))) > 1


def _side_by_side(inputs: list[tuple[str, _Steps]]) -> _Steps:
    if len(inputs) == 1:
        return inputs[0][1]
    parts = [(name, Pipeline(steps) if len(steps) > 1 else steps[0][1]) for name, steps in inputs]
    return [("union", FeatureUnion(parts, verbose_feature_names_out=False))]


def _pipeline(recipe: Recipe, factory: Callable[..., Pipeline], inputs: _Steps) -> Pipeline:
    """Make one pipeline from `inputs` to the prediction. `factory` makes its last steps."""
    settings = recipe.classifier
    given = asdict(settings) | {"random_state": recipe.evaluation.seed}
    wanted = inspect.signature(factory).parameters
    head = factory(**{name: value for name, value in given.items() if name in wanted and (name != "C" or value)})
    harmonizer = [("sites", SiteHarmonizer(list(settings.harmonize_keep)))] if settings.harmonize else []
    remover = [("confounds", ConfoundRemover(list(settings.confounds)))] if settings.confounds else []
    return type(head)([*inputs, *harmonizer, *remover, *head.steps])


def regression_form(recipe: Recipe) -> RegressionForm:
    """Return what predicts a score for this recipe, or raise if its classifier or its tuning cannot."""
    settings = recipe.classifier
    if (form := CLASSIFIER_KINDS[settings.kind].regression) is None:
        others = listing(name for name, kind in CLASSIFIER_KINDS.items() if kind.regression and name != OWN)
        raise ValueError(
            f"A {settings.kind} classifier cannot predict a score. Set classifier.kind to one of {others}."
        )
    if idle := [name for name in settings.tune if name not in form.tunable]:
        raise ValueError(
            f"{listing(idle)} cannot be tuned for a score, whose regression chooses its own penalty: "
            f"--set classifier.tune.{idle[0]}=none."
        )
    return form


@dataclass(frozen=True)
class CachedInputs:
    """`X` holds each recording's blocks, as `FeaturePlan.compute` gives them."""

    plan: FeaturePlan

    def members(self, by_measure: bool) -> Iterator[tuple[str, _Steps]]:
        for kind, step in self.plan.steps.items():
            if (learnt := FEATURE_KINDS[kind].learnt) is not None:
                yield kind, [("block", Block(kind, learnt.labels(step))), (kind, learnt.estimator())]
                continue
            names = self.plan.outputs[kind].get_feature_names_out().tolist()
            measures = getattr(step, "measures_", [""]) if by_measure else [""]
            # Over regions, a signed measure has fewer columns than the others, or none.
            sizes = Counter(map(measure_name, names)) if len(measures) > 1 else {measures[0]: len(names)}
            for (measure, size), stop in zip(sizes.items(), accumulate(sizes.values()), strict=True):
                name = f"{kind}-{measure}" if measure else kind
                yield name, [("block", Block(kind, names, stop - size, stop, list(self.plan.terms)))]


@dataclass(frozen=True)
class _SignalInputs:
    """`X` holds clean epochs."""

    plan: FeaturePlan
    control: str | None

    def members(self, by_measure: bool) -> Iterator[tuple[str, _Steps]]:
        for kind, step in self.plan.steps.items():
            if (learnt := FEATURE_KINDS[kind].learnt) is not None:
                yield kind, [self._reading(step), (kind, learnt.with_control(self.control))]
            elif by_measure and len(measures := getattr(step, "measures_", ())) > 1:
                yield from ((each, [self._reading(step, measures=each)]) for each in measures)
            else:
                yield kind, [self._reading(step)]

    def _reading(self, step: BaseEstimator, **changes: object) -> tuple[str, BaseEstimator]:
        step, plan = clone(step).set_params(**changes), self.plan
        if plan.settings.regions is not None:
            step = RegionMeans(step, plan.settings.regions)
        if plan.terms:
            step = ByCondition(step, list(plan.layout.conditions), list(plan.settings.contrasts) or None)
        return "features", step


@dataclass(frozen=True)
class TableInputs:
    """`X` is a table with these columns. Where fcml named them, the part before the first colon is the measure."""

    names: Sequence[str]

    def members(self, by_measure: bool) -> Iterator[tuple[str, _Steps]]:
        shared = {prefix: name for name, kind in FEATURE_KINDS.items() for prefix in kind.prefixes}
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            prefix = name.split(":")[0] if by_measure and ":" in name else ""
            places.setdefault(shared.get(prefix, prefix), []).append(place)
        for number, (prefix, own) in enumerate(places.items()):
            columns = Columns(f"{by_measure}:{prefix}", np.array(own), np.array(self.names, object)[own])
            yield f"columns-{number}", [("columns", columns)]


class _Taker(BaseEstimator):
    """A step that only picks from features that are already computed."""

    label_free: ClassVar[bool] = True

    def __sklearn_clone__(self) -> Self:
        return self

    def fit(self, X: object, y: object = None) -> Self:
        return self


class Block(_Taker):
    """A step that takes one kind of feature, or its columns `start` to `stop`, from each recording's blocks.

    With `terms`, it takes those columns of each condition or contrast.
    """

    def __init__(
        self,
        kind: str,
        labels: BlockLabels,
        start: int | None = None,
        stop: int | None = None,
        terms: Sequence[str] = (),
    ) -> None:
        self.kind = kind
        self.labels = labels
        self.start = start
        self.stop = stop
        self.terms = terms

    @property
    def _output_key(self) -> str:
        return f"{self.kind}[{self.start}:{self.stop}]"

    def transform(self, X: Sequence[dict[str, AnyArray]]) -> AnyArray | list[AnyArray | SortedCourses | Split]:
        if FEATURE_KINDS[self.kind].learnt is not None:
            return [labelled_block(blocks[self.kind], self.labels) for blocks in X]
        return np.stack([columns_of(blocks[self.kind], self.start, self.stop, len(self.terms)) for blocks in X])

    def get_feature_names_out(self, input_features: object = None) -> AnyArray | None:
        """Name the columns, unless a learnt step follows: that names its own by the labels that the blocks carry."""
        if FEATURE_KINDS[self.kind].learnt is not None:
            return None
        return names_by_term(np.array(self.labels[self.start : self.stop], dtype=object), self.terms)


def labelled_block(block: AnyArray | SortedCourses | Split, labels: BlockLabels) -> AnyArray | SortedCourses | Split:
    if isinstance(block, Split):
        return block.map(partial(labelled_block, labels=labels))
    return replace(block, labels=labels) if isinstance(block, SortedCourses) else labelled(block, labels)


def columns_of(row: AnyArray, start: int | None, stop: int | None, n_terms: int) -> AnyArray:
    """Take the same columns of each condition or contrast, or of the whole row if it has none."""
    return row.reshape(n_terms or 1, -1)[:, start:stop].ravel()


class Columns(_Taker):
    """A step that takes the columns at `places` from a table. `key` tells it from other such steps on that table."""

    def __init__(self, key: str, places: IntArray, names: AnyArray) -> None:
        self.key = key
        self.places = places
        self.names = names

    @property
    def _output_key(self) -> str:
        return self.key

    def transform(self, X: FloatArray) -> FloatArray:
        return X if len(self.places) == X.shape[1] else X[:, self.places]

    def get_feature_names_out(self, input_features: object = None) -> AnyArray:
        return np.asarray(self.names, dtype=object)
