"""The events of an EEGLAB structure."""

from collections import defaultdict
from typing import Any

from fcml.readers._events import BEYOND_THE_END
from fcml.readers._matlab import Fields, items, number, numbers, records, text
from fcml.readers._recording import Recording
from fcml.signal import Mark, is_break

# Resampling leaves the event of a trial up to a sample away from time 0.
_SAMPLES_FROM_ZERO = 1.001


def event_marks(eeg: Fields, recording: Recording) -> list[Mark]:
    events = records(eeg.get("event"))
    marks = [mark for event in events if (mark := _event_mark(event, recording.sfreq))]
    if len(marks) < len(events):
        recording.notes.append("Events that have no latency are left out")
    inside = [mark for mark in marks if -1 <= mark.onset * recording.sfreq <= recording.n_times]
    if len(inside) < len(marks):
        recording.notes.append(BEYOND_THE_END)
    return sorted(mark._replace(onset=max(mark.onset, 0.0)) for mark in inside)


def trial_marks(eeg: Fields, recording: Recording) -> list[Mark]:
    """For each trial, the event at its time 0. The others that it holds are there only because they were near."""
    sfreq, length, tmin = recording.sfreq, recording.trial_length or 1, recording.trial_tmin or 0
    by_trial, breaks = defaultdict(list), []
    for event in records(eeg.get("event")):
        if (mark := _event_mark(event, sfreq)) is None:
            continue
        if is_break(mark) and 0 < mark.onset * sfreq < recording.n_times:
            breaks.append(mark)
        elif not is_break(mark):
            trial = (number(event.get("epoch")) or (mark.onset * sfreq + 0.5) // length + 1) - 1
            by_trial[trial].append(mark._replace(onset=mark.onset - trial * length / sfreq + tmin))
    epochs, marks, is_guessed = records(eeg.get("epoch")), [], False
    for trial in range(recording.n_times // length):
        listed = _epoch_marks(epochs[trial]) if trial < len(epochs) else []
        own = _at_zero(by_trial[trial], sfreq) or _at_zero(listed, sfreq)
        if not own:
            own = by_trial[trial] or listed
            is_guessed |= len(own) > 1
        name = "/".join(dict.fromkeys(mark.name for mark in own)) or "unknown"
        aliases = tuple(alias for mark in own for alias in mark.aliases)
        marks.append(Mark(trial * length / sfreq - tmin, 0.0, name, aliases))
    if is_guessed:
        recording.notes.append("Some trials have no event at time 0, and are named after all the events that they hold")
    return marks + breaks


def _at_zero(marks: list[Mark], sfreq: float) -> list[Mark]:
    nearest = min((abs(mark.onset) * sfreq for mark in marks), default=0)
    return [mark for mark in marks if abs(mark.onset) * sfreq <= min(nearest + 0.01, _SAMPLES_FROM_ZERO)]


def _named(onset: float, duration: float, kind: Any) -> Mark:
    name = text(kind) or "unknown"
    # A numeric type can also be chosen as MNE spells it.
    return Mark(onset, duration, name, () if (code := number(kind)) is None else (str(code),))


def _event_mark(event: Fields, sfreq: float) -> Mark | None:
    """EEGLAB counts latencies and durations in samples, from 1."""
    if (latency := number(event.get("latency"))) is None:
        return None
    duration = min(max(number(event.get("duration")) or 0, 0), 2**53)
    return _named((latency - 1) / sfreq, duration / sfreq, event.get("type"))


def _epoch_marks(epoch: Fields) -> list[Mark]:
    """The `epoch` field repeats each trial's events, with latencies in milliseconds from its time 0."""
    kinds, latencies = (
        list(numbers(value).reshape(-1, 1)) or items(value)
        for value in (epoch.get("eventtype"), epoch.get("eventlatency"))
    )
    pairs = zip(kinds, map(number, latencies), strict=False)
    marks = [_named(latency / 1000, 0.0, kind) for kind, latency in pairs if latency is not None]
    return [mark for mark in marks if not is_break(mark)]
