"""Markers and trigger channels, treated alike whatever the format."""

from collections.abc import Iterable, Sequence

import numpy as np

from fcml._support import AnyArray, FloatArray
from fcml.channels import TRIGGER
from fcml.readers._recording import Recording
from fcml.signal import Mark

BEYOND_THE_END = "Some markers lie beyond the end of the signal, which may have been cut off"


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
    """Have the recording find its triggers in its trigger channel, if it has one, when it is asked for them."""
    read, n_times, sfreq = recording.read, recording.n_times, recording.sfreq
    if (trigger := trigger_channel(recording.names, recording.kinds)) is not None:
        recording.find_triggers = lambda: triggers_in(read([trigger], n_times)[0], sfreq)


def trigger_channel(names: Sequence[str], kinds: Sequence[str]) -> int | None:
    places = [i for i, name in enumerate(names) if kinds[i] == "stim" or TRIGGER.match(name)]
    # Of several, the combined channel that Neuromag systems write holds the others.
    return next(iter([i for i in places if names[i] in ("STI 014", "STI101")] or places), None)


def triggers_in(codes: FloatArray, sfreq: float) -> list[Mark]:
    codes = np.clip(np.nan_to_num(codes), -(2.0**62), 2.0**62)
    if 0 < np.abs(codes).max() < 0.5:
        codes = codes * 1e6  # The channel was typed as EEG, and so was read as microvolts.
    # BioSemi keeps its own state in the bits above the sixteenth.
    whole = np.round(codes).astype(np.int64) & 0xFFFF
    values, counts = np.unique(whole, return_counts=True)
    # Some trigger lines rest at a value other than 0.
    resting = values[counts.argmax()] if 0 not in values and counts.max() > len(whole) / 2 else 0
    return trigger_marks(np.where(whole == resting, 0, whole), sfreq)


def trigger_marks(codes: AnyArray, sfreq: float) -> list[Mark]:
    """Make a mark wherever a trigger channel or marker column changes to a code other than 0."""
    starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
    names = (f"{code:.10g}" if codes.dtype.kind in "fiu" else str(code) for code in codes[starts])
    changes = zip(starts, names, strict=True)
    return [Mark(start / sfreq, 0.0, name) for start, name in changes if name not in ("0", "", "nan")]
