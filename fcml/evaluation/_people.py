"""Whose each row is, and each person's label."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from sklearn.utils.multiclass import type_of_target

from fcml._support import AnyArray, IntArray, listing, per_row


@dataclass(frozen=True)
class People:
    """People are numbered in order of appearance, and classes in sorted order.

    A `unit` is what no fold may divide: a person, or people who share a recording.
    """

    ids: AnyArray
    classes: AnyArray
    labels: IntArray
    of_row: IntArray
    units: IntArray

    @classmethod
    def read(cls, y: Any, groups: Any, n_rows: int) -> "People":
        labels = per_row(y, n_rows, "y")
        if labels.dtype.kind == "f" and type_of_target(labels) == "continuous":
            raise ValueError("y holds continuous values, but a classifier needs classes.")
        classes, codes = np.unique(labels, return_inverse=True)
        of_row, ids = pd.factorize(np.arange(n_rows) if groups is None else per_row(groups, n_rows, "groups"))
        people = cls(np.asarray(ids), classes, codes[:0], of_row, np.arange(len(ids)))
        return replace(people, labels=codes[people.same_within(labels, "diagnosis")])

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def first_rows(self) -> IntArray:
        return np.unique(self.of_row, return_index=True)[1]

    @property
    def y(self) -> AnyArray:
        return self.classes[self.labels[self.of_row]]

    @property
    def unit_of_row(self) -> IntArray:
        return self.units[self.of_row]

    @property
    def first_rows_of_units(self) -> IntArray:
        return np.unique(self.unit_of_row, return_index=True)[1]

    @property
    def unit_labels(self) -> IntArray:
        return self.labels[np.unique(self.units, return_index=True)[1]]

    @property
    def class_sizes(self) -> IntArray:
        return np.bincount(self.labels, minlength=len(self.classes))

    def same_within(self, by_row: AnyArray, what: str) -> IntArray:
        """Each person's first row, having checked that their other rows agree with it."""
        first = self.first_rows
        if len(mixed := np.unique(self.of_row[by_row != by_row[first][self.of_row]])):
            cases = (f"{self.ids[p]} ({listing(np.unique(by_row[self.of_row == p]))})" for p in mixed)
            raise ValueError(f"A person can have one {what} only, but these have more: {listing(cases)}.")
        return first

    def check_scorable(self) -> None:
        if len(self.classes) < 2:
            raise ValueError(f"A classifier needs at least 2 classes, but all are labelled {listing(self.classes)}.")
        if len(lone := self.classes[self.class_sizes < 2]):
            raise ValueError(
                f"The class {listing(lone)} has one person only, and each needs at least two. "
                "Leave it out (on the command line, list the others with --classes)."
            )

    def joined(self, row_pairs: Iterable[tuple[int, int]]) -> "People":
        """With the owners of each pair of rows in one unit."""
        ends = self.of_row[np.array(list(row_pairs), int).reshape(-1, 2)]
        links = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(self), len(self)))
        return replace(self, units=connected_components(links, directed=False)[1])

    def shuffled(self, rng: np.random.Generator, strata: AnyArray | None) -> "People":
        """With labels moved between units, and only within `strata` (one for each row) if given."""
        labels = self.unit_labels
        stratum_of_unit = np.zeros(len(labels)) if strata is None else strata[self.first_rows_of_units]
        for stratum in np.unique(stratum_of_unit):
            labels[stratum_of_unit == stratum] = rng.permutation(labels[stratum_of_unit == stratum])
        return replace(self, labels=labels[self.units])
