"""A recording's signal, read a few channels at a time and on its nominal clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fcml._support import BoolArray, FloatArray
from fcml.cleaning._montage import Montage
from fcml.readers import Recording
from fcml.signal import BLOCK_VALUES, Mark, blocks, is_same_rate, nominal_rate

_READ_BUDGET = 32 * BLOCK_VALUES


def at_nominal_rate(recording: Recording, cohort_rate: float) -> Recording:
    """The same samples, with every mark still on its sample."""
    rate = cohort_rate if is_same_rate(recording.sfreq, cohort_rate) else nominal_rate(recording.sfreq)
    if rate == recording.sfreq:
        return recording
    scale = recording.sfreq / rate

    def moved(marks: list[Mark]) -> list[Mark]:
        return [mark._replace(onset=mark.onset * scale, duration=mark.duration * scale) for mark in marks]

    return replace(
        recording,
        sfreq=rate,
        marks=moved(recording.marks),
        find_triggers=lambda: moved(recording.find_triggers()),
        trial_tmin=recording.trial_tmin and recording.trial_tmin * scale,
        notes=[*recording.notes, f"A sampling rate within 0.02% of {rate:g} Hz is taken as {rate:g} Hz"],
    )


def read_channels(recording: Recording, places: Sequence[int], stop: int) -> FloatArray:
    try:
        return recording.read(places, stop)
    except ValueError:
        raise
    except Exception as error:  # readers raise many kinds, and not only on a damaged file
        raise ValueError(f"its signal cannot be read ({type(error).__name__}: {error}).") from error


def check_copies(recording: Recording, montage: Montage, names: Sequence[str], notes: list[str]) -> None:
    """A channel may be repeated only with the same samples."""
    for name in (name for name in names if name in montage.copies):
        (first, place), *others = montage.copies[name].items()
        kept = read_channels(recording, [place], recording.n_times)
        for number, other in others:
            if not np.array_equal(kept, read_channels(recording, [other], recording.n_times), equal_nan=True):
                raise ValueError(
                    f"two of its channels ({recording.names[place]} and {recording.names[other]}) are both {name}, "
                    f"and their samples differ. Keep the earlier with --set clean.drop={name}#{number}, the later "
                    f"with clean.drop={name}#{first}, or neither with clean.drop={name}."
                )
        notes.append(f"{name} is repeated with the same samples, and is used once")


class Reader:
    """Reads channels a few at a time, so that a long recording is never in memory at its own rate."""

    def __init__(self, recording: Recording, places: list[int], chosen: BoolArray) -> None:
        self.recording, self._places = recording, places
        self.chosen = chosen[: len(chosen) - int(np.argmax(chosen[::-1]))]
        self.parts = list(blocks(len(places), len(self.chosen), _READ_BUDGET))
        self._first: FloatArray | None = None

    def peek(self) -> FloatArray:
        """The first part. It is kept for the next `read`, which must be of that part."""
        self._first = self.read(self.parts[0])
        return self._first

    def read(self, part: slice) -> FloatArray:
        first, self._first = self._first, None
        return read_channels(self.recording, self._places[part], len(self.chosen)) if first is None else first
