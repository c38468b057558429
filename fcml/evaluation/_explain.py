"""Explaining a model: which features drive it.

A linear model is explained by the columns that it selects, and by its weights as activation patterns. A forest is
explained by each column's share of the impurity that its splits remove. Any model can be explained by permutation
importances: how much the loss on held-out people grows when a column is someone else's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import issparse, sparray
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.ensemble import VotingClassifier, VotingRegressor
from sklearn.feature_selection import SelectorMixin
from sklearn.svm import SVC, NuSVC

from fcml._support import AnyArray, FloatArray, IntArray, Label, check_count
from fcml.classifiers._elastic_net import ElasticNet
from fcml.classifiers._forest import Forest
from fcml.classifiers._linear import flat_steps, fold_back, split_linear_tail
from fcml.evaluation._routing import Carrier, Identities, Learner
from fcml.evaluation._rows import Data, Rows, Source, as_table, column_names, signal_columns, take, values_of
from fcml.evaluation._splits import Fold
from fcml.evaluation._target import FitLog, Fitted, Predicted, Predictions, Target
from fcml.evaluation._tuning import Choice

_QUANTITIES = ("selected", "weight", "pattern", "correlation", "split_share")
_USUAL_SHUFFLES = 5
_BATCH_VALUES = 2**20
_MOST_PRINTED = 5


class Drivers(NamedTuple):
    """The drivers of one model. `values` has the shape (n_quantities, n_columns, n_outputs).

    A model has one output, or one for each class if there are three or more.
    """

    names: tuple[str, ...]
    values: FloatArray


class SplitFit(NamedTuple):
    """What a fast fit to one split gives. `outputs` are the test rows' probabilities or margins, for each class.

    On request a linear model gives its `weights` (n_columns, n_outputs) on the table.
    `kept` lists the columns selected. A model with learnt steps or a search also gives the `logs` of its fits and, on
    request, the `table` that reached its classifier and the search's `choices`.
    """

    outputs: FloatArray
    weights: FloatArray | None
    kept: IntArray | None = None
    table: AnyArray | None = None
    logs: tuple[FitLog, ...] = ()
    choices: dict[str, Choice] | None = None


@dataclass
class FoldReport:
    """The predictions of one fold, and what explains its model. `members` are those of an ensemble's members."""

    predictions: Predictions
    log: FitLog
    drivers: list[Drivers] = field(default_factory=list)
    members: list[Predicted] = field(default_factory=list)
    choices: dict[str, Choice] = field(default_factory=dict)
    importances: dict[str, float] = field(default_factory=dict)


def drivers_of(fitted: BaseEstimator, X: Rows | Data, names: Collection[Label] | None = None) -> Iterator[Drivers]:
    """Yield the drivers of each member of a model that is linear, is a forest or selects. `X` has its training rows."""
    *steps, last = flat_steps(fitted)
    is_vote = isinstance(last, VotingClassifier | VotingRegressor)
    head, tail = (steps, []) if is_vote else split_linear_tail(steps)
    weights = class_weights(last)
    has_splits = isinstance(last, Forest) and not any(isinstance(step, PCA) for step in tail)
    if weights is None and not (is_vote or has_splits) and not any(isinstance(step, SelectorMixin) for step in tail):
        return
    whole = X.source.X if isinstance(X, Rows) and X.source is not None else values_of(X)
    names = getattr(whole, "columns", None) if names is None else names
    for step in head:
        output, names = step.transform(input_of(step, X)), _names_after(step, names)
        X = Rows(X.numbers, output) if isinstance(X, Rows) and not isinstance(output, Rows) else output
    if is_vote:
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
        values[2:4] = _patterns(table - table.mean(axis=0), values[1])
    if isinstance(last, ElasticNet):
        values[0] = values[1] != 0
    if has_splits:
        values[4] = 0
        values[4, values[0, :, 0] == 1] = last.feature_importances_[:, None]
    yield Drivers(tuple(map(str, column_names(names, n_columns))), values)


def split_drivers(table: AnyArray, rows: IntArray, fit: SplitFit, names: tuple[str, ...]) -> Drivers:
    """Compute what `drivers_of` would, for a fast fit to these `rows` of the table."""
    n_classes = fit.outputs.shape[1]
    values = np.full((len(_QUANTITIES), table.shape[1], n_classes if n_classes > 2 else 1), np.nan)
    values[0] = 1 if fit.kept is None else np.bincount(fit.kept, minlength=table.shape[1])[:, None]
    if fit.weights is not None:
        centred = table[rows].astype(float, copy=False)
        centred -= centred.mean(axis=0)
        values[1], values[2:4] = fit.weights, _patterns(centred, fit.weights)
    return Drivers(names, values)


def input_of(step: BaseEstimator, X: Rows | Data) -> Rows | Data:
    """Give `X` in the form that this step takes. Only a carrier takes `Rows`."""
    return X if isinstance(step, Carrier) else values_of(X)


def _names_after(step: BaseEstimator, names: Collection[Label] | None) -> AnyArray | None:
    try:
        return step.get_feature_names_out(names)
    except (AttributeError, TypeError, ValueError):  # A user's step may be unable to name its columns.
        return None


def class_weights(classifier: BaseEstimator) -> FloatArray | None:
    """Return the weights (n_inputs, n_outputs) of a linear model, and None for any other."""
    coef, n_classes = getattr(classifier, "coef_", None), len(getattr(classifier, "classes_", ()))
    if coef is None:
        return None
    coef = np.atleast_2d(coef.toarray() if hasattr(coef, "toarray") else coef)
    if isinstance(classifier, SVC | NuSVC) and n_classes > 2:
        one = np.eye(n_classes)
        return coef.T @ np.array([one[a] - one[b] for a, b in combinations(range(n_classes), 2)])
    return coef.T if len(coef) == (n_classes if n_classes > 2 else 1) else None


def _selected(tail: list[BaseEstimator], n_columns: int) -> FloatArray:
    kept = np.arange(n_columns)
    for step in tail:
        if isinstance(step, PCA):
            break
        kept = kept[step.get_support()] if isinstance(step, SelectorMixin) else kept
    return np.isin(np.arange(n_columns), kept).astype(float)


def _patterns(centred: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Compute each column's regression on the model's output (Haufe et al. 2014), and its correlation with it."""
    scores = centred @ weights
    sizes = [np.sqrt(np.einsum("ij,ij->j", part, part)) for part in (centred, scores)]
    column_size, score_size = (np.where(size > 0, size, np.inf) for size in sizes)
    covariance = (scores.T @ centred).T
    return covariance / score_size**2, covariance / np.outer(column_size, score_size)


class DriverTally:
    """Averages the drivers over the folds. A fold that lacks a column counts as not selecting it."""

    def __init__(self) -> None:
        self._totals: dict[tuple[str, ...], FloatArray] = {}
        self._counts = Counter[tuple[str, ...]]()
        self._n_folds = 0

    def add(self, members: list[Drivers]) -> None:
        self._n_folds += 1
        for names, values in members:
            self._totals[names] = self._totals.get(names, 0) + values
            self._counts[names] += 1

    def table(self, towards: AnyArray, sign: int) -> pd.DataFrame:
        """Make the table of drivers. `towards` names what each output points to, once it is multiplied by `sign`."""
        frames = []
        for names, totals in self._totals.items():
            means = totals / max(self._n_folds, self._counts[names])
            means[1:4] *= sign
            # A forest's splits point to no class.
            own = towards if np.isnan(means[4]).all() else np.array([None])
            means, features = means[..., : len(own)], np.repeat(np.array(names, object), len(own))
            labels = {"feature": features, "towards": np.tile(own, len(names))}
            frames.append(pd.DataFrame(labels | dict(zip(_QUANTITIES, means.reshape(len(means), -1), strict=True))))
        if not frames:
            return no_drivers()
        table = pd.concat(frames, ignore_index=True)
        table = table.drop(columns=[name for name in _QUANTITIES if table[name].isna().all()])
        order = [name for name in ("selected", "correlation", "split_share") if name in table]
        return table.sort_values(order, key=abs, ascending=False, kind="stable")


def no_drivers() -> pd.DataFrame:
    return pd.DataFrame(columns=["feature", "towards", *_QUANTITIES[:4]])


def driver_notes(learner: Learner, drivers: pd.DataFrame) -> Iterator[str]:
    if learner.takes_a_kernel:
        yield "The model has no drivers or importances, since a precomputed kernel has no features."
    elif "importance" not in drivers and (drivers.empty or not {"weight", "split_share"} & set(drivers)):
        lacks = "it has no drivers" if drivers.empty else "its drivers say only what was selected"
        yield (
            f"The model has no linear weights to read, so {lacks}. "
            "For permutation importances, give importances=5 or --importances 5."
        )


# Permutation importances


class Shuffles(NamedTuple):
    """How often each feature is shuffled in each fold, and the seed."""

    number: int = 0
    seed: int = 0


def count_shuffles(importances: int | bool) -> int:
    if isinstance(importances, bool | np.bool_):
        return _USUAL_SHUFFLES if importances else 0
    check_count("importances", importances, 0)
    return int(importances)


def importances_of(fitted: Fitted, target: Target, fold: Fold, shuffles: Shuffles) -> dict[str, float]:
    """Compute for each column how much shuffling it raises the loss, summed over the fold's test people."""
    rows = fold.test
    persons, owner = np.unique(fitted.people.of_row[rows], return_inverse=True)
    donors = _donors(fitted.people.of_row, fold, shuffles)
    shuffled = _ShuffledModel(fitted, rows)

    def losses(n_copies: int) -> FloatArray:
        owners = (owner + len(persons) * np.arange(n_copies)[:, None]).ravel()
        each = target.loss(shuffled.fitted, np.arange(len(owners)), owners, np.tile(persons, n_copies))
        return each.reshape(n_copies, -1).sum(axis=1)

    intact, sources = losses(1)[0], shuffled.columns_read()
    width = sum(
        np.size(values[0]) if isinstance(values, list) else int(np.prod(np.shape(values)[1:]))
        for values in shuffled.read.values()
    )
    size = max(1, int(_BATCH_VALUES // (len(rows) * max(1, width))))
    found, seen = {}, Counter[str]()
    for source, names in sources.items():
        columns = np.repeat(list(names), shuffles.number)
        rises = np.empty(len(columns))
        for start in range(0, len(columns), size):
            copies = np.arange(start, min(start + size, len(columns)))
            given = donors[copies % shuffles.number].ravel()
            shuffled.load(_Batch(np.tile(rows, len(copies)), given, np.repeat(columns[copies], len(rows)), source))
            rises[copies] = losses(len(copies)) - intact
        for name, rise in zip(names.values(), rises.reshape(-1, shuffles.number).mean(axis=1), strict=True):
            seen[name] += 1
            found[name if seen[name] == 1 else f"{name} ({seen[name]})"] = float(rise)
    return found


def _donors(of_row: IntArray, fold: Fold, shuffles: Shuffles) -> IntArray:
    """Draw the rows (n_shuffles, n_test_rows) that shuffled values come from.

    They are training rows, since a fold may hold out only one person.
    """
    rng = np.random.default_rng([shuffles.seed, fold.repeat, fold.number])
    persons, owner = np.unique(of_row[fold.test], return_inverse=True)
    training = fold.train[np.argsort(of_row[fold.train], kind="stable")]
    _, starts, counts = np.unique(of_row[training], return_index=True, return_counts=True)
    chosen = rng.integers(len(starts), size=(shuffles.number, len(persons)))[:, owner]
    return training[starts[chosen] + rng.integers(counts[chosen])]


def with_importances(drivers: pd.DataFrame, totals: dict[str, float], n_tests: int) -> pd.DataFrame:
    """Add each column's importance, averaged over all tests of a person. A fold that lacks a column counts as 0."""
    if not totals:
        return drivers
    means = pd.Series(totals) / n_tests
    others = pd.DataFrame({"feature": means.index.difference(drivers["feature"], sort=False)})
    others.index += len(drivers)
    table = others.assign(towards=None) if drivers.empty else pd.concat([drivers, others]) if len(others) else drivers
    table = table.assign(importance=table["feature"].map(means))
    return table if "weight" in table else table.sort_values("importance", ascending=False, kind="stable")


def describe_importances(drivers: pd.DataFrame) -> Iterator[str]:
    if "importance" in drivers:
        leading = drivers.drop_duplicates("feature").nlargest(_MOST_PRINTED, "importance")
        yield "Largest importances: " + ", ".join(f"{row.feature} {row.importance:.3g}" for row in leading.itertuples())


class _Batch(NamedTuple):
    """Made-up row i is the cohort's `rows[i]`, with the column `columns[i]` of `source` taken from `donors[i]`."""

    rows: IntArray
    donors: IntArray
    columns: IntArray
    source: Source | None = None


class _ShuffledModel:
    """A copy of a fitted model that reads the current batch in place of the cohort.

    The real sources are left alone, since other folds may be reading them.
    """

    def __init__(self, fitted: Fitted, rows: IntArray) -> None:
        root = fitted.source
        self.batch = _Batch(rows, rows, rows)
        self.read: dict[Source, Data] = {}
        self.touched: list[Source] = []
        self._views = {id(source): _ShuffledSource(source, self) for source in root.with_derived()}
        # Given as the memo of `deepcopy`, these take the place of the real ones throughout the copy.
        copies: dict[int, object] = {**self._views}
        if type(model := fitted.model) is Carrier:
            copies[id(model._identities)] = _ShuffledIdentities(model._identities, self)
            model = deepcopy(model, copies)
        self.fitted = replace(fitted, source=self._views[id(root)], model=model)
        self._makers: dict[Source, str] = {}
        for carrier in (each for each in copies.values() if type(each) is Carrier):
            vars(carrier)["_apply"] = _ReusedOutputs(carrier._apply, self, root)
            if isinstance(carrier._output, _ShuffledSource):
                self._makers[carrier._output.real] = getattr(carrier._step, "kind", type(carrier._step).__name__)

    def load(self, batch: _Batch) -> None:
        self.batch, self.read, self.touched = batch, {}, []
        for view in self._views.values():
            view._columns.clear()

    def columns_read(self) -> dict[Source, dict[int, str]]:
        """Name the columns that the last prediction read, by source and place. What is no table is one column."""
        found = {}
        for source, values in self.read.items():
            if (table := as_table(values)) is None:
                found[source] = {0: f"all of {self._makers.get(source, 'X')}"}
                continue
            names = getattr(table, "columns", None) if source.names is None else source.names
            names = column_names(names, table.shape[1])
            signals = signal_columns(table) if self._makers else []  # These count through their features.
            found[source] = {place: str(name) for place, name in enumerate(names) if name not in signals}
        return found


class _ReusedOutputs:
    """Lets a member that does not read the shuffled source repeat its output on the intact rows, which came first."""

    def __init__(self, apply: Callable[..., object], owner: _ShuffledModel, root: Source) -> None:
        self._apply, self._owner, self._root = apply, owner, root
        self._intact: dict[str, tuple[AnyArray, set[Source]]] = {}

    def __call__(self, method: str, X: Rows | Data, *more: object, **params: object) -> object:
        batch, touched = self._owner.batch, self._owner.touched
        is_whole = isinstance(X, Rows) and X.source is not None and len(X) == len(batch.rows)
        if is_whole and method in self._intact and batch.source not in (None, self._root):
            intact, sources = self._intact[method]
            if batch.source not in sources:
                return np.concatenate([intact] * (len(batch.rows) // len(intact)))
        start = len(touched)
        output = self._apply(method, X, *more, **params)
        if is_whole and batch.source is None and type(output) is np.ndarray:
            self._intact[method] = output.copy(), set(touched[start:])
        return output


class _ShuffledSource(Source):
    """Gives the current batch's rows of a real source, and records that it was read."""

    def __init__(self, real: Source, owner: _ShuffledModel) -> None:
        self.real, self.names, self._owner = real, real.names, owner
        self._outputs, self._columns = {}, {}

    @property
    def X(self) -> Data:  # type: ignore[override]
        read, batch = self._owner.read, self._owner.batch
        self._owner.touched.append(self.real)
        if self.real not in read:
            is_shuffled = batch.source is self.real
            read[self.real] = _mixed(self.real.X, batch) if is_shuffled else take(self.real.X, batch.rows)
        return read[self.real]


class _ShuffledIdentities(Identities):
    """A made-up row keeps the covariates and the site of its real one."""

    def __init__(self, real: Identities, owner: _ShuffledModel) -> None:
        super().__init__(real.table, real.people, real.target)
        self._owner = owner

    def supply(self, need: str, numbers: IntArray) -> pd.DataFrame | AnyArray | None:
        return super().supply(need, self._owner.batch.rows[numbers])


def _mixed(X: Data, batch: _Batch) -> Data:
    if (table := as_table(X)) is None:
        return take(X, batch.donors)
    mixed: pd.DataFrame | sparray = take(table, batch.rows)
    if isinstance(table, pd.DataFrame):
        for place in np.unique(batch.columns):
            mixed.isetitem(place, table.iloc[np.where(batch.columns == place, batch.donors, batch.rows), place].array)
        return mixed
    mixed = mixed.tolil() if issparse(table) else mixed
    mixed[np.arange(len(batch.rows)), batch.columns] = table[batch.donors, batch.columns]
    return mixed.tocsr() if issparse(table) else mixed
