"""Markers and trigger channels, treated alike whatever the format."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from fcml._support import AnyArray, FloatArray, IntArray, column_key
from fcml.channels import TRIGGER
from fcml.readers._recording import Recording
from fcml.signal import Mark

BEYOND_THE_END = "Some markers lie beyond the end of the signal, which may have been cut off"
# This is the onset of a code that is already on at the first sample, and may have begun at any time before it.
BEFORE_THE_START = -np.inf
# In a table of events, the numbers of such a column are codes, and those of others are counts or measurements.
CODE_COLUMN = re.compile("value|type|code|marker|trigger")

# A trigger port has two bytes, which often serve two devices, such as the stimulus computer and a response box.
_BYTES = (0x00FF, 0xFF00)
_PORT = 0xFFFF
_SETTLING_SAMPLES, _SETTLING_SECONDS = 2, 0.001
_LONGEST_PULSE, _LONGEST_PRESS = 0.75, 0.25  # These are in seconds.


def marks_within(marks: Iterable[Mark], seconds: float, notes: list[str]) -> list[Mark]:
    """Sort marks by time, and cut them to a signal that lasts `seconds`."""
    marks = sorted(marks, key=lambda mark: mark[:2])
    if marks and marks[-1].onset > seconds:
        notes.append(BEYOND_THE_END)
    return [
        mark._replace(
            onset=max(mark.onset, 0.0), duration=min(mark.duration, seconds - mark.onset) + min(mark.onset, 0)
        )
        for mark in marks
        if -mark.duration <= mark.onset <= seconds
    ]


def use_trigger_channel(recording: Recording) -> None:
    """Have the recording find its triggers in its trigger channels when it is asked for them."""
    read, n_times, sfreq = recording.read, recording.n_times, recording.sfreq
    places = trigger_channels(recording.names, recording.kinds)
    use_lines(recording, recording.names, places, lambda place: triggers_in(read([place], n_times)[0], sfreq))


def use_lines(
    recording: Recording, names: Sequence[str], places: Sequence[int], marks_at: Callable[[int], list[Mark]]
) -> None:
    """Give a recording the triggers of the channels or columns at `places`, of which the first is the main one."""
    if places:
        recording.find_triggers = lambda: marks_at(places[0])
        recording.find_other_triggers = lambda: named_by_line((names[place], marks_at(place)) for place in places[1:])


def named_by_line(lines: Iterable[tuple[str, list[Mark]]]) -> list[Mark]:
    """Name each mark `channel=code`. A line that never changes holds no events."""
    active = ((column_key(line), marks) for line, marks in lines if any(mark.onset > 0 for mark in marks))
    return [Mark(m.onset, 0.0, f"{line}={m.name}", (f"{line}={m.name}",)) for line, marks in active for m in marks]


def trigger_channels(names: Sequence[str], kinds: Sequence[str]) -> list[int]:
    places = [i for i, name in enumerate(names) if kinds[i] == "stim" or TRIGGER.match(name)]
    # Of several, the combined channel that Neuromag systems write holds the others.
    return [i for i in places if names[i] in ("STI 014", "STI101")][:1] or places


def triggers_in(codes: FloatArray, sfreq: float) -> list[Mark]:
    """Find the events of a trigger channel."""
    codes = np.clip(np.nan_to_num(codes), -(2.0**62), 2.0**62)
    if 0 < np.abs(codes).max() < 0.5:
        codes = codes * 1e6  # The channel was typed as EEG, and so was read as microvolts.
    return _line_marks(np.round(codes).astype(np.int64), sfreq)


def markers_in(cells: AnyArray, sfreq: float) -> list[Mark]:
    """Find the events of a marker column. Whole numbers are read as a trigger channel, and other cells as names."""
    is_numeric = cells.dtype.kind == "f"
    if is_numeric and np.abs(cells).max() < 2**53 and (cells == cells.round()).all():
        return _line_marks(cells.astype(np.int64), sfreq)
    starts = _changes(cells)
    names = (f"{cell:.15g}" if is_numeric else str(cell) for cell in cells[starts])
    return [Mark(start / sfreq, 0.0, name) for start, name in zip(starts, names, strict=True) if name not in ("0", "")]


def _changes(values: AnyArray) -> IntArray:
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))


def _line_marks(line: IntArray, sfreq: float) -> list[Mark]:
    """Make a mark wherever a code starts on a line. A level is a run of samples with one value."""
    line = _without_state(line)
    rest = _resting_level(line, sfreq)
    # From here on a set bit is one that differs from rest. A line that rests elsewhere may still start or end at 0.
    line = np.where(line == 0, 0, line ^ rest)
    if not line.any():
        return []
    usual = _usual_length(line)
    line = _settled(line, min(max(_SETTLING_SAMPLES, int(_SETTLING_SECONDS * sfreq)), usual - 1))
    starts = _changes(line)
    levels, lengths = line[starts], np.diff(starts, append=len(line))
    # Codes that last one sample, or have a sign, are written by a program and do not add up as bits do.
    can_overlap = usual > 1 and levels.min() >= 0
    found = _codes(levels, lengths / sfreq) if can_overlap else ((i, [levels[i]]) for i in np.flatnonzero(levels))
    written, marks = set((levels ^ rest).tolist()), []
    for index, codes in found:
        # An input that nothing drives stays high, so the code that was sent lacks the resting bits.
        sent = [code for code in codes if not code & rest and code not in written]
        name, *aliases = dict.fromkeys(map(str, [*(code ^ rest for code in codes), *sent]))
        onset = starts[index] / sfreq if index or _starts_with_event(levels, lengths, sfreq) else BEFORE_THE_START
        marks.append(Mark(onset, 0.0, name, tuple(aliases)))
    return marks


def _commonest(line: IntArray) -> int:
    values, counts = np.unique(line, return_counts=True)
    return int(values[counts.argmax()])


def _without_state(line: IntArray) -> IntArray:
    """Clear the bits above the port's, where BioSemi keeps its own state and Neuromag's last input spills as a sign."""
    port = line & _PORT
    has_state = np.abs(line[port == _commonest(port)]).max() > _PORT or line.min() < -(2**14)
    return port if has_state else line


def _resting_level(line: IntArray, sfreq: float) -> int:
    """Find the level that a line keeps between codes. A code that is merely held until the next is no such level."""
    level, starts = _commonest(line), _changes(line)
    levels, seconds = line[starts], np.diff(starts, append=len(line)) / sfreq
    n_returns, others = np.sum(levels == level), (levels != level) & (levels != 0)
    if np.mean(line == level) <= 0.5 or n_returns <= np.sum(levels == 0):
        return 0
    is_undriven = not level & _BYTES[0] or level & _BYTES[0] == _BYTES[0]
    return level if is_undriven or not others.any() or np.median(seconds[others]) < _LONGEST_PULSE else 0


def _usual_length(line: IntArray) -> int:
    """Give the length of the level in which a typical sample of a code lies."""
    starts = _changes(line)
    lengths = np.diff(starts, append=len(line))[line[starts] != 0]
    return int(np.median(np.repeat(lengths, lengths)))


def _settled(line: IntArray, longest: int) -> IntArray:
    """Give each passing level, in which only some bits of a change have arrived, the value that the line goes on to."""
    starts = _changes(line)
    levels, lengths = line[starts], np.diff(starts, append=len(line))
    steady = np.flatnonzero(lengths > longest)
    if not len(steady):
        return line
    following = np.searchsorted(steady, np.arange(len(levels)))
    before, after = levels[steady[np.maximum(following - 1, 0)]], levels[steady[np.minimum(following, len(steady) - 1)]]
    return np.repeat(np.where((levels ^ before) & ~(after ^ before), levels, after), lengths)


def _starts_with_event(levels: IntArray, lengths: IntArray, sfreq: float) -> bool:
    """Tell whether the code at the first sample is a pulse as long as its like, or labels a block as they do."""
    alike = lengths[1:][levels[1:] == levels[0]]
    alike = alike if len(alike) else lengths[1:][levels[1:] != 0]
    if not len(alike) or alike.min() - 1 <= lengths[0] <= alike.max() + 1:
        return True
    return bool(min(lengths[0], np.median(alike)) >= _LONGEST_PULSE * sfreq)


def _codes(bits: IntArray, seconds: FloatArray) -> Iterator[tuple[int, list[int]]]:
    """Yield the place of each level at which a code starts, with that code and then any others that select it.

    Where two codes overlap, the second is what it adds, and what is left when one of them ends is no event.
    """
    levels = [0, *bits.tolist(), 0]
    alone = {level for before, level in pairwise(levels) if not before}
    is_remainder = _remainders(levels, [0.0, *seconds.tolist(), 0.0])
    present, has_overlaps = set(levels) - {0}, any(is_remainder)
    for index in range(1, len(levels) - 1):
        before, level, after = levels[index - 1 : index + 2]
        if not level or is_remainder[index]:
            continue
        held = _held_byte(before, level)
        if not (has_overlaps and {held, level ^ held} & present):  # Large codes, as 1001 and 1002, share a byte too.
            held = 0
        if not held and is_remainder[index + 1] and _is_part(before, level) and level not in alone:
            held = before
        if held:
            yield index - 1, [level ^ held, *({level} - alone)]
        elif is_remainder[index + 1] and _held_byte(level, after) == after:  # Both devices began on one sample.
            yield index - 1, [level, after, level ^ after]
        else:
            yield index - 1, [level]


def _remainders(levels: list[int], seconds: list[float]) -> list[bool]:
    """Tell for each level whether it is only what is left of an overlap."""
    # On a line that holds each code until the next, 1, 3, 1 are three codes, unless the 3 is as brief as a key press.
    n_rests, n_codes = levels[2:-1].count(0), np.count_nonzero(levels)
    is_pulsed = n_rests > 0 and 5 * n_rests >= n_codes
    found = [False] * len(levels)
    for index in range(2, len(levels)):
        earlier, before, level = levels[index - 2 : index + 1]
        if _is_part(level, before):
            was_overlap = _is_part(earlier, before) or found[index - 1]
            was_press = earlier == level and seconds[index - 1] < min(_LONGEST_PRESS, seconds[index] / 2)
            found[index] = _held_byte(before, level) == level or (is_pulsed and was_overlap) or was_press
    return found


def _is_part(part: int, whole: int) -> bool:
    return part != 0 and part & whole == part


def _held_byte(before: int, after: int) -> int:
    """Give the bits of the byte that keeps its code through a change, or 0."""
    if max(before, after) > _PORT:
        return 0
    return next((after & byte for byte in _BYTES if after & byte == before & byte), 0)
