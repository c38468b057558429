"""The rows of `X`: where their values come from, and how they keep their identity inside an estimator."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pickle import PicklingError
from typing import Any, TypeAlias

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse import issparse, sparray
from sklearn.base import BaseEstimator, clone
from sklearn.utils import _safe_indexing

from fcml._support import AnyArray, IntArray, Label, progress
from fcml.features._base import depends_on_length
from fcml.features._samples import as_samples, is_epochs, is_raw, numbering_from

# The data are a table, which may be sparse, or a sequence of samples of any kind that the estimator takes.
Data: TypeAlias = AnyArray | pd.DataFrame | pd.Series | sparray | Sequence[Any]
# This is what a `ColumnTransformer` takes to choose columns.
Columns: TypeAlias = int | str | slice | ArrayLike | Callable[[Data], ArrayLike]


class Source:
    """A value for every row of the cohort: the user's `X`, some of its columns, or a label-free step's output.

    A source remembers the sources derived from it, so a label-free step runs once however many folds ask for its
    output.
    """

    def __init__(self, X: Data, names: AnyArray | None = None, depends_on_length: bool = True) -> None:
        self.X, self.names, self.depends_on_length = X, names, depends_on_length
        self._outputs: dict[str, Source] = {}
        self._columns: dict[str, Source] = {}

    def __deepcopy__(self, memo: dict[int, object]) -> Source:
        return self

    def columns(self, selector: Columns) -> Source:
        """Select columns as a `ColumnTransformer` does."""
        chosen = selector(self.X) if callable(selector) else selector
        if (key := joblib.hash(chosen)) not in self._columns:
            self._columns[key] = Source(_safe_indexing(self.X, chosen, axis=1))
        return self._columns[key]

    def output_of(self, step: BaseEstimator) -> Source:
        if (key := _key(step)) not in self._outputs:
            self.compute([step])
        return self._outputs[key]

    def features(self) -> list[Data]:
        """List the outputs computed so far from this source or from its columns."""
        own = [each.X for each in self._outputs.values()]
        return own + [output for each in self._columns.values() for output in each.features()]

    def with_derived(self) -> Iterator[Source]:
        """Yield this source and all that were derived from it, at any depth."""
        yield self
        for each in (*self._outputs.values(), *self._columns.values()):
            yield from each.with_derived()

    def n_bytes(self) -> int:
        return sum(_bytes_in(each.X) for each in self.with_derived())

    def compute(self, steps: Sequence[BaseEstimator], inspect: Callable[[Data], None] | None = None) -> None:
        """Run the steps that have not yet run, and `inspect`, in one pass, so that a lazy `X` is read once."""
        wanted = {key: clone(step) for step in steps if (key := _key(step)) not in self._outputs}
        if not wanted and inspect is None:
            return
        parts: dict[str, list[Data]] = {key: [] for key in wanted}
        for start, chunk in self._chunks():
            with numbering_from(start):
                for key, step in wanted.items():
                    parts[key].append(step.transform(chunk) if start else step.fit(chunk).transform(chunk))
                if inspect is not None:
                    inspect(chunk)
        for key, step in wanted.items():
            names = step.get_feature_names_out() if hasattr(step, "get_feature_names_out") else None
            self._outputs[key] = Source(_joined(parts[key]), names, depends_on_length(step))

    def _chunks(self) -> Iterator[tuple[int, Data]]:
        if isinstance(self.X, Sequence) and not isinstance(self.X, list | tuple):
            for index in progress(range(len(self.X)), len(self.X), "Features"):
                yield index, [self.X[index]]
        else:
            yield 0, self.X


class Rows:
    """Values on their way through an estimator, together with `numbers`, their positions in the table of people.

    Picking rows keeps the numbers. Any other operation gives plain values, whose identity is lost. Rows that have a
    `source` have passed through no learnt step, and their values are read from it only when they are needed.
    """

    def __init__(self, numbers: IntArray, values: Data = (), source: Source | None = None) -> None:
        self.numbers, self.source, self._values = numbers, source, values

    @property
    def values(self) -> Data:
        return self._values if self.source is None else take(self.source.X, self.numbers)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *getattr(self._values if self.source is None else self.source.X, "shape", ())[1:])

    def __len__(self) -> int:
        return len(self.numbers)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> AnyArray:
        return np.asarray(self.values, dtype)

    def __getitem__(self, key: Any) -> Rows | AnyArray:
        rows, *columns = key if isinstance(key, tuple) else (key,)
        if isinstance(rows, int | np.integer):
            return np.asarray(self)[key]
        places = np.arange(len(self))[rows].ravel()
        if any(each is not Ellipsis for each in columns):  # Inner folds cut a precomputed kernel this way.
            return Rows(self.numbers[places], np.asarray(self)[key])
        return Rows(self.numbers[places], take(self._values, places) if self.source is None else (), self.source)


def values_of(X: Rows | Data) -> Data:
    return X.values if isinstance(X, Rows) else X


def as_rows(X: Any) -> Data:
    """Check the user's `X`, and return it in a form whose rows can be picked."""
    if is_raw(X) or is_epochs(X):
        return as_samples(X) if is_raw(X) or X.preload is False else X
    if isinstance(X, str | dict) or not (hasattr(X, "__len__") or issparse(X)):
        raise ValueError(f"X must be a table or a sequence of samples, got {type(X).__name__}.")
    return X.tocsr() if issparse(X) else X


def count_rows(X: Data) -> int:
    return int(X.shape[0]) if hasattr(X, "shape") else len(X)


def take(X: Any, rows: IntArray) -> Data:
    if hasattr(X, "iloc"):
        return X.iloc[rows].reset_index(drop=True)
    return X[rows] if hasattr(X, "shape") or is_epochs(X) else [X[row] for row in rows]


def as_table(X: Data) -> AnyArray | pd.DataFrame | sparray | None:
    """Return `X` as a table if it is one or is a list of equally long rows, and otherwise None."""
    if isinstance(X, list | tuple) and isinstance(X[0], list | tuple | np.ndarray) and np.ndim(X[0]) == 1:
        return np.array(X) if len({len(row) for row in X}) == 1 else None
    return X if getattr(X, "ndim", None) == 2 else None


def column_names(names: Collection[Label] | None, n_columns: int) -> Collection[Label]:
    """Return the names if there is one for each column, and otherwise x0, x1 and so on."""
    return names if names is not None and len(names) == n_columns else [f"x{place}" for place in range(n_columns)]


def holds_signals(X: Data) -> bool:
    if getattr(X, "ndim", None) == 2:
        return False
    # Indexing a lazy cohort would read a file.
    if isinstance(X, Sequence) and not isinstance(X, list | tuple):
        return True
    return _is_signal(X.iloc[0] if hasattr(X, "iloc") else X[0])


def signal_columns(X: Data) -> list[str | int]:
    """List the columns of a table that hold a signal in each cell, as a `ColumnTransformer` names them."""
    if isinstance(X, pd.DataFrame):
        places = np.flatnonzero(X.dtypes.to_numpy() == np.dtype(object))
        return [
            X.columns[at] if isinstance(X.columns[at], str) else int(at) for at in places if _is_signal(X.iat[0, at])
        ]
    is_mixed = isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype == object
    return [place for place, cell in enumerate(X[0]) if _is_signal(cell)] if is_mixed else []


def _is_signal(item: Any) -> bool:
    if isinstance(item, Mapping):  # This is a sample of `ByCondition`.
        return bool(item) and all(map(_is_signal, item.values()))
    if is_epochs(item) or is_raw(item):
        return True
    return np.ndim(item) in (2, 3) and np.shape(item)[-1] > np.shape(item)[-2]


def _key(step: BaseEstimator) -> str:
    """Identify a step by its arguments. A step with large ones can offer a key, which spares hashing them."""
    try:
        return getattr(step, "_output_key", None) or joblib.hash(step)
    except PicklingError as error:
        raise ValueError(
            f"{type(step).__name__} is label-free, and must be pickled to be computed once. Define its class, and any "
            "function among its arguments, at the top level of a module or a notebook, and use no lambda."
        ) from error


def _joined(parts: list[Data]) -> Data:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], pd.DataFrame):
        return pd.concat(parts, ignore_index=True)
    # Anything else stays a list of rows, which keeps the names that handed-on arrays carry.
    return np.concatenate(parts) if type(parts[0]) is np.ndarray else [row for part in parts for row in part]


def _bytes_in(value: object) -> int:
    if isinstance(value, list | tuple | dict):
        return sum(map(_bytes_in, value.values() if isinstance(value, dict) else value))
    if isinstance(value, pd.DataFrame):
        return sum(_bytes_in(column) for _, column in value.select_dtypes(exclude="number").items()) + 8 * value.size
    if isinstance(value, pd.Series) and value.dtype == object:
        return _bytes_in(value.tolist())
    return int(getattr(value, "nbytes", 0))
