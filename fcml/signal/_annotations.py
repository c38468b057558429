"""The stretches of a continuous recording that its annotations leave usable."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fcml._support import BoolArray

# EEGLAB can write its boundaries as the number -99, for ERPLAB.
_BOUNDARY = re.compile(r"^(\w+/)?(bad |edge )?boundary|^edge|^new segment|^-99(\.0)?$", re.IGNORECASE)
_BAD = re.compile(r"^(comment/)?bad", re.IGNORECASE)


class Mark(NamedTuple):
    """An annotation or event, in seconds from the first sample. It can also be chosen by its `aliases`."""

    onset: float
    duration: float
    name: str
    aliases: tuple[str, ...] = ()


def is_break(mark: Mark) -> bool:
    return bool(_BOUNDARY.match(mark.name) or _BAD.match(mark.name))


def true_runs(mask: BoolArray) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def usable_spans(marks: Iterable[Mark], usable: BoolArray, sfreq: float) -> list[tuple[int, int]]:
    """(start, stop) of each run of `usable` samples that holds no boundary and nothing marked bad."""
    usable = usable.copy()
    cuts = set()
    for mark in filter(is_break, marks):
        # The first sample after the cut; EEGLAB puts a boundary halfway between two samples.
        start = max(0, int(np.floor(mark.onset * sfreq + 0.51)))
        cuts.add(start)
        # A boundary's duration is that of data which was removed, so it covers no sample here.
        if not _BOUNDARY.match(mark.name):
            usable[start : max(0, round((mark.onset + mark.duration) * sfreq))] = False
    spans: list[tuple[int, int]] = []
    for start, stop in true_runs(usable):
        inner = sorted(cut for cut in cuts if start < cut < stop)
        spans.extend(zip([start, *inner], [*inner, stop], strict=True))
    return spans
