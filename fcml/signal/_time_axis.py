"""A recording's time axis: its sampling rate, its annotations, and the stretches that those leave usable."""

import re
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from fcml._support import BoolArray

# A stretch of signal is given by its first sample and the sample after its last.
Span: TypeAlias = tuple[int, int]

# Rates that are this close differ only by a clock's error or a header's rounding.
_RATE_TOLERANCE = 2e-4

# EEGLAB can write its boundaries as the number -99, for ERPLAB.
_BOUNDARY = re.compile(r"^(\w+/)?(bad |edge )?boundary|^edge|^new segment|^-99(\.0)?$", re.IGNORECASE)
_BAD = re.compile(r"^(comment/)?bad", re.IGNORECASE)


class Mark(NamedTuple):
    """A mark is an annotation or event, in seconds from the first sample. Its `aliases` also select it."""

    onset: float
    duration: float
    name: str
    aliases: tuple[str, ...] = ()


def usable_spans(marks: Iterable[Mark], usable: BoolArray, sfreq: float) -> list[Span]:
    """Find the runs of `usable` samples that hold no boundary and nothing marked bad."""
    usable = usable.copy()
    cuts = set()
    for mark in filter(is_break, marks):
        # EEGLAB puts a boundary halfway between two samples, and the cut falls before the later one.
        start = max(0, int(np.floor(mark.onset * sfreq + 0.51)))
        cuts.add(start)
        # A boundary's duration is that of data which was removed, so it covers no sample here.
        if not _BOUNDARY.match(mark.name):
            usable[start : max(0, round((mark.onset + mark.duration) * sfreq))] = False
    spans: list[Span] = []
    for start, stop in true_runs(usable):
        inner = sorted(cut for cut in cuts if start < cut < stop)
        spans.extend(zip([start, *inner], [*inner, stop], strict=True))
    return spans


def is_break(mark: Mark) -> bool:
    """Tell whether a mark is a boundary or marks bad signal."""
    return bool(_BOUNDARY.match(mark.name) or _BAD.match(mark.name))


def true_runs(mask: BoolArray) -> list[Span]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def is_same_rate(first: float, second: float) -> bool:
    return abs(first - second) <= _RATE_TOLERANCE * max(first, second)


def nominal_rate(sfreq: float) -> float:
    """Round a rate such as 94.999 Hz to 95 Hz, lest a bin on a band's edge fall into the band below."""
    round_rates = round(sfreq, 0), round(2 * sfreq, 0) / 2
    return next((float(rate) for rate in round_rates if is_same_rate(rate, sfreq)), sfreq)
