"""Which estimators have fast folds. A subclass has none, nor has a step with an argument that they do not follow."""

from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import StandardScaler

from fcml._support import AnyArray
from fcml.classifiers import TemperatureScaled, ridge_logistic
from fcml.evaluation._parts import is_label_free
from fcml.evaluation._source import Source

# Beyond this, sums of squares could overflow.
_LARGEST_VALUE = 1e100


class Member(NamedTuple):
    """A logistic regression on `table`, after `pca` or else a scaler."""

    table: AnyArray
    names: tuple[str, ...]
    pca: PCA | None
    logistic: Any


def is_plain_calibration(estimator: Any) -> bool:
    return type(estimator) is TemperatureScaled and type(estimator.cv) in (int, StratifiedKFold)


def members_of(estimator: Any, source: Source) -> list[Member] | None:
    """The models whose mean probability is the estimator's, or None if it is not of that kind."""
    names, steps = getattr(source.X, "columns", None), list(_steps(estimator))
    if _is_vote(estimator):
        found = [members_of(each, source) or [] for _, each in estimator.estimators]
        return [each[0] for each in found] if all(len(each) == 1 for each in found) else None
    if len(steps) < 2 or not _is_ready(*steps[-2:]):
        return None
    while is_label_free(steps[0]):
        source = source.output_of(steps.pop(0))
        names = source.names
    if len(steps) == 3 and _is_union(steps[0]):
        table, names = _united(steps.pop(0), source)
    else:
        table = _numbers(source.X) if len(steps) == 2 else None
    if table is None:
        return None
    if names is None or len(names) != table.shape[1]:
        names = [f"x{index}" for index in range(table.shape[1])]
    return [Member(table, tuple(map(str, names)), steps[0] if type(steps[0]) is PCA else None, steps[1])]


def _steps(estimator: Any) -> Iterator[Any]:
    if type(estimator) is Pipeline and _is_like(estimator, Pipeline([]), "steps") and _are_named(estimator.steps):
        for _, step in estimator.steps:
            yield from _steps(step)
    else:
        yield estimator


def _is_like(step: Any, usual: Any, *free: str) -> bool:
    """Whether it differs from `usual` in the `free` arguments at most."""
    if type(step) is not type(usual) or is_label_free(step):
        return False
    pairs = ((getattr(step, name), value) for name, value in usual.get_params(deep=False).items() if name not in free)
    return all(type(own) is type(value) and own == value for own, value in pairs)


def _are_named(parts: Any) -> bool:
    """Otherwise scikit-learn has an error to raise."""
    names = [name for name, _ in parts]
    return 0 < len(names) == len(set(names)) and all(isinstance(name, str) and "__" not in name for name in names)


def _is_ready(reducer: Any, logistic: Any) -> bool:
    if not _is_like(logistic, ridge_logistic()[-1], "C", "class_weight"):
        return False
    if not (_is_between(logistic.C, 0, np.inf) and logistic.class_weight in ("balanced", None)):
        return False
    if _is_like(reducer, PCA(svd_solver="full"), "n_components"):
        return _is_between(reducer.n_components, 0, np.inf if isinstance(reducer.n_components, Integral) else 1)
    return _is_like(reducer, StandardScaler())


def _is_between(value: Any, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high


def _is_vote(step: Any) -> bool:
    return _is_like(step, VotingClassifier([], voting="soft"), "estimators") and _are_named(step.estimators)


def _is_union(step: Any) -> bool:
    return (
        _is_like(step, FeatureUnion([]), "transformer_list", "verbose_feature_names_out")
        and _are_named(step.transformer_list)
        and all(is_label_free(part) for _, part in step.transformer_list)
    )


def _united(union: FeatureUnion, source: Source) -> tuple[AnyArray | None, list[str] | None]:
    outputs = {name: source.output_of(part) for name, part in union.transformer_list}
    tables = [table for output in outputs.values() if (table := _numbers(output.X)) is not None]
    if len(tables) < len(outputs):
        return None, None
    names: list[str] = []
    for name, output in outputs.items():
        if output.names is None:
            return np.hstack(tables), None
        names += [f"{name}__{each}" if union.verbose_feature_names_out else each for each in output.names]
    return np.hstack(tables), names if union.verbose_feature_names_out or len(set(names)) == len(names) else None


def _numbers(X: Any) -> AnyArray | None:
    """A dense table of finite numbers. Anything else is for scikit-learn to convert, or to refuse."""
    if isinstance(X, pd.DataFrame):
        is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in X.dtypes)
        X = X.to_numpy() if is_plain and X.columns.is_unique and len(set(map(type, X.columns))) == 1 else None
    if type(X) not in (np.ndarray, np.memmap) or X.ndim != 2 or not X.size:
        return None
    if X.dtype.kind not in "iu" and X.dtype not in (np.float32, np.float64):
        return None
    return np.asarray(X) if float(X.min()) > -_LARGEST_VALUE and float(X.max()) < _LARGEST_VALUE else None
