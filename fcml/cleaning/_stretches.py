"""Which stretches of a recording are used, and where its epochs start."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from fcml._support import BoolArray, FloatArray, listing
from fcml.cleaning._settings import EpochSettings
from fcml.readers import Recording
from fcml.signal import Mark, is_break, true_runs, usable_spans, window_step

Span: TypeAlias = tuple[int, int]

_SHORTEST_PADDING = 0.2


def is_named(mark: Mark, names: Iterable[str]) -> bool:
    """Whatever the case and spacing, and also by one part of a name such as `Stimulus/S  2`."""

    def key(text: str) -> str:
        return re.sub(r"[\s_-]+", "", text.casefold())

    own = {key(part) for name in (mark.name, *mark.aliases) for part in (name, *name.split("/"))}
    return any(key(name) in own for name in names)


def _first_word(name: str) -> str:
    return re.split(r"[\s_-]+|(?<=[a-z])(?=[A-Z])", name.rsplit("/", 1)[-1].strip())[0].casefold()


def _require(marks: Sequence[Mark], names: Sequence[str], what: str) -> None:
    if not any(is_named(mark, names) for mark in marks):
        present = listing(sorted({mark.name for mark in marks})) or "none"
        raise ValueError(f"it has no {what} named {' or '.join(names)}. It has: {present}.")


def _opposites(wanted: Sequence[Mark], others: Sequence[Mark], names: Sequence[str]) -> list[float]:
    """The onsets of the other marks that begin with the same word as the chosen ones."""
    stems = {_first_word(name) for name in names}
    as_chosen = {m.onset for m in others if any(_first_word(name) in stems for name in (m.name, *m.aliases))}
    # Where marks are chosen by an alias, either that or the name may be a code, whose first word all marks share.
    own = {_first_word(mark.name) for mark in wanted if not is_named(mark._replace(aliases=()), names)}
    by_name = {mark.onset for mark in others if _first_word(mark.name) in own}
    return sorted((as_chosen & by_name) or (as_chosen | by_name))


def _annotated(
    marks: Sequence[Mark], names: Sequence[str], recording: Recording, notes: list[str]
) -> Iterator[tuple[float, float]]:
    """The start and end of each mark with one of `names`, among `marks` in order of time.

    One without a duration holds until its opposite, as "eyes open" is to "eyes closed", or else the next other mark.
    """
    wanted = [mark for mark in marks if is_named(mark, names)]
    others = [mark for mark in marks if not is_named(mark, names)]
    opposites = _opposites(wanted, others, names)
    timed = [mark for mark in wanted if mark.duration * recording.sfreq > 1.5]
    yield from ((mark.onset, mark.onset + mark.duration) for mark in timed)
    chosen = " or ".join(names)
    for onset in (mark.onset for mark in wanted if mark not in timed):
        guess, stop = None, next((at for at in opposites if at > onset), None)
        if stop is None:
            guess, stop = "the next other mark", next((mark.onset for mark in others if mark.onset > onset), None)
        if stop is None:
            guess, stop = "the end of the recording", recording.n_times / recording.sfreq
        yield onset, min([stop, *(mark.onset for mark in timed if mark.onset > onset)])
        note = f"A mark of {chosen} has no duration and no opposite after it, so it is taken to hold until {guess}"
        if guess and note not in notes:
            notes.append(note)


def chosen_samples(recording: Recording, epochs: EpochSettings, notes: list[str]) -> BoolArray:
    """Those under the chosen annotations, up to the chosen duration."""
    chosen = np.full(recording.n_times, not epochs.annotation)
    if epochs.annotation:
        marks = sorted(mark for mark in recording.marks if not is_break(mark))
        _require(marks, epochs.annotation, "annotation")
        for onset, stop in _annotated(marks, epochs.annotation, recording, notes):
            chosen[max(0, round(onset * recording.sfreq)) : max(0, round(stop * recording.sfreq))] = True
    if epochs.duration is not None:
        chosen &= np.cumsum(chosen) <= round(epochs.duration * recording.sfreq)
    return chosen


def events_of(recording: Recording, epochs: EpochSettings) -> list[Mark]:
    """The events of the chosen conditions in order of time, one to a sample."""
    marks = [mark for mark in (*recording.marks, *recording.find_triggers()) if not is_break(mark)]
    if not marks:
        raise ValueError("it has no events: no annotation, trigger channel, marker column or events.tsv.")
    if epochs.conditions:
        _require(marks, epochs.conditions, "event")
        marks = [mark for mark in marks if is_named(mark, epochs.conditions)]
    return sorted({round(mark.onset * recording.sfreq): mark for mark in marks}.values())


def shortest_still(sfreq: float) -> int:
    """The fewest equal samples in a row that are not EEG."""
    return max(8, math.ceil(_SHORTEST_PADDING * sfreq))


def gaps(data: FloatArray) -> BoolArray:
    """Samples that are missing in every channel."""
    missing = ~np.isfinite(data[0])
    missing[missing] = ~np.isfinite(data[:, missing]).any(axis=0)
    return missing


def padding(data: FloatArray, sfreq: float) -> BoolArray:
    """Samples in runs over which no channel moves."""
    still = np.ones(data.shape[1] - 1, bool)
    for channel in data:
        still &= (channel[1:] == channel[:-1]) | np.isnan(channel[1:])
        if not still.any():
            break
    mask = np.zeros(data.shape[1], bool)
    for start, stop in true_runs(still):
        mask[start : stop + 1] |= stop - start >= shortest_still(sfreq)
    return mask


def spans_of(recording: Recording, usable: BoolArray, marks: Sequence[Mark]) -> list[Span]:
    """Runs of `usable` samples, cut at the breaks among `marks` and between the trials of an epoched file."""
    joins = range(0, recording.n_times, recording.trial_length) if recording.trial_length else ()
    return usable_spans(
        [*marks, *(Mark(at / recording.sfreq, 0.0, "boundary") for at in joins)], usable, recording.sfreq
    )


class Cutter:
    """Places epochs in stretches, once those are brought to the rate `sfreq` and laid end to end."""

    def __init__(self, recording: Recording, epochs: EpochSettings, sfreq: float, span: Sequence[float]) -> None:
        self._ratio, self._sfreq, self._tmin = sfreq / recording.sfreq, sfreq, span[0]
        self._locked, self._recording = epochs.events, recording
        self.length = round(((span[1] - span[0]) if epochs.events else epochs.length) * sfreq)
        if self.length < 3:
            raise ValueError(f"an epoch must hold at least 3 samples, but at {sfreq:g} Hz it holds {self.length}.")
        self._step = window_step(self.length, epochs.overlap)
        epoched = recording.trial_length is not None
        if epochs.conditions and not epochs.events and not epoched:
            raise ValueError("epochs.conditions chooses among events: add --set epochs.events=true.")
        self.events = events_of(recording, epochs) if epochs.events or epoched else []
        if epochs.events and epoched and recording.trial_tmin is None:  # a bare array starts at epochs.tmin
            self.events = [mark._replace(onset=mark.onset - epochs.tmin) for mark in self.events]

    def resampled(self, span: Span) -> int:
        return int(np.ceil((span[1] - span[0]) * self._ratio - 1e-6))

    def starts(self, spans: Sequence[Span]) -> list[tuple[int, str]]:
        """Each epoch's first sample, and its condition."""
        found, offset = [], 0
        for span in spans:
            found += [(offset + start, name) for start, name in self._within(span)]
            offset += self.resampled(span)
        return found

    def _within(self, span: Span) -> list[tuple[int, str]]:
        last, rate = self.resampled(span) - self.length, self._recording.sfreq
        if last < 0:
            return []
        if self._locked:
            starts = [
                (round((round(mark.onset * rate) - span[0]) * self._ratio) + round(self._tmin * self._sfreq), mark.name)
                for mark in self.events
            ]
            # Resampling can put a trial that fills its stretch one sample outside it.
            slack = int(self._ratio != 1 or self._recording.trial_length is not None)
            return [(min(max(start, 0), last), name) for start, name in starts if -slack <= start <= last + slack]
        name = "rest"
        if (length := self._recording.trial_length) is not None:
            trial_start = span[0] // length * length / rate - (self._recording.trial_tmin or 0)
            names = [mark.name for mark in self.events if abs(mark.onset - trial_start) < 0.5 / rate]
            if not names:
                return []
            name = names[0]
        return [(start, name) for start in range(0, last + 1, self._step)]
