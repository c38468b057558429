"""Carrying the identity of rows to the steps of an estimator that use it.

A `Carrier` stands in for a step and answers as it does. It takes `Rows`, and gives the step their plain values and
whatever it needs to know of them. Where an estimator hands on plain values, identity is lost, and is never guessed.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, update_wrapper
from typing import Any

import numpy as np
from sklearn.base import clone, is_regressor
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.ensemble import StackingClassifier, StackingRegressor, VotingClassifier, VotingRegressor
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.metrics import accuracy_score, r2_score
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import FunctionTransformer

from fcml._support import MissingCovariateError
from fcml.classifiers import TemperatureScaled
from fcml.evaluation import _parts
from fcml.evaluation._inner_folds import inner_folds, note_failed_scores
from fcml.evaluation._rows import Identities, Rows, values_of
from fcml.evaluation._source import Source, count_rows

# These do nothing to `X` but pick rows of it, and so can be given `Rows`.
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


@dataclass(eq=False)
class _Relay:
    """The rows that an estimator is working on, for members to which it gives plain values of all, in order."""

    rows: Rows | None = None


class Carrier:
    """With `hands_on`, a transformer's output is `Rows` again. `columns` are those that a `relay` gives it."""

    def __init__(
        self, step: Any, who: Identities, hands_on: bool = False, relay: _Relay | None = None, columns: Any = None
    ) -> None:
        self._step, self._who, self._hands_on, self._relay, self._columns = step, who, hands_on, relay, columns
        self._fitted: Any = None
        self._output: Source | None = None
        self._takes_rows, self._own_relay = False, _Relay()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        return type(self._step)

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return Carrier, (self._step, self._who), vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)

    def __repr__(self) -> str:
        return repr(self._step)

    def __sklearn_clone__(self) -> "Carrier":
        return Carrier(clone(self._step), self._who, self._hands_on, self._relay, self._columns)

    def __sklearn_is_fitted__(self) -> bool:
        return self._fitted is not None

    def set_params(self, **params: Any) -> "Carrier":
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

    def _fit(self, method: str, X: Any, y: Any = None, *more: Any, **params: Any) -> Any:
        X, step = self._identified(X), clone(self._step)
        self._fitted = step
        if _parts.is_label_free(step) and isinstance(X, Rows) and X.source is not None:
            self._output = X.source.output_of(step)
            return self if method == "fit" else self._apply("transform", X)
        if _parts.has_inner_folds(step):
            step.cv = inner_folds(step, y, X.numbers if isinstance(X, Rows) else None, self._who)
        if _parts.needs_control(step):
            y = _name_control(step, X, y, self._who)
        if hasattr(type(step), "_warn"):  # what it would warn of in every fold goes into the result, once
            step._warn = self._who.warnings.append
        self._takes_rows = self._carry_within(step)
        if method == "fit_transform" and _parts.declared_needs(step):  # the usual one passes nothing to `transform`
            self._call("fit", X, y, *more, **params)
            return self._apply("transform", X)
        output = self._call(method, X, y, *more, **params)
        note_failed_scores(step, self._who)
        if method == "fit_resample":
            return self._resampled(X, y, *output)
        return self if method == "fit" else self._handed_on(X, output)

    def _apply(self, method: str, X: Any, *more: Any, **params: Any) -> Any:
        X = self._identified(X)
        if self._output is not None:
            rows = Rows(X.numbers, source=self._output)
            return rows if self._hands_on else rows.values
        if method == "score" and _parts.declared_needs(self._fitted):  # the usual one passes nothing to `predict`
            metric = r2_score if is_regressor(self._fitted) else accuracy_score
            return metric(more[0], self._call("predict", X), **params)
        output = self._call(method, X, *more, **params)
        return self._handed_on(X, output) if method == "transform" else output

    def _call(self, method: str, X: Any, *more: Any, **params: Any) -> Any:
        function = getattr(self._fitted, method)
        for need in _parts.declared_needs(self._fitted):
            if not isinstance(X, Rows):
                raise ValueError(
                    f"fcml cannot tell whose rows reach {type(self._step).__name__}, so it cannot give it their "
                    f"{need}. A sampler such as SMOTE, or a wrapper such as bagging or one-vs-one, has copied "
                    "or made up rows before it. Put it ahead of that step, in a pipeline."
                )
            if need in inspect.signature(function).parameters:
                params[need] = self._who.supply(need, X.numbers)
        self._own_relay.rows = X if isinstance(X, Rows) else None
        try:
            return function(X if self._takes_rows else values_of(X), *more, **params)
        except MissingCovariateError as error:
            raise self._who.table.lacking(error.name) from None
        finally:
            self._own_relay.rows = None

    def _identified(self, X: Any) -> Any:
        rows = None if self._relay is None or isinstance(X, Rows) else self._relay.rows
        if rows is None:
            return X
        if rows.source is not None and self._columns is not None:
            return Rows(rows.numbers, source=rows.source.columns(self._columns))
        return Rows(rows.numbers, X)

    def _handed_on(self, X: Any, output: Any) -> Any:
        """A transformer gives a row for each row, in order: scikit-learn's labels rely on that too."""
        output = values_of(output)
        keeps = self._hands_on and isinstance(X, Rows) and count_rows(output) == len(X)
        return Rows(X.numbers, output) if keeps else output

    def _resampled(self, X: Any, y: Any, values: Any, new_y: Any) -> tuple[Any, Any]:
        kept = getattr(self._fitted, "sample_indices_", None)
        says_which = kept is not None and np.array_equal(np.asarray(y)[kept], new_y)
        return Rows(X.numbers[kept], values) if self._hands_on and isinstance(X, Rows) and says_which else values, new_y

    def _carry_within(self, step: Any) -> bool:
        """Put carriers around the step's members, and say whether it is to be given `Rows`."""
        users = [part for part in _parts.parts_within(step) if _parts.uses_identity(part)]
        if not users:
            return False
        carried, relayed = partial(Carrier, who=self._who), partial(Carrier, who=self._who, relay=self._own_relay)
        if isinstance(step, Pipeline):
            step.steps, step.memory = _carried_steps(step.steps, carried), None
            return True
        if isinstance(step, ColumnTransformer):
            step.transformers = [
                (name, _parts.with_estimators(part, partial(relayed, columns=columns)), columns)
                for name, part, columns in step.transformers
            ]
            step.remainder, step.n_jobs = _parts.with_estimators(step.remainder, relayed), None
            return False
        if type(step) in (SelectFromModel, RFE):
            step.estimator = relayed(step.estimator)
            return False
        if isinstance(step, FeatureUnion):
            same = FunctionTransformer(feature_names_out="one-to-one")
            members = ((name, same if part == "passthrough" else part) for name, part in step.transformer_list)
            step.transformer_list, step.n_jobs = list(members), None
        for name, value in step.get_params(deep=False).items():
            if any(True for _ in _parts.estimators_in(value)) and not (_parts.is_search(step) and name != "estimator"):
                setattr(step, name, _parts.with_estimators(value, relayed if name == "final_estimator" else carried))
        # An estimator that fcml does not know is given `Rows` only where the alternative is a refusal.
        return isinstance(step, HAND_ON_ROWS) or _parts.is_search(step) or any(map(_parts.declared_needs, users))


def _carried_steps(steps: list[tuple[str, Any]], carried: Callable[..., Carrier]) -> list[tuple[str, Any]]:
    """Steps after the last that uses identity get plain values, and need no carrier."""
    last = max(place for place, (_, step) in enumerate(steps) if any(map(_parts.uses_identity, _parts.parts_of(step))))
    return [
        (name, carried(step, hands_on=place < last) if place <= last and _parts.is_estimator(step) else step)
        for place, (name, step) in enumerate(steps)
    ]


def _name_control(step: Any, X: Any, y: Any, who: Identities) -> Any:
    """The labels to fit the step to: the cohort's own, since ensembles renumber the classes."""
    # With a score and no diagnoses, everyone has the empty label and stands in for the controls.
    control = "" if who.table.labels is None else who.table.control
    if not isinstance(X, Rows) or y is None:
        step.control = control if step.control is None else step.control
        return y
    labels = who.labels[X.numbers]
    renumbered = set(np.asarray(y)[labels == control].tolist()) if control is not None else set()
    if step.control is None or renumbered == {step.control}:
        step.control = control
    is_renumbered = not isinstance(step.control, str | None) and step.control not in set(labels.tolist())
    return y if is_renumbered else labels
