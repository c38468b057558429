"""BrainVision markers, and the trials of a segmented file."""

from bisect import bisect_right
from pathlib import Path
from typing import NamedTuple

from fcml.readers._brainvision_header import Sections, fields_of, number
from fcml.readers._events import marks_within
from fcml.readers._recording import Recording
from fcml.signal import Mark, is_break

_NEW_SEGMENT, _TIME_ZERO = "New Segment", "Time 0"


class Marker(NamedTuple):
    """`sample` counts from 0, where the file counts from 1."""

    kind: str
    description: str
    sample: int
    length: int

    def as_mark(self, sfreq: float) -> Mark:
        return Mark(self.sample / sfreq, self.length / sfreq, f"{self.kind}/{self.description}")


def read_markers(path: Path) -> list[Marker]:
    markers = []
    for key, entry in Sections(path).entries("Marker Infos"):
        if key.startswith("mk"):
            kind, description, position, length = fields_of(entry, 4)
            sample = int(number(position, f"the position of marker {key[2:]}")) - 1
            markers.append(Marker(kind, description, sample, int(length[:20]) if length.isdecimal() else 0))
    return markers


def add_markers(recording: Recording, markers: list[Marker], header: Sections) -> None:
    sfreq, n_times = recording.sfreq, recording.n_times
    starts = sorted({0, *(m.sample for m in markers if m.kind == _NEW_SEGMENT and 0 < m.sample < n_times)})
    zeros = sorted({m.sample for m in markers if m.kind == _TIME_ZERO and 0 <= m.sample < n_times})
    is_declared = header.get("SegmentationType", "NOTSEGMENTED").upper() != "NOTSEGMENTED"
    if is_declared and len(starts) == 1 and (length := header.count("SegmentDataPoints", "0")):
        starts = list(range(0, n_times, length))
    # The first New Segment only gives the date.
    marks = [m.as_mark(sfreq) for m in markers if m.kind != _NEW_SEGMENT]
    marks += [Marker(_NEW_SEGMENT, "", start, 1).as_mark(sfreq) for start in starts[1:]]
    recording.marks = marks_within(marks, n_times / sfreq, recording.notes)
    # A recording that was only paused has New Segment markers too, but no Time 0 in each.
    has_zeros = len({bisect_right(starts, zero) for zero in zeros}) == len(starts)
    if len(starts) > 1 and (is_declared or has_zeros):
        recording.is_segmented = not _make_trials(recording, markers, starts, zeros or starts)


def _make_trials(recording: Recording, markers: list[Marker], starts: list[int], zeros: list[int]) -> bool:
    """Only segments with one length and one time axis are trials. Each is named by the markers at its Time 0."""
    sfreq, length = recording.sfreq, starts[1]
    if recording.n_times != length * len(starts) or starts != list(range(0, recording.n_times, length)):
        return False
    if zeros != [start + zeros[0] for start in starts]:
        return False
    events = [m for m in markers if m.kind not in (_NEW_SEGMENT, _TIME_ZERO) and not is_break(m.as_mark(sfreq))]
    names: dict[int, list[str]] = {zero: [] for zero in zeros}
    for event in sorted(events, key=lambda marker: marker.kind != "Stimulus"):
        names.get(event.sample, []).append(event.as_mark(sfreq).name)
    if events and not any(names.values()):
        return False  # cut by the clock, so its markers must stay where they are
    trials = [Mark(zero / sfreq, 0.0, (found or ["trial"])[0], tuple(found[1:])) for zero, found in names.items()]
    recording.marks = [*trials, *filter(is_break, recording.marks)]
    recording.trial_length, recording.trial_tmin = length, -zeros[0] / sfreq
    return True
