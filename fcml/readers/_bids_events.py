"""The events of a BIDS recording: those of events.tsv, joined with the file's own."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Mapping, Sequence

from fcml._support import as_number
from fcml.readers._recording import Recording
from fcml.signal import Mark, is_break

_TIMES = ("onset", "duration", "sample")
_OF_CODES = re.compile("value|type|code|marker|trigger")
_LONGEST_DELAY = 0.1  # seconds by which events.tsv may have corrected a marker


def marks_from(rows: Mapping[int, dict[str, str]]) -> list[Mark]:
    """Named as mne-bids does: by `trial_type`, with `/value` where a type has several values.

    Each cell is an alias as `column=cell`, and also alone if that can mean nothing else.
    """
    rows = {line: row for line, row in rows.items() if "onset" in row}
    values = Counter(kind for kind, _ in {(row.get("trial_type"), row.get("value")) for row in rows.values()})
    owners: dict[str, str] = {}
    for column in dict.fromkeys(["trial_type", "value", *(name for row in rows.values() for name in row)]):
        for cell in (row[column] for row in rows.values() if column in row):
            if as_number(cell) is None or _OF_CODES.search(column):
                owners.setdefault(cell.casefold(), column)
    marks = []
    for line, row in rows.items():
        onset, duration = as_number(row["onset"]), as_number(row.get("duration", "0"))
        if onset is None or duration is None or abs(onset) + abs(duration) > 1e12:
            raise ValueError(f"line {line} has an onset or duration that is no number of seconds.")
        kind, cells = row.get("trial_type"), {name: cell for name, cell in row.items() if name not in _TIMES}
        parts = [kind, row.get("value") if kind is None or values[kind] > 1 else None]
        aliases = [cell for name, cell in cells.items() if owners.get(cell.casefold()) == name]
        aliases += [f"{name}={cell}" for name, cell in cells.items()]
        aliases += [whole[1] for alias in aliases if (whole := re.fullmatch(r"(.*\d)\.0+", alias))]
        marks.append(Mark(onset, duration, "/".join(filter(None, parts)) or "event", tuple(aliases)))
    return marks


def add_events(recording: Recording, events: Sequence[Mark]) -> None:
    """A marker that events.tsv repeats becomes another name of that event. Under its own names, events.tsv decides."""
    if not events:
        return
    listed, own_triggers, sfreq = sorted(events), recording.find_triggers, recording.sfreq
    onsets, names = [event.onset for event in listed], {event.name for event in listed}

    def twin(mark: Mark) -> int | None:
        near = range(bisect_left(onsets, mark.onset - _LONGEST_DELAY), bisect_left(onsets, mark.onset + _LONGEST_DELAY))
        words = _words(mark)
        alike = [index for index in near if words & _words(listed[index])]
        same = alike or [index for index in near if abs(onsets[index] - mark.onset) * sfreq < 1.5]
        return min(same, key=lambda index: abs(onsets[index] - mark.onset), default=None)

    def joined(marks: Sequence[Mark], events: list[Mark]) -> tuple[dict[int, Mark], list[Mark]]:
        repeated: dict[int, Mark] = {}
        others = []
        for mark in marks:
            if mark.name in names and not is_break(mark):
                continue
            if is_break(mark) or (index := twin(mark)) is None or is_break(events[index]):
                others.append(mark)
            else:
                event = repeated.get(index, events[index])
                aliases = (*event.aliases, mark.name, *mark.aliases)
                repeated[index] = event._replace(duration=event.duration or mark.duration, aliases=aliases)
        return repeated, others

    repeated, others = joined(recording.marks, listed)
    merged = [repeated.get(index, event) for index, event in enumerate(listed)]

    def find_triggers() -> list[Mark]:
        # A repeated trigger takes its event's very onset and name, and events are counted one to a sample.
        repeated, others = joined(own_triggers(), merged)
        return [*repeated.values(), *others]

    recording.marks, recording.find_triggers = [*others, *merged], find_triggers


def _words(mark: Mark) -> set[str]:
    """With `S  4` and `4` as one."""
    parts = (part for name in (mark.name, *mark.aliases) for part in name.casefold().split("/"))
    return {re.sub(r"^s\s*(?=\d)", "", part) for part in parts} - {"stimulus", "response", "comment"}
