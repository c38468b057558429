"""The rows of `X`, and the outputs of label-free steps on them, each computed once."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from fcml._support import AnyArray, IntArray, progress
from fcml.features import as_samples, is_mne, numbering_from


def as_rows(X: Any) -> Any:
    if is_mne(X, "BaseRaw") or is_mne(X, "BaseEpochs"):
        return as_samples(X) if is_mne(X, "BaseRaw") or X.preload is False else X
    if isinstance(X, str | dict) or not (hasattr(X, "__len__") or issparse(X)):
        raise ValueError(f"X must be a table or a sequence of samples, got {type(X).__name__}.")
    return X.tocsr() if issparse(X) else X


def count_rows(X: Any) -> int:
    return int(X.shape[0]) if hasattr(X, "shape") else len(X)


def take(X: Any, rows: IntArray) -> Any:
    if hasattr(X, "iloc"):
        return X.iloc[rows].reset_index(drop=True)
    return X[rows] if hasattr(X, "shape") or is_mne(X, "BaseEpochs") else [X[row] for row in rows]


def _key(step: Any) -> str:
    """A step with large arguments can spare their hashing in each fold."""
    return getattr(step, "_output_key", None) or joblib.hash(step)


class Source:
    """A value for every row of the cohort: the user's `X`, some of its columns, or a label-free step's output."""

    def __init__(self, X: Any, names: AnyArray | None = None) -> None:
        self.X, self.names = X, names
        self._outputs: dict[str, Source] = {}
        self._columns: dict[str, Source] = {}

    def __deepcopy__(self, memo: Any) -> "Source":
        return self

    def columns(self, selector: Any) -> "Source":
        """As a `ColumnTransformer` selects them."""
        chosen = selector(self.X) if callable(selector) else selector
        if (key := joblib.hash(chosen)) not in self._columns:
            self._columns[key] = Source(_safe_indexing(self.X, chosen, axis=1))
        return self._columns[key]

    def output_of(self, step: Any) -> "Source":
        if (key := _key(step)) not in self._outputs:
            self.compute([step])
        return self._outputs[key]

    def features(self) -> list[Any]:
        """The outputs so far of steps that read this source, or its columns."""
        own = [each.X for each in self._outputs.values()]
        return own + [output for each in self._columns.values() for output in each.features()]

    def n_bytes(self) -> int:
        return _bytes_in(self.X) + sum(each.n_bytes() for each in (*self._outputs.values(), *self._columns.values()))

    def compute(self, steps: Sequence[Any], inspect: Callable[[Any], None] | None = None) -> None:
        """Run the steps not yet run, and `inspect`, in one pass, so that a lazy `X` is read once."""
        wanted = {key: clone(step) for step in steps if (key := _key(step)) not in self._outputs}
        if not wanted and inspect is None:
            return
        parts: dict[str, list[Any]] = {key: [] for key in wanted}
        for start, chunk in self._chunks():
            with numbering_from(start):
                for key, step in wanted.items():
                    parts[key].append(step.transform(chunk) if start else step.fit(chunk).transform(chunk))
                if inspect is not None:
                    inspect(chunk)
        for key, step in wanted.items():
            names = step.get_feature_names_out() if hasattr(step, "get_feature_names_out") else None
            self._outputs[key] = Source(_joined(parts[key]), names)

    def _chunks(self) -> Iterator[tuple[int, Any]]:
        if isinstance(self.X, Sequence) and not isinstance(self.X, list | tuple):
            for index in progress(range(len(self.X)), len(self.X), "Features"):
                yield index, [self.X[index]]
        else:
            yield 0, self.X


def _joined(parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], pd.DataFrame):
        return pd.concat(parts, ignore_index=True)
    # Anything else stays a list of rows, which keeps the names that handed-on arrays carry.
    return np.concatenate(parts) if type(parts[0]) is np.ndarray else [row for part in parts for row in part]


def _bytes_in(value: Any) -> int:
    if isinstance(value, list | tuple | dict):
        return sum(map(_bytes_in, value.values() if isinstance(value, dict) else value))
    if isinstance(value, pd.DataFrame):
        return sum(_bytes_in(column) for _, column in value.select_dtypes(exclude="number").items()) + 8 * value.size
    if isinstance(value, pd.Series) and value.dtype == object:
        return _bytes_in(value.tolist())
    return int(getattr(value, "nbytes", 0))
