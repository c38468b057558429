"""Rows on their way through an estimator, together with which rows of the cohort they are."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, IntArray
from fcml.cohort import PersonTable
from fcml.evaluation._source import Source, take


class Rows:
    """Indexing keeps `numbers` beside the values. Anything else gives plain values, whose identity is lost.

    Rows with a `source` have passed through no learnt step, and are read from it only when they are needed.
    """

    def __init__(self, numbers: IntArray, values: Any = None, source: Source | None = None) -> None:
        self.numbers, self.source, self._values = numbers, source, values

    @property
    def values(self) -> Any:
        return self._values if self.source is None else take(self.source.X, self.numbers)

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self), *getattr(self._values if self.source is None else self.source.X, "shape", ())[1:])

    def __len__(self) -> int:
        return len(self.numbers)

    def __array__(self, dtype: Any = None, copy: Any = None) -> AnyArray:
        return np.asarray(self.values, dtype)

    def __getitem__(self, key: Any) -> Any:
        rows, *columns = key if isinstance(key, tuple) else (key,)
        if isinstance(rows, int | np.integer):
            return np.asarray(self)[key]
        places = np.arange(len(self))[rows].ravel()
        if any(each is not Ellipsis for each in columns):  # as when inner folds cut a precomputed kernel
            return Rows(self.numbers[places], np.asarray(self)[key])
        return Rows(self.numbers[places], take(self._values, places) if self.source is None else None, self.source)


def values_of(X: Any) -> Any:
    return X.values if isinstance(X, Rows) else X


@dataclass(eq=False)
class Identities:
    """What steps may be told of each row in one fit, and what they have to report. Clones share it.

    `labels` are those of this fit, which a permutation has shuffled. Where a score is predicted, they are the
    diagnoses.
    """

    table: PersonTable
    labels: AnyArray
    units: IntArray
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __deepcopy__(self, memo: Any) -> "Identities":
        return self

    @cached_property
    def has_repeats(self) -> bool:
        return len(np.unique(self.units)) < len(self.units)

    def supply(self, need: str, numbers: IntArray) -> pd.DataFrame | AnyArray | None:
        if need == "covariates":
            return self.table.confounds.iloc[numbers].reset_index(drop=True)
        if need == "groups":
            return self.units[numbers]
        return None if (sites := self.table.site_names) is None else sites[numbers]


def as_table(X: Any) -> Any:
    """`X` with two axes, if it has them or is a list of equally long rows, and else None."""
    if isinstance(X, list | tuple) and isinstance(X[0], list | tuple | np.ndarray) and np.ndim(X[0]) == 1:
        return np.array(X) if len({len(row) for row in X}) == 1 else None
    return X if getattr(X, "ndim", None) == 2 else None
