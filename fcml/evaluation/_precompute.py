"""Rewriting an estimator so that it takes row numbers in place of samples.

Each label-free step becomes a look-up in its own output, computed once. And since every part then knows
which rows it holds, inner folds can follow people, and confound removal can find its covariates.
"""

import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, Self

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import StackingClassifier, VotingClassifier
from sklearn.model_selection import (
    BaseCrossValidator,
    FixedThresholdClassifier,
    StratifiedKFold,
    StratifiedShuffleSplit,
    TunedThresholdClassifierCV,
    check_cv,
)
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import FeatureUnion, Pipeline

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.evaluation._source import Source, count_rows, take
from fcml.evaluation._splits import expand, quiet_splits
from fcml.selection import ConfoundRemover

_WRAPPERS = (CalibratedClassifierCV, FixedThresholdClassifier, OneVsRestClassifier, TunedThresholdClassifierCV)
_HEAVY_BYTES = 64 * 2**20
_MEND = "Put any search around the whole pipeline, and any resampler just before the classifier."
_GRIDS = ("param_grid", "param_distributions")

# The rows last looked up, for the steps further down a pipeline, which see only their features.
_current_rows: ContextVar[IntArray] = ContextVar("current_rows")


def row_numbers(n_rows: int) -> AnyArray:
    return np.arange(n_rows, dtype=np.uint64)[:, None]


def _known_rows(X: Any) -> IntArray | None:
    if isinstance(X, np.ndarray) and X.dtype == np.uint64 and X.shape[1:] == (1,):
        return X[:, 0].astype(int)
    rows = _current_rows.get(np.empty(0, int))
    return rows if len(rows) == count_rows(X) else None


def _rows_of(X: Any, step: str) -> IntArray:
    if (rows := _known_rows(X)) is None:
        raise ValueError(f"fcml cannot tell whose rows reach {step}. {_MEND}")
    return rows


class Lookup(BaseEstimator):
    """Stands in for a label-free `step` or, with None, for the rows of `X` themselves."""

    def __init__(self, source: Source, step: Any = None, key: str | None = None) -> None:
        self.source = source
        self.step = step
        self.key = key or joblib.hash(step)

    def __sklearn_clone__(self) -> "Lookup":
        return Lookup(self.source, self.step, self.key)

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def set_params(self, **params: Any) -> Self:
        self.step = clone(self.step).set_params(**params)
        self.key = joblib.hash(self.step)
        return self

    def set_output(self, *, transform: Any = None) -> Self:
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        if self.step is not None and self.key not in self.source.outputs:
            self.source.compute([self.step])
        return self

    def transform(self, X: Any) -> Any:
        rows = _rows_of(X, "a feature step")
        _current_rows.set(rows)
        return take(self.source.X if self.step is None else self.source.outputs[self.key], rows)

    def get_feature_names_out(self, input_features: Any = None) -> AnyArray | None:
        return getattr(self.source.X, "columns", None) if self.step is None else self.source.names[self.key]


class _Fed(Pipeline):
    """A look-up, then one step that keeps its place in parameter names."""

    def set_params(self, **params: Any) -> Self:
        self.steps[-1][1].set_params(**params)
        return self


class PeopleFolds(BaseCrossValidator):
    """An inner `cv`, applied to people rather than rows."""

    def __init__(self, cv: Any, unit_of_row: IntArray) -> None:
        self.cv = cv
        self.unit_of_row = unit_of_row

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[IntArray, IntArray]]:
        if (rows := _known_rows(X)) is None:
            warnings.warn(
                "Some inner folds are over rows, since fcml cannot tell whose rows reach them. The outer folds "
                f"are over people, so the scores hold, but tuning may suffer. {_MEND}",
                stacklevel=2,
            )
        units = np.arange(count_rows(X)) if rows is None else self.unit_of_row[rows]
        _, first, unit_of_row = np.unique(units, return_index=True, return_inverse=True)
        labels = np.zeros(len(first), int) if y is None else np.asarray(y)[first]
        return expand(quiet_splits(self._splitter(labels), labels, units[first]), unit_of_row)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return self._splitter(None).get_n_splits() if X is None else len(list(self.split(X, y)))

    def _splitter(self, labels: AnyArray | None) -> Any:
        if isinstance(self.cv, float):
            return StratifiedShuffleSplit(1, test_size=self.cv, random_state=0)
        if self.cv is None and labels is not None:
            return StratifiedKFold(max(2, min(5, np.unique(labels, return_counts=True)[1].max())))
        return check_cv(self.cv, labels, classifier=True)


class FedRemover(ConfoundRemover):
    """A confound remover that finds the covariates of its rows by itself."""

    _covariates: pd.DataFrame

    def feed(self, covariates: pd.DataFrame) -> Self:
        self._covariates = covariates
        return self

    def __sklearn_clone__(self) -> "FedRemover":
        return super().__sklearn_clone__().feed(self._covariates)

    def fit(self, X: Any, y: Any = None, covariates: Any = None) -> Self:
        return super().fit(X, y, self._covariates.iloc[_rows_of(X, "ConfoundRemover")])

    def transform(self, X: Any, covariates: Any = None) -> FloatArray:
        return super().transform(X, self._covariates.iloc[_rows_of(X, "ConfoundRemover")])


def _is_estimator(value: Any) -> bool:
    return hasattr(value, "get_params") and hasattr(value, "fit") and not isinstance(value, type)


def _rewrite(value: Any, change: Callable[[Any], Any]) -> Any:
    """Apply `change` to every estimator within `value`, grids of candidates included."""
    if type(value) in (list, tuple):
        return type(value)(_rewrite(item, change) for item in value)
    if type(value) is dict:
        return {key: _rewrite(item, change) for key, item in value.items()}
    if not _is_estimator(value):
        return value
    if not isinstance(value, Lookup):
        for name, param in value.get_params(deep=False).items():
            if _parts_in(param):
                setattr(value, name, _rewrite(param, change))
    return change(value)


def _parts_in(value: Any) -> bool:
    items = value.values() if type(value) is dict else value if type(value) in (list, tuple) else ()
    return _is_estimator(value) or any(map(_parts_in, items))


def parts_of(estimator: Any) -> list[Any]:
    found: list[Any] = []

    def note(part: Any) -> Any:
        found.append(part)
        return part

    _rewrite(estimator, note)
    return found


def is_heavy(estimator: Any, X: Any) -> bool:
    """Whether sending the data to another process for each fold would cost more than threads lose."""
    sources = {part.source for part in parts_of(estimator) if isinstance(part, Lookup)}
    held = [X, *(each for source in sources for each in (source.X, *source.outputs.values()))]
    return _bytes_in(held) > _HEAVY_BYTES


def _bytes_in(value: Any) -> int:
    if isinstance(value, list | tuple | dict):
        return sum(map(_bytes_in, value.values() if isinstance(value, dict) else value))
    return 8 * int(value.size) if isinstance(value, pd.DataFrame) else int(getattr(value, "nbytes", 0))


def is_label_free(step: Any) -> bool:
    return getattr(step, "label_free", False) is True


def is_search(step: Any) -> bool:
    return hasattr(step, "estimator") and any(hasattr(step, name) for name in _GRIDS)


def _has_inner_folds(step: Any) -> bool:
    cv = step.get_params(deep=False).get("cv", "none")
    return cv is None or isinstance(cv, int | float | np.integer) or (hasattr(cv, "split") and not isinstance(cv, str))


def needs_lifting(estimator: Any) -> bool:
    return any(is_label_free(p) or _has_inner_folds(p) or isinstance(p, ConfoundRemover) for p in parts_of(estimator))


def feed_covariates(estimator: Any, covariates: pd.DataFrame) -> Any:
    def feed(part: Any) -> Any:
        if not isinstance(part, ConfoundRemover):
            return part
        if covariates.columns.empty:
            raise ValueError("The pipeline holds a ConfoundRemover, but neither covariates nor sites is given.")
        return FedRemover(part.confounds).feed(covariates)

    return _rewrite(estimator, feed)


def fold_over_people(estimator: Any, unit_of_row: IntArray) -> Any:
    """Where each row is a person of its own, only splitters that ask for groups need the change."""
    one_each = len(np.unique(unit_of_row)) == len(unit_of_row)

    def change(part: Any) -> Any:
        if _has_inner_folds(part) and (not one_each or "Group" in type(part.cv).__name__):
            part.cv = PeopleFolds(part.cv, unit_of_row)
        return part

    return _rewrite(estimator, change)


def lift(estimator: Any, source: Source) -> Any:
    """Change `estimator`, which must be a private clone, to take `row_numbers`."""
    if estimator == "drop":
        return estimator
    if estimator is None or estimator == "passthrough" or is_label_free(estimator):
        return Lookup(source, estimator if is_label_free(estimator) else None)
    if isinstance(estimator, Pipeline):
        estimator.steps, estimator.memory = _lift_steps(list(estimator.steps), source), None
    elif isinstance(estimator, FeatureUnion):
        estimator.transformer_list = [(name, lift(part, source)) for name, part in estimator.transformer_list]
        estimator.n_jobs = None
    elif isinstance(estimator, VotingClassifier | StackingClassifier) and not getattr(estimator, "passthrough", False):
        estimator.estimators = [(name, lift(part, source)) for name, part in estimator.estimators]
    elif is_search(estimator) or (isinstance(estimator, _WRAPPERS) and estimator.estimator is not None):
        estimator.estimator = lift(estimator.estimator, source)
        _lift_candidates(estimator, source)
    else:
        return _Fed([("rows", Lookup(source)), ("step", estimator)])
    return estimator


def _lift_steps(steps: list[tuple[str, Any]], source: Source) -> list[tuple[str, Any]]:
    name, first = steps[0]
    if first is None or isinstance(first, str) or any(map(is_label_free, parts_of(first))):
        return [(name, lift(first, source)), *steps[1:]]
    return [("fcml-rows", Lookup(source)), *steps]


def _lift_candidates(search: Any, source: Source) -> None:
    """A candidate that replaces a lifted step must be lifted too."""
    current = search.estimator.get_params()

    def lifted(key: str, values: Any) -> Any:
        reads_rows = _is_estimator(current.get(key)) and any(isinstance(p, Lookup) for p in parts_of(current[key]))
        return [lift(value, source) for value in values] if reads_rows else values

    for name in filter(lambda name: hasattr(search, name), _GRIDS):
        grids = getattr(search, name)
        grids = [grids] if isinstance(grids, dict) else grids
        setattr(search, name, [{key: lifted(key, values) for key, values in grid.items()} for grid in grids])
