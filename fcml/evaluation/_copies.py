"""Which rows of different people are one recording, and which are only alike."""

from typing import NamedTuple

import numpy as np

from fcml.evaluation._people import People
from fcml.evaluation._precompute import Inspection
from fcml.evaluation._signal_facts import power_table
from fcml.evaluation._similarity import copied_rows, copied_signals, edited_copies, is_telling

# More people than this with the same features share a default, such as a mean filled in, and no recording.
_MOST_NAMES_OF_A_COPY = 3


class Copies(NamedTuple):
    """Pairs of rows. The `certain` are kept on one side of every fold; the `doubtful` are only reported."""

    certain: set[tuple[int, int]]
    doubtful: set[tuple[int, int]]


def find_copies(people: People, inspection: Inspection, ids_are_given: bool, folds_are_given: bool) -> Copies:
    """Equal signals are one recording. Equal features can be chance, so they do not overrule the user."""
    certain: set[tuple[int, int]] = set()
    for facts in inspection.signals:
        certain |= copied_signals([each.fingerprint for each in facts])
        certain |= set() if (power := power_table(facts)) is None else edited_copies(power)
    if (table := inspection.table) is None:
        return Copies(certain, set())
    alike, telling = copied_rows(table), is_telling(table)
    cluster = people.linked(alike)
    size_of_row = np.bincount(cluster)[cluster][people.of_row]
    believed = telling & ((size_of_row <= _MOST_NAMES_OF_A_COPY) & (not folds_are_given) if ids_are_given else True)
    certain |= {(a, b) for a, b in alike if believed[a] and believed[b]}
    unit_of_row = people.joined(certain).unit_of_row
    return Copies(certain, {(a, b) for a, b in alike if unit_of_row[a] != unit_of_row[b]})
