"""Routing: fitting an estimator so that each of its steps knows whose rows it sees.

Some steps need to know that. A confound remover needs the person's age, a search needs inner folds that keep a person's
rows together, and a label-free step need only look up what it computed before. So inside a fold each row carries its
position in the table of people, as `Rows`, and a `Carrier` wraps each step up to the last that needs it. Where an
estimator hands on plain values, the identity of the rows is lost, and it is never guessed.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial, update_wrapper
from typing import Any, Protocol, SupportsIndex

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor
from sklearn.feature_selection import RFE, RFECV, SelectFromModel, SequentialFeatureSelector
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import RidgeClassifierCV, RidgeCV
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import BaseCrossValidator, FixedThresholdClassifier, TunedThresholdClassifierCV, check_cv
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import get_tags

from fcml._support import AnyArray, IntArray, MissingCovariateError
from fcml.classifiers._temperature import TemperatureScaled
from fcml.cohort import PersonTable
from fcml.evaluation._people import People
from fcml.evaluation._rows import Columns, Data, Rows, Source, count_rows, holds_signals, values_of
from fcml.evaluation._splits import expand
from fcml.evaluation._target import FitLog, Fitted, InnerCv, Predictions, Split, Target

_HEAVY_BYTES = 64 * 2**20
OVER_ROWS = (
    "Some inner folds are over rows, since fcml cannot tell whose rows reach them. The outer folds are over people, "
    "so the scores hold, but tuning may suffer. Put the search around any sampler, bagging or boosting."
)
# These estimators only pick rows of `X` for their members, and so can be given `Rows`.
HAND_ON_ROWS = (
    CalibratedClassifierCV,
    FeatureUnion,
    FixedThresholdClassifier,
    OneVsRestClassifier,
    StackingClassifier,
    StackingRegressor,
    TemperatureScaled,
    TransformedTargetRegressor,
    TunedThresholdClassifierCV,
    VotingClassifier,
    VotingRegressor,
)
_FITTING = ("fit", "fit_transform", "fit_resample")
_APPLYING = ("transform", "predict", "predict_proba", "predict_log_proba", "decision_function", "score")
# The estimators of these packages take tables and not signals, apart from the few that take anything.
_FOR_TABLES = ("sklearn.", "imblearn.", "fcml.classifiers.", "fcml.selection.")
_FOR_ANYTHING = (DummyClassifier, DummyRegressor, FrozenEstimator, FunctionTransformer)


class Stage(Protocol):
    """What is learnt from the estimator's predictions, such as a threshold on them.

    An estimator is too sure of the people it was fitted to, so a stage learns from inner folds: `held_out` has one
    prediction for each training person, by a model that never saw them.
    """

    def fit(self, learner: Learner, held_out: Predictions) -> FittedStage: ...


class FittedStage(Protocol):
    def apply(self, learner: Learner, predictions: Predictions) -> Predictions: ...


@dataclass(frozen=True)
class Learner:
    """An estimator together with its cohort, so that it can be fitted to any of the rows.

    `stages` follow the estimator, in order. `fit` gives the estimator alone, and `predict_folds` the whole.
    """

    estimator: BaseEstimator
    source: Source
    table: PersonTable
    people: People
    target: Target
    stages: tuple[Stage, ...] = ()

    @cached_property
    def y(self) -> AnyArray:
        return self.target.values[self.people.of_row]

    @cached_property
    def is_carried(self) -> bool:
        """Whether some step needs to know whose rows it sees."""
        return any(map(_uses_identity, parts_of(self.estimator)))

    @cached_property
    def takes_a_kernel(self) -> bool:
        return bool(get_tags(self.estimator).input_tags.pairwise) and np.ndim(self.source.X) == 2

    @property
    def is_heavy(self) -> bool:
        """Whether sending the data to another process for each fold would cost more than threads lose."""
        return self.source.n_bytes() > _HEAVY_BYTES

    def check_needs(self) -> None:
        """Refuse input that lacks what some step of the estimator needs."""
        parts = parts_of(self.estimator)
        needs_a_table = all(
            type(p).__module__.startswith(_FOR_TABLES) and not isinstance(p, _FOR_ANYTHING) for p in parts
        )
        if needs_a_table and holds_signals(self.source.X):
            raise ValueError(
                "X holds signals, but the estimator takes a table and has no feature step. Put one of fcml.features "
                "first, as in make_pipeline(BandPower(), estimator)."
            )
        for part in parts:
            holds, needs = f"The pipeline holds a {type(part).__name__}", _declared_needs(part)
            if "covariates" in needs and self.table.confounds.columns.empty:
                raise ValueError(f"{holds}, but neither covariates nor sites is given.")
            if "sites" in needs:
                self.table.require_sites(f"{holds}, which")
        if self.takes_a_kernel and (shape := np.shape(self.source.X))[0] != shape[1]:
            raise ValueError(
                f"A precomputed kernel has a row and a column for each sample, but X has the shape {shape}."
            )

    def fit(self, rows: IntArray) -> Fitted:
        identities = Identities(self.table, self.people, self.target)
        model = Carrier(self.estimator, identities) if self.is_carried else clone(self.estimator)
        fitted = Fitted(
            model, self.source, self.people, rows, self.fit, identities.log, self.is_carried, self.takes_a_kernel
        )
        model.fit(fitted.inputs(rows), self.y[rows])
        return fitted


@dataclass(eq=False)
class Identities:
    """What the steps of one fit may be told of each row, and the log in which they report. Clones of a step share it.

    The target is that of this fit, which a permutation has shuffled.
    """

    table: PersonTable
    people: People
    target: Target
    log: FitLog = field(default_factory=FitLog)
    # The name of the last step that was given `Rows`. If their identity is lost, it was lost there.
    last_holder: str = "the estimator"

    def __deepcopy__(self, memo: dict[int, object]) -> Identities:
        return self

    @cached_property
    def labels(self) -> AnyArray:
        return self.target.labels[self.people.of_row]

    @cached_property
    def units(self) -> IntArray:
        return self.people.unit_of_row

    def supply(self, need: str, numbers: IntArray) -> pd.DataFrame | AnyArray | None:
        """Look up the "covariates", "groups" or "sites" of these rows."""
        if need == "covariates":
            return self.table.confounds.iloc[numbers].reset_index(drop=True)
        if need == "groups":
            return self.units[numbers]
        return None if (sites := self.table.site_names) is None else sites[numbers]


class Carrier:
    """A wrapper that answers as its step does, but takes `Rows`.

    It gives the step their plain values, and whatever it needs to know of them. With `hands_on`, a transformer's output
    is `Rows` again. A member of a `ColumnTransformer` or a stack gets plain values, so a `relay` tells its carrier
    which rows they are, and `columns` which columns.
    """

    def __init__(
        self,
        step: BaseEstimator,
        identities: Identities,
        hands_on: bool = False,
        relay: _Relay | None = None,
        columns: Columns | None = None,
    ) -> None:
        self._step, self._identities, self._hands_on = step, identities, hands_on
        self._relay, self._columns = relay, columns
        self._fitted: BaseEstimator = None
        self._output: Source | None = None
        self._takes_rows, self._own_relay = False, _Relay()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._step)

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[object, ...]:
        return Carrier, (self._step, self._identities), vars(self)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)

    def __repr__(self) -> str:
        return repr(self._step)

    def __sklearn_clone__(self) -> Carrier:
        return Carrier(clone(self._step), self._identities, self._hands_on, self._relay, self._columns)

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def set_params(self, **params: object) -> Carrier:
        self._step.set_params(**params)
        return self

    def __getattr__(self, name: str) -> Any:
        step = self._step if self._fitted is None else self._fitted
        if name == "get_feature_names_out" and self._output is not None:
            return lambda input_features=None: self._output and self._output.names
        found = getattr(step, name)
        if name in _FITTING or name in _APPLYING:
            return update_wrapper(partial(self._fit if name in _FITTING else self._apply, name), found)
        return found

    def _fit(self, method: str, X: Rows | Data, y: ArrayLike | None = None, *more: object, **params: object) -> Any:
        X, step = self._identified(X, is_training=True), clone(self._step)
        self._fitted = step
        if is_label_free(step) and isinstance(X, Rows) and X.source is not None:
            self._output = X.source.output_of(step)
            return self if method == "fit" else self._apply("transform", X)
        if has_inner_folds(step):
            step.cv = inner_folds(step, y, X.numbers if isinstance(X, Rows) else None, self._identities)
        if isinstance(step, RidgeCV | RidgeClassifierCV) and self._step.cv is None and step.cv is not None:
            _drop_options_for_single_rows(step)
        if _needs_control(step):
            y = name_control(step, X, y, self._identities)
        if hasattr(type(step), "_warn"):  # The result shows its warning once, and not in every fold.
            step._warn = self._identities.log.warnings.append
        self._takes_rows = self._carry_within(step, y)
        if method == "fit_transform" and _declared_needs(step):  # It would pass nothing on to `transform`.
            self._call("fit", X, y, *more, **params)
            return self._apply("transform", X)
        output = self._call(method, X, y, *more, **params)
        _warn_of_failed_scores(step, self._identities)
        if method == "fit_resample":
            return self._resampled(X, y, *output)
        return self if method == "fit" else self._handed_on(X, output)

    def _apply(self, method: str, X: Rows | Data, *more: object, **params: object) -> Any:
        X = self._identified(X, is_training=False)
        if self._output is not None:  # It was fitted to `Rows`, and so is applied to them.
            rows = Rows(X.numbers, source=self._output)  # type: ignore[union-attr]
            return rows if self._hands_on else rows.values
        if method == "score" and _declared_needs(self._fitted):  # It would pass nothing on to `predict`.
            metric = r2_score if is_regressor(self._fitted) else accuracy_score
            return metric(more[0], self._call("predict", X), **params)
        output = self._call(method, X, *more, **params)
        return self._handed_on(X, output) if method == "transform" else output

    def _call(self, method: str, X: Rows | Data, *more: object, **params: object) -> Any:
        function = getattr(self._fitted, method)
        if isinstance(X, Rows):
            self._identities.last_holder = type(self._step).__name__
        for need in _declared_needs(self._fitted):
            if not isinstance(X, Rows):
                raise ValueError(
                    f"fcml cannot tell whose rows reach {type(self._step).__name__}, so it cannot give it their "
                    f"{need}: {self._identities.last_holder} hands on rows without saying which they are. "
                    "Put it ahead of that step, in a pipeline."
                )
            if need in inspect.signature(function).parameters:
                params[need] = self._identities.supply(need, X.numbers)
        self._own_relay.rows = X if isinstance(X, Rows) else None
        try:
            return function(X if self._takes_rows else values_of(X), *more, **params)
        except MissingCovariateError as error:
            raise self._identities.table.lacking(error.name) from None
        finally:
            self._own_relay.rows = None

    def _identified(self, X: Rows | Data, is_training: bool) -> Rows | Data:
        """Give plain values their identity back, if a relay knows it."""
        rows = None if self._relay is None or isinstance(X, Rows) else self._relay.rows_of(X, is_training)
        if rows is None:
            return X
        if rows.source is not None and self._columns is not None:
            return Rows(rows.numbers, source=rows.source.columns(self._columns))
        return Rows(rows.numbers, X)

    def _handed_on(self, X: Rows | Data, output: Rows | Data) -> Rows | Data:
        """Give a transformer's output the identity of its input. It has a row for each row, in order."""
        output = values_of(output)
        if self._hands_on and isinstance(X, Rows) and count_rows(output) == len(X):
            return Rows(X.numbers, output)
        return output

    def _resampled(
        self, X: Rows | Data, y: ArrayLike | None, values: Data, new_y: ArrayLike
    ) -> tuple[Rows | Data, ArrayLike]:
        """Keep the identity of the rows that a sampler picks, if it says which they are."""
        kept = getattr(self._fitted, "sample_indices_", None)
        says_which = kept is not None and np.array_equal(np.asarray(y)[kept], new_y)
        return Rows(X.numbers[kept], values) if self._hands_on and isinstance(X, Rows) and says_which else values, new_y

    def _carry_within(self, step: BaseEstimator, y: ArrayLike | None) -> bool:
        """Put carriers around the step's members, and say whether it is to be given `Rows`."""
        users = [part for part in _parts_within(step) if _uses_identity(part)]
        if not users:
            return False
        carried = partial(Carrier, identities=self._identities)
        relayed = partial(carried, relay=self._own_relay)
        if isinstance(step, Pipeline):
            step.steps, step.memory = _carried_steps(step.steps, carried), None
            return True
        if isinstance(step, ColumnTransformer):
            step.transformers = [
                (name, _with_estimators(part, partial(relayed, columns=columns)), columns)
                for name, part, columns in step.transformers
            ]
            step.remainder, step.n_jobs = _with_estimators(step.remainder, relayed), None
            return False
        if type(step) in (SelectFromModel, RFE):
            step.estimator = relayed(step.estimator)
            return False
        if type(step) in (RFECV, SequentialFeatureSelector):
            folds = check_cv(step.cv, y, classifier=is_classifier(step.estimator))
            step.estimator, step.cv, step.n_jobs = relayed(step.estimator), _RelayedFolds(folds, self._own_relay), 1
            return False
        if isinstance(step, FeatureUnion):
            same = FunctionTransformer(feature_names_out="one-to-one")
            members = ((name, same if part == "passthrough" else part) for name, part in step.transformer_list)
            step.transformer_list, step.n_jobs = list(members), None
        for name, value in step.get_params(deep=False).items():
            if any(True for _ in estimators_in(value)) and not (is_search(step) and name != "estimator"):
                setattr(step, name, _with_estimators(value, relayed if name == "final_estimator" else carried))
        # An estimator that fcml does not know is given `Rows` only where the alternative is a refusal.
        return isinstance(step, HAND_ON_ROWS) or is_search(step) or any(map(_declared_needs, users))


@dataclass(eq=False)
class _Relay:
    """Holds the rows that an estimator is working on, for members to which it passes them as plain values.

    A member gets all of them or, while the estimator is in an inner fold, one side of that `split`.
    """

    rows: Rows | None = None
    split: Split | None = None

    def rows_of(self, X: Data, is_training: bool) -> Rows | None:
        """Say which rows a member has been given as `X`. Those of an inner fold are checked against their values."""
        if self.rows is None or self.split is None:
            return self.rows
        places = self.split[0 if is_training else 1]
        whole, given = (
            np.asarray(each.toarray() if hasattr(each, "toarray") else each) for each in (self.rows.values, X)
        )
        expected, first = whole[places].astype(given.dtype), given[:, :1]
        if len(first) != len(places) or not ((expected == first) | pd.isna(first)).all(axis=0).any():
            return None
        return Rows(self.rows.numbers[places], X)


@dataclass(eq=False)
class _RelayedFolds:
    """The inner folds of a selector that works through them one by one. They tell the relay which one it is in."""

    folds: BaseCrossValidator
    relay: _Relay

    def get_n_splits(self, X: Data | None = None, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> int:
        return self.folds.get_n_splits(X, y, groups)

    def split(self, X: Data, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Iterator[Split]:
        for split in self.folds.split(X, y, groups):
            self.relay.split = split
            yield split
        self.relay.split = None


def _drop_options_for_single_rows(ridge: RidgeCV | RidgeClassifierCV) -> None:
    """Turn off what scikit-learn allows only when single rows are left out. With one target it changes no fit."""
    ridge.store_cv_results = ridge.alpha_per_target = False


def _carried_steps(
    steps: list[tuple[str, BaseEstimator]], carried: Callable[..., Carrier]
) -> list[tuple[str, BaseEstimator]]:
    """Wrap a pipeline's steps up to the last that uses identity. The later ones get plain values."""
    last = max(place for place, (_, step) in enumerate(steps) if any(map(_uses_identity, parts_of(step))))
    return [
        (name, carried(step, hands_on=place < last) if place <= last and is_estimator(step) else step)
        for place, (name, step) in enumerate(steps)
    ]


def name_control(step: BaseEstimator, X: Rows | Data, y: ArrayLike | None, identities: Identities) -> ArrayLike | None:
    """Tell the step which class is the control, and return the labels to fit it to.

    These are the cohort's own labels where possible, since ensembles renumber the classes.
    """
    # With a score and no diagnoses, everyone has the empty label and stands in for the controls.
    control = "" if identities.table.labels is None else identities.table.control
    if not isinstance(X, Rows) or y is None:
        step.control = control if step.control is None else step.control
        return y
    labels = identities.labels[X.numbers]
    renumbered = set(np.asarray(y)[labels == control].tolist()) if control is not None else set()
    if step.control is None or renumbered == {step.control}:
        step.control = control
    is_renumbered = not isinstance(step.control, str | None) and step.control not in set(labels.tolist())
    return y if is_renumbered else labels


def inner_folds(step: BaseEstimator, y: ArrayLike | None, numbers: IntArray | None, identities: Identities) -> InnerCv:
    """Make the `cv` of a search, a calibrator or a stack, such that it keeps each person's rows together.

    `numbers` are the positions of the step's training rows in the cohort, or None if their identity is lost.
    """
    if numbers is None and len(np.unique(identities.units)) < len(identities.units):
        identities.log.has_inner_folds_over_rows = True
        identities.log.warnings.append(OVER_ROWS)
    if y is None and numbers is None:
        return step.cv
    unit_of_row, units = pd.factorize(np.arange(len(np.asarray(y))) if numbers is None else identities.units[numbers])
    first = np.unique(unit_of_row, return_index=True)[1]
    y_of_units = np.zeros(len(first), int) if y is None else np.asarray(y)[first]
    over_people = len(units) < len(unit_of_row) or _reads_groups(step.cv)
    cv = identities.target.inner_cv(step, y_of_units, units, over_people, identities.log)
    return list(expand(cv, unit_of_row)) if over_people and isinstance(cv, list) else cv


def _reads_groups(cv: object) -> bool:
    return hasattr(cv, "get_metadata_routing") and bool(cv.get_metadata_routing().consumes("split", ["groups"]))


def _warn_of_failed_scores(fitted: BaseEstimator, identities: Identities) -> None:
    results = vars(fitted).get("cv_results_")
    names = results if isinstance(results, dict) else {}  # A ridge model keeps an array under this name.
    scores = [each for name, each in names.items() if name.startswith("mean_test_")]
    if not all(np.isfinite(each).all() for each in scores):
        identities.log.warnings.append(
            f"Some candidates of {type(fitted).__name__} scored NaN in the inner folds, as when a fit fails or a fold "
            "lacks a class. They were not chosen on merit: use stratified inner folds, or another scoring."
        )


def parts_of(step: BaseEstimator) -> list[BaseEstimator]:
    """List the step and all estimators within it."""
    return [step, *_parts_within(step)]


def _parts_within(step: BaseEstimator) -> Iterator[BaseEstimator]:
    """Yield the estimators within a step, at any depth. A label-free or frozen step is not opened."""
    if is_estimator(step) and not is_label_free(step) and not isinstance(step, FrozenEstimator):
        for child in estimators_in(step.get_params(deep=False)):
            yield from parts_of(child)


def estimators_in(value: Any) -> Iterator[BaseEstimator]:
    """Yield the estimators in an argument, which may be one, a list of them or a grid of candidates."""
    if type(value) in (list, tuple, dict):
        for item in value.values() if type(value) is dict else value:
            yield from estimators_in(item)
    elif is_estimator(value):
        yield value


def _with_estimators(value: Any, change: Callable[[BaseEstimator], BaseEstimator]) -> Any:
    """Rebuild an argument with `change` applied to each estimator in it."""
    if type(value) in (list, tuple):
        return type(value)(_with_estimators(item, change) for item in value)
    return change(value) if is_estimator(value) else value


def is_estimator(value: object) -> bool:
    return hasattr(value, "get_params") and hasattr(value, "fit") and not isinstance(value, type)


def _uses_identity(part: BaseEstimator) -> bool:
    return is_label_free(part) or has_inner_folds(part) or _needs_control(part) or bool(_declared_needs(part))


def is_label_free(step: BaseEstimator) -> bool:
    return getattr(step, "label_free", False) is True


def _declared_needs(step: BaseEstimator) -> list[str]:
    """List which of "covariates", "sites" and "groups" the step asks for, by `needs_covariates` and the like."""
    if isinstance(step, FrozenEstimator):  # It has the attributes of the step within, but takes none of its arguments.
        return []
    return [name for name in ("covariates", "sites", "groups") if getattr(step, f"needs_{name}", False) is True]


def _needs_control(step: BaseEstimator) -> bool:
    return getattr(type(step), "_needs_control", False) is True


def is_search(step: BaseEstimator) -> bool:
    return hasattr(step, "estimator") and (hasattr(step, "param_grid") or hasattr(step, "param_distributions"))


def has_inner_folds(step: BaseEstimator) -> bool:
    cv = getattr(step, "__dict__", {}).get("cv", "none")
    return cv is None or isinstance(cv, int | float | np.integer) or (hasattr(cv, "split") and not isinstance(cv, str))
