"""The annotations of an EDF+ or BDF+ file, and the gaps between its records."""

import re
from collections.abc import Iterator

import numpy as np

from fcml.readers._edf_header import EdfHeader
from fcml.signal import Mark

_TIMES = re.compile(rb"([+-]\d{1,20}(?:\.\d*)?)(?:\x15(\d{1,20}(?:\.\d*)?)?)?\x14")


def edf_marks(header: EdfHeader) -> list[Mark]:
    """In seconds along the records laid end to end, with a boundary wherever that hides a gap."""
    places = [signal.place for signal in header.signals if signal.is_annotation]
    starts: list[float | None] = []
    marks: list[Mark] = []
    for _, records in header.records(header.n_records if places else 0):
        for record in records:
            lists = [each for place in places for each in _annotation_lists(record[place].tobytes())]
            # A record's first annotation is empty, and gives the time at which the record starts.
            starts.append(lists[0][0] if lists and (header.has_gaps or not lists[0][2][0]) else None)
            marks += [Mark(onset, duration, text) for onset, duration, texts in lists for text in texts if text]
    first = (starts[0] if starts else None) or 0.0
    marks = [mark._replace(onset=mark.onset - first) for mark in _for_all_channels(marks, header)]
    return _close_gaps(marks, starts, header.record_seconds) if header.has_gaps else marks


def _annotation_lists(content: bytes) -> Iterator[tuple[float, float, list[str]]]:
    for entry in content.rstrip(b"\0").split(b"\0"):
        if times := _TIMES.search(entry):
            yield (
                float(times[1]),
                float(times[2] or 0),
                [_decoded(text) for text in entry[times.end() :].split(b"\x14")],
            )


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:  # older systems do not write UTF-8
        return text.decode("latin-1")


def _for_all_channels(marks: list[Mark], header: EdfHeader) -> list[Mark]:
    """MNE writes an annotation of some channels once for each, as `text@@channel`."""
    labels = {signal.label for signal in header.signals}
    plain, of_channels = [], []
    for mark in marks:
        text, sign, channel = mark.name.partition("@@")
        if sign and channel in labels:
            of_channels.append(mark._replace(name=text))
        else:
            plain.append(mark)
    return [*plain, *dict.fromkeys(of_channels)]


def _close_gaps(marks: list[Mark], starts: list[float | None], seconds: float) -> list[Mark]:
    if not starts:
        raise ValueError("it is marked as discontinuous, but does not say when its records start.")
    if None in starts:
        raise ValueError(f"it is discontinuous, and its record {starts.index(None)} has no start time.")
    onsets = np.array(starts, float)
    onsets -= onsets[0]
    if (np.diff(onsets) < 0).any():
        raise ValueError("it is discontinuous, and its records are not in order of time. Export it again.")
    gaps = np.flatnonzero(np.abs(np.diff(onsets) - seconds) > 1e-3) + 1

    def moved(time: float) -> float:
        record = max(0, int(np.searchsorted(onsets, time, side="right")) - 1)
        into = float(time - onsets[record])
        return record * seconds + (into if record == len(onsets) - 1 else min(into, seconds))

    shifted = [Mark(moved(m.onset), max(0.0, moved(m.onset + m.duration) - moved(m.onset)), m.name) for m in marks]
    return shifted + [Mark(float(record * seconds), 0.0, "boundary") for record in gaps]
