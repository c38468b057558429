"""A fitted model that reads made-up rows: real ones, with one column taken from other people."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from fcml._support import IntArray
from fcml.evaluation._carrier import Carrier
from fcml.evaluation._learner import Fitted
from fcml.evaluation._rows import Identities, Rows, as_table
from fcml.evaluation._signal_facts import signal_columns
from fcml.evaluation._source import Source, take


@dataclass(frozen=True)
class Batch:
    """Made-up row i is the cohort's `rows[i]`, with the column `columns[i]` of `source` taken from `donors[i]`."""

    rows: IntArray
    donors: IntArray
    columns: IntArray
    source: Source | None = None


class StandIn:
    """A copy of `fitted` for which the cohort is the current batch. Other folds may be using the real sources."""

    def __init__(self, fitted: Fitted, rows: IntArray) -> None:
        root = fitted.learner.source
        self.batch = Batch(rows, rows, rows)
        self.read: dict[Source, Any] = {}
        self.touched: list[Source] = []
        self._views = {id(source): _View(source, self) for source in _sources_from(root)}
        copies: dict[int, Any] = {**self._views, id(fitted.who): _Owners(fitted.who, self)}
        model = deepcopy(fitted.model, copies) if fitted.learner.is_carried else fitted.model
        self.fitted = replace(fitted, learner=replace(fitted.learner, source=self._views[id(root)]), model=model)
        self._makers = {
            each._output.real: getattr(each._step, "kind", type(each._step).__name__)
            for each in copies.values()
            if type(each) is Carrier and isinstance(each._output, _View)
        }
        for each in copies.values():
            if type(each) is Carrier:
                vars(each)["_apply"] = _Spared(each._apply, self, root)

    def load(self, batch: Batch) -> None:
        self.batch, self.read, self.touched = batch, {}, []
        for view in self._views.values():
            view._columns.clear()

    def columns_read(self) -> dict[Source, dict[int, str]]:
        """The places and names of the columns that the last prediction had. What is no table counts as one."""
        found = {}
        for source, values in self.read.items():
            if (table := as_table(values)) is None:
                found[source] = {0: f"all of {self._makers.get(source, 'X')}"}
                continue
            names = getattr(table, "columns", None) if source.names is None else source.names
            if names is None or len(names) != table.shape[1]:
                names = [f"x{place}" for place in range(table.shape[1])]
            signals = signal_columns(table) if self._makers else []  # these count through their features
            found[source] = {place: str(name) for place, name in enumerate(names) if name not in signals}
        return found


class _Spared:
    """A member that does not read the shuffled source repeats its answer on the intact rows, which came first."""

    def __init__(self, apply: Any, owner: StandIn, root: Source) -> None:
        self._apply, self._owner, self._root = apply, owner, root
        self._intact: dict[str, tuple[Any, set[Source]]] = {}

    def __call__(self, method: str, X: Any, *more: Any, **params: Any) -> Any:
        batch, touched = self._owner.batch, self._owner.touched
        is_whole = isinstance(X, Rows) and X.source is not None and len(X) == len(batch.rows)
        if is_whole and method in self._intact and batch.source not in (None, self._root):
            output, sources = self._intact[method]
            if batch.source not in sources:
                return np.concatenate([output] * (len(X) // len(output)))
        start = len(touched)
        output = self._apply(method, X, *more, **params)
        if is_whole and batch.source is None and type(output) is np.ndarray:
            self._intact[method] = output.copy(), set(touched[start:])
        return output


class _View(Source):
    def __init__(self, real: Source, owner: StandIn) -> None:
        self.real, self.names, self._owner = real, real.names, owner
        self._outputs, self._columns = {}, {}

    @property
    def X(self) -> Any:
        read, batch = self._owner.read, self._owner.batch
        self._owner.touched.append(self.real)
        if self.real not in read:
            is_shuffled = batch.source is self.real
            read[self.real] = _mixed(self.real.X, batch) if is_shuffled else take(self.real.X, batch.rows)
        return read[self.real]


class _Owners(Identities):
    """A made-up row keeps the covariates and the site of its real one."""

    def __init__(self, real: Identities, owner: StandIn) -> None:
        super().__init__(real.table, real.labels, real.units)
        self._owner = owner

    def supply(self, need: str, numbers: IntArray) -> Any:
        return super().supply(need, self._owner.batch.rows[numbers])


def _sources_from(source: Source) -> Iterator[Source]:
    yield source
    for each in (*source._outputs.values(), *source._columns.values()):
        yield from _sources_from(each)


def _mixed(X: Any, batch: Batch) -> Any:
    if (table := as_table(X)) is None:
        return take(X, batch.donors)
    mixed = take(table, batch.rows)
    if isinstance(table, pd.DataFrame):
        for place in np.unique(batch.columns):
            mixed.isetitem(place, table.iloc[np.where(batch.columns == place, batch.donors, batch.rows), place].array)
        return mixed
    mixed = mixed.tolil() if issparse(table) else mixed
    mixed[np.arange(len(batch.rows)), batch.columns] = table[batch.donors, batch.columns]
    return mixed.tocsr() if issparse(table) else mixed
