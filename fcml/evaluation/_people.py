"""The people of a cohort, and which rows belong to each."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fcml._support import AnyArray, FloatArray, IntArray, listing
from fcml.cohort import PersonTable


@dataclass(frozen=True)
class People:
    """The people whom the rows belong to, numbered in order of appearance.

    `of_row` has the person of each row, and `units` the unit of each person. A unit is what no fold may divide: one
    person, or several ids under which the same recording is filed.
    """

    ids: AnyArray
    of_row: IntArray
    units: IntArray

    @classmethod
    def of(cls, table: PersonTable) -> "People":
        of_row, ids = pd.factorize(table.persons.to_numpy())
        return cls(np.asarray(ids), of_row, np.arange(len(ids)))

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def first_rows(self) -> IntArray:
        return np.unique(self.of_row, return_index=True)[1]

    @property
    def unit_of_row(self) -> IntArray:
        return self.units[self.of_row]

    @property
    def first_of_units(self) -> IntArray:
        """The first person of each unit."""
        return np.unique(self.units, return_index=True)[1]

    def one_each(self, by_row: AnyArray, what: str) -> AnyArray:
        """Reduce a value for each row to one for each person, and refuse people whose rows disagree."""
        values = by_row[self.first_rows]
        if len(mixed := np.unique(self.of_row[by_row != values[self.of_row]])):
            cases = (f"{self.ids[p]} ({listing(np.unique(by_row[self.of_row == p]))})" for p in mixed)
            raise ValueError(f"A person can have one {what} only, but these have more: {listing(cases)}.")
        return values

    def linked(self, row_pairs: Iterable[tuple[int, int]]) -> IntArray:
        """Give each person a cluster number, such that the owners of each pair of rows share theirs."""
        ends = self.of_row[np.array(list(row_pairs), int).reshape(-1, 2)]
        links = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(len(self), len(self)))
        return connected_components(links, directed=False)[1]

    def joined(self, row_pairs: Iterable[tuple[int, int]]) -> "People":
        """Return these people with the owners of each pair of rows in one unit."""
        return replace(self, units=self.linked(row_pairs))

    def shuffle(self, rng: np.random.Generator, strata: AnyArray | None) -> IntArray:
        """Draw for each person whose label they get. Labels move between units, within any `strata` of rows."""
        donors = self.first_of_units
        stratum_of_unit = np.zeros(len(donors)) if strata is None else strata[self.first_rows[donors]]
        for stratum in np.unique(stratum_of_unit):
            donors[stratum_of_unit == stratum] = rng.permutation(donors[stratum_of_unit == stratum])
        return donors[self.units]


def person_weights(person: IntArray) -> FloatArray:
    """Weigh predictions so that each person counts once, however often they were tested."""
    return 1 / np.bincount(person)[person]


def person_means(by_row: FloatArray, owner: IntArray) -> FloatArray:
    """Average each column over each person's rows. `owner` has the person of each row, numbered from 0."""
    return np.column_stack([np.bincount(owner, column) / np.bincount(owner) for column in by_row.T])
