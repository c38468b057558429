"""What a fitted model relies on: the columns it selects, and its weights as activation patterns."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.decomposition import PCA
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.feature_selection import SelectorMixin
from sklearn.svm import SVC, NuSVC

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.classifiers import flat_steps, fold_back, split_linear_tail
from fcml.evaluation._carrier import Carrier
from fcml.evaluation._rows import Rows, values_of

_QUANTITIES = ("selected", "weight", "pattern", "correlation")


class Drivers(NamedTuple):
    """`values` has the shape (n_quantities, n_columns, n_scores): one score, or with 3 classes or more one each."""

    names: tuple[str, ...]
    values: FloatArray


def drivers_of(fitted: Any, X: Any, names: Any = None) -> Iterator[Drivers]:
    """One for each linear or selecting member of the model. `X` holds its training rows."""
    *steps, last = flat_steps(fitted)
    head, tail = (steps, []) if isinstance(last, VotingClassifier | VotingRegressor) else split_linear_tail(steps)
    weights = _class_weights(last)
    selects = any(isinstance(step, SelectorMixin) for step in tail)
    if weights is None and not selects and not isinstance(last, VotingClassifier | VotingRegressor):
        return
    whole = X.source.X if isinstance(X, Rows) and X.source is not None else values_of(X)
    names = getattr(whole, "columns", None) if names is None else names
    for step in head:
        output, names = step.transform(input_of(step, X)), _names_after(step, names)
        X = Rows(X.numbers, output) if isinstance(X, Rows) and not isinstance(output, Rows) else output
    if isinstance(last, VotingClassifier | VotingRegressor):
        for member in last.estimators_:
            yield from drivers_of(member, input_of(member, X), names)
        return
    X = values_of(X)

    table = np.asarray(X.toarray() if hasattr(X, "toarray") else X, dtype=float)
    n_classes, n_columns = len(getattr(last, "classes_", ())), table.shape[1]
    values = np.full((len(_QUANTITIES), n_columns, n_classes if n_classes > 2 else 1), np.nan)
    values[0] = _selected(tail, n_columns)[:, None]
    if weights is not None:
        values[1] = fold_back(tail, weights, np.zeros(weights.shape[1]))[0]
        values[2:] = _patterns(table - table.mean(axis=0), values[1])
    known = names is not None and len(names) == n_columns
    yield Drivers(tuple(map(str, names)) if known else tuple(f"x{i}" for i in range(n_columns)), values)


def linear_drivers(table: AnyArray, rows: IntArray, weights: FloatArray, names: tuple[str, ...]) -> Drivers:
    """Of a model that selects no columns. It was fitted to these `rows` of the table."""
    centred = table[rows].astype(float, copy=False)
    centred -= centred.mean(axis=0)
    return Drivers(names, np.array([np.ones_like(weights), weights, *_patterns(centred, weights)]))


def input_of(step: Any, X: Any) -> Any:
    return X if isinstance(step, Carrier) else values_of(X)


def _names_after(step: Any, names: Any) -> AnyArray | None:
    try:
        return step.get_feature_names_out(names)
    except (AttributeError, TypeError, ValueError):  # a user's step that cannot name its columns
        return None


def _class_weights(classifier: Any) -> FloatArray | None:
    """(n_inputs, n_scores), or None for a classifier that is not linear."""
    coef, n_classes = getattr(classifier, "coef_", None), len(getattr(classifier, "classes_", ()))
    if coef is None:
        return None
    coef = np.atleast_2d(coef.toarray() if hasattr(coef, "toarray") else coef)
    if isinstance(classifier, SVC | NuSVC) and n_classes > 2:
        one = np.eye(n_classes)
        return coef.T @ np.array([one[a] - one[b] for a, b in combinations(range(n_classes), 2)])
    return coef.T if len(coef) == (n_classes if n_classes > 2 else 1) else None


def _selected(tail: list[Any], n_columns: int) -> FloatArray:
    kept = np.arange(n_columns)
    for step in tail:
        if isinstance(step, PCA):
            break
        kept = kept[step.get_support()] if isinstance(step, SelectorMixin) else kept
    return np.isin(np.arange(n_columns), kept).astype(float)


def _patterns(centred: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's regression on the model's score (Haufe et al. 2014), and its correlation with it."""
    scores = centred @ weights
    sizes = [np.sqrt(np.einsum("ij,ij->j", part, part)) for part in (centred, scores)]
    column_size, score_size = (np.where(size > 0, size, np.inf) for size in sizes)
    covariance = (scores.T @ centred).T
    return covariance / score_size**2, covariance / np.outer(column_size, score_size)


class DriverTally:
    """Means over folds. A fold without a column counts as not selecting it."""

    def __init__(self) -> None:
        self._totals: dict[tuple[str, ...], FloatArray] = {}
        self._counts: dict[tuple[str, ...], int] = {}
        self._n_folds = 0

    def add(self, members: list[Drivers]) -> None:
        self._n_folds += 1
        for names, values in members:
            self._totals[names] = self._totals.get(names, 0) + values
            self._counts[names] = self._counts.get(names, 0) + 1

    def table(self, towards: AnyArray, sign: int) -> pd.DataFrame:
        """`towards` names each score, once it is multiplied by `sign`."""
        frames = []
        for names, totals in self._totals.items():
            means = totals / max(self._n_folds, self._counts[names])
            means[1:] *= sign
            labels = {
                "feature": np.repeat(np.array(names, object), len(towards)),
                "towards": np.tile(towards, len(names)),
            }
            frames.append(pd.DataFrame(labels | dict(zip(_QUANTITIES, means.reshape(len(means), -1), strict=True))))
        if not frames:
            return pd.DataFrame(columns=["feature", "towards", *_QUANTITIES])
        table = pd.concat(frames, ignore_index=True).dropna(axis=1, how="all")
        order = [name for name in ("selected", "correlation") if name in table]
        return table.sort_values(order, key=abs, ascending=False, kind="stable")
