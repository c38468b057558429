"""The events of BIDS's events.tsv, and how they are joined with a recording's own markers."""

import re
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path

from fcml._support import as_number, column_key, is_missing, listing, quoted, read_records
from fcml.readers._events import CODE_COLUMN
from fcml.readers._recording import Recording
from fcml.signal import Mark, is_break

_TIME_COLUMNS = ("onset", "duration", "sample")
_LONGEST_DELAY = 0.1  # events.tsv may have corrected a marker by this many seconds.


def event_marks(path: Path, notes: list[str]) -> list[Mark]:
    """Read events.tsv. An event is named `trial_type/value`, and each of its cells is an alias, as `column=cell`."""
    own: list[str] = []
    header, records = read_records(path, ("onset",), own, _with_stray_quotes_escaped)
    notes += [note.replace(path.name, "events.tsv").rstrip(".") for note in own]
    marks, untimed = [], []
    for line, cells in records.items():
        if any(re.search(r"\n[-\d.,]+\t", cell) for cell in cells):
            raise ValueError(f"a quotation mark before line {line} takes in the rows below it.")
        row = {column_key(name): cell for name, cell in zip(header, cells, strict=True)}
        if is_missing(row["onset"]):
            untimed.append(str(line))
        else:
            marks.append(_event(row, line))
    if untimed:
        notes.append(f"Rows of events.tsv that have no onset are left out (line {listing(untimed)})")
    return marks


def _event(row: dict[str, str], line: int) -> Mark:
    onset, duration = (_seconds(row, column, line) for column in ("onset", "duration"))
    # One missing cell makes a spreadsheet write codes as 4.0, and "null" is a usual name for a trial with no stimulus.
    cells = {
        column: re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell)
        for column, cell in row.items()
        if column not in _TIME_COLUMNS and (cell == "null" or not is_missing(cell))
    }
    parts = list(dict.fromkeys(cells[column] for column in ("trial_type", "value") if column in cells))
    aliases = (*parts, *(f"{column}={cell}" for column, cell in cells.items()))
    # These stand for a missing cell as often as for a condition, so they choose an event but do not name it.
    aliases += tuple(row[column] for column in ("trial_type", "value") if row.get(column) in ("NA", "-", "?"))
    mark = Mark(onset, max(duration, 0.0), "/".join(parts) or "event", aliases)
    # A boundary is one whatever the other cell says.
    joins = [part for part in parts if part.casefold() == "boundary" or part == cells.get("trial_type") == "-99"]
    return mark._replace(name=joins[0]) if joins and not is_break(mark) else mark


def _seconds(row: dict[str, str], column: str, line: int) -> float:
    cell = row.get(column, "")
    seconds = 0.0 if is_missing(cell) else as_number(cell)
    if seconds is None or abs(seconds) > 1e12:
        raise ValueError(f"line {line} has the {column} {quoted(cell)}, which is no number of seconds.")
    return seconds


def _with_stray_quotes_escaped(text: str) -> str:
    """Keep as text each quotation mark that does not enclose a cell, as in a sentence shown word by word.

    BIDS quotes a cell only for a tab in it. A spreadsheet also does for a line break, where no row starts below.
    """
    lines = text.split("\n")
    header = next((line for line in lines if re.search(r"(?i)\bonset\b", line) and re.search("[\t;,]", line)), "")
    mark = max("\t;,", key=header.count)
    n_marks, is_row_below = header.count(mark), True
    for index, line in reversed(list(enumerate(lines))):
        if is_row_below and '"' in line:
            # A line that has just enough separators has none inside a cell.
            outside = mark if line.count(mark) == n_marks else ""
            cell = rf'(?:^|(?<={mark})) *(?:"(?:[^"{outside}]|"")*" *(?={mark}|$)|("[^{mark}]*))'
            lines[index] = re.sub(cell, lambda m: '"' + m[1].replace('"', '""') + '"' if m[1] else m[0], line)
        if line.strip():
            is_row_below = line.count(mark) >= n_marks or bool(re.match(rf"[-\d.,]+{mark}", line))
    return "\n".join(lines)


def add_events(recording: Recording, events: Sequence[Mark]) -> None:
    """Join the events of events.tsv with the recording's own markers and triggers.

    If the recording has a marker for the same event, the event can be chosen by either name. A marker whose name
    events.tsv also uses is dropped, so that the table decides when those events happened.
    """
    if not events:
        return
    listed, own_triggers, sfreq = sorted(events), recording.find_triggers, recording.sfreq
    onsets = [event.onset for event in listed]
    names = {name for event in listed for name in (event.name, *event.aliases)}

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
    """Give the parts of a mark's names for comparison, with BrainVision's `S  4` reduced to `4`."""
    cells = (name.casefold().rpartition("=") for name in (mark.name, *mark.aliases))
    names = (cell for column, _, cell in cells if not column or CODE_COLUMN.search(column) or as_number(cell) is None)
    parts = (part for name in names for part in name.split("/"))
    return {re.sub(r"^s\s*(?=\d)", "", part) for part in parts} - {"stimulus", "response", "comment"}
