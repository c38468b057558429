"""Filtering and resampling: each usable stretch of a recording by itself, and around any channel's dropouts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from fcml._support import BoolArray, FloatArray, listing
from fcml.cleaning._bad_signal import (
    FLAT,
    NOT_FINITE,
    failed_samples,
    outlying_channels,
    outlying_stretches,
    suspect_channels,
)
from fcml.cleaning._cleaning_settings import CleanSettings
from fcml.cleaning._layout import Layout
from fcml.cleaning._montage import Reader
from fcml.signal import Span, blocks, edge_filter, notch_filter, resample, true_runs, zero_phase

_NOTCH_WIDTH = 2.0
# A channel that has lost more than this share of its samples is not compared with the others.
_MOST_FAILED_TO_JUDGE = 0.25


class Filtered:
    """This holds a recording's usable stretches, filtered and laid end to end, with what is wrong in each channel.

    `signal` has a row for each channel of the layout, and `rows` are those that the reader gives. `faults` has the
    channels that are bad throughout. For those that fail in part, `dropouts` marks the samples of `signal` that are
    lost, and `causes` says why.
    """

    def __init__(
        self,
        reader: Reader,
        rows: list[int],
        spans: Sequence[Span],
        lengths: Sequence[int],
        layout: Layout,
        clean: CleanSettings,
        shifts: Mapping[str, FloatArray],
    ) -> None:
        self.spans, self._lengths, self._rates = spans, lengths, (reader.recording.sfreq, layout.sfreq)
        self._reader, self._rows, self._names, self._clean = reader, rows, layout.channels, clean
        self._shifts = shifts
        self.signal: FloatArray = np.zeros((len(layout.channels), sum(lengths)))
        self.faults: dict[str, str] = {}
        self.dropouts: dict[str, BoolArray] = {}
        self.causes: dict[str, list[str]] = {}
        for part in reader.parts:
            self._add(reader.read(part), rows[part])

    def filter(self, data: FloatArray) -> FloatArray:
        """Filter channels as read from the file, and bring them to the time axis of `signal`."""
        return _filter_stretches(data, self.spans, self._lengths, self._rates, self._clean)

    def working_rows(self) -> list[int]:
        return [row for row in self._rows if self._names[row] not in self.faults]

    def find_outliers(self) -> None:
        """Record the channels that are unlike the rest, throughout or for a while."""
        lost = {name for name, mask in self.dropouts.items() if mask.mean() > _MOST_FAILED_TO_JUDGE}
        outliers = outlying_channels(self.signal, [r for r in self.working_rows() if self._names[r] not in lost])
        self.faults |= {self._names[row]: fault for row, fault in outliers.items()}
        are_trials = self._reader.recording.trial_length is not None and len(set(self._lengths)) == 1
        window = self._lengths[0] if are_trials else max(1, round(self._rates[1]))
        for row, found in outlying_stretches(self.signal, self.working_rows(), window, are_trials).items():
            known = self.dropouts.get(self._names[row], np.zeros(self.signal.shape[1], bool))
            # A known gap looks quiet too.
            if new := {fault: self._in_file(mask) for fault, mask in found.items() if (mask & known).sum() < window}:
                index = self._rows.index(row)
                channel = self._reader.read(slice(index, index + 1))[0]
                failed = failed_samples(channel, self.spans, self._rates[0]) | new
                self.signal[row] = self._filter_around(channel, row, failed)

    def _add(self, data: FloatArray, rows: list[int]) -> None:
        mended, shortest = {}, min(stop - start for start, stop in self.spans)
        for index in np.flatnonzero(suspect_channels(data, self._rates[0], shortest)):
            failed = failed_samples(data[index], self.spans, self._rates[0])
            if any(mask.any() for mask in failed.values()):
                mended[rows[index]] = self._filter_around(data[index], rows[index], failed)
                data[index] = 0
        for channel, row in zip(data, rows, strict=True):
            if self._names[row] in self._shifts:
                channel += self._shifts[self._names[row]]
        self.signal[rows] = self.filter(data)
        for row, channel in mended.items():
            self.signal[row] = channel

    def _filter_around(self, channel: FloatArray, row: int, failed: Mapping[str, BoolArray]) -> FloatArray:
        """Filter each working piece of a channel by itself, so that no fault rings into it, and record the rest."""
        name, rate = self._names[row], self._rates[0]
        works, shortest = ~np.any(list(failed.values()), axis=0), max(2, shortest_stretch(self._clean) * rate)
        pieces = [
            (start + first, start + last)
            for start, stop in self.spans
            for first, last in true_runs(works[start:stop])
            if last - first >= min(shortest, stop - start)
        ]
        causes = [fault for fault, mask in failed.items() if mask.any()]
        if not pieces:
            if NOT_FINITE in causes:
                raise ValueError(
                    f"{name} holds missing or infinite values throughout. Mend the file, or leave the channel out "
                    f"with --set clean.drop={name}."
                )
            self.faults[name] = FLAT if FLAT in causes else listing(causes)
            return np.zeros(self.signal.shape[1])
        kept = np.concatenate([np.arange(*piece) for piece in pieces])
        shifted = channel + self._shifts.get(name, 0)
        filtered = _filter_stretches(shifted[None], pieces, [b - a for a, b in pieces], (rate, rate), self._clean)
        # Straight lines across the gaps leave no step for the resampling to ring at.
        joined = np.interp(np.arange(len(channel)), kept, filtered[0])
        lost = np.ones(len(channel), bool)
        lost[kept] = False
        self.dropouts[name], self.causes[name] = self._in_signal(lost), causes
        unfiltered = replace(self._clean, highpass=None, lowpass=None, notch=())
        return _filter_stretches(joined[None], self.spans, self._lengths, self._rates, unfiltered)[0]

    def _in_signal(self, mask: BoolArray) -> BoolArray:
        parts = zip(self.spans, self._lengths, strict=True)
        return np.concatenate([_resized(mask[start:stop], length) for (start, stop), length in parts])

    def _in_file(self, mask: BoolArray) -> BoolArray:
        out = np.zeros(len(self._reader.chosen), bool)
        for (start, stop), part in zip(self.spans, np.split(mask, np.cumsum(self._lengths)[:-1]), strict=True):
            out[start:stop] = _resized(part, stop - start)
        return out


def _resized(mask: BoolArray, length: int) -> BoolArray:
    """Bring a mask to another rate, without losing a run however short."""
    out = np.zeros(length, bool)
    for start, stop in true_runs(mask):
        out[start * length // len(mask) : -(-stop * length // len(mask))] = True
    return out


def _filter_stretches(
    data: FloatArray, spans: Sequence[Span], lengths: Sequence[int], rates: tuple[float, float], clean: CleanSettings
) -> FloatArray:
    """Filter each span of `data`, take it from the first rate to the second, and lay the results end to end."""
    up, down = Fraction(rates[1] / rates[0]).limit_denominator(10_000).as_integer_ratio()
    sections = _sections(clean, rates[0])
    pad = round(rates[0] * max(1.0, 2 * shortest_stretch(clean)))
    out, offset = np.empty((len(data), sum(lengths))), 0
    for (start, stop), length in zip(spans, lengths, strict=True):
        for rows in blocks(len(data), stop - start):
            stretch = data[rows, start:stop]
            if sections is not None:
                # Mirrored ends keep a stretch's level, where point reflection would add a step for the high-pass.
                stretch = zero_phase(stretch, sections, min(pad, stop - start - 1), mirror=True)
            if up != down:
                stretch = resample(stretch, up, down)
            # The ratio is rounded, which can leave a long stretch a sample short.
            kept = min(length, stretch.shape[1])
            out[rows, offset : offset + kept] = stretch[:, :kept]
            out[rows, offset + kept : offset + length] = stretch[:, -1:]
        offset += length
    return out


@lru_cache(maxsize=16)
def _sections(clean: CleanSettings, sfreq: float) -> FloatArray | None:
    edges = {"highpass": clean.highpass, "lowpass": clean.lowpass}
    parts = [edge_filter(kind, at, sfreq) for kind, at in edges.items() if at and at < sfreq / 2]
    parts += [notch_filter(at, _NOTCH_WIDTH, sfreq) for at in clean.notch if at < sfreq / 2]
    return np.vstack(parts) if parts else None


def shortest_stretch(clean: CleanSettings) -> float:
    """Give the seconds that a stretch must last to be filtered, which is one cycle at the high-pass edge."""
    return 1 / clean.highpass if clean.highpass else 0.0


def describe_filters(clean: CleanSettings, nyquist: float, below: bool) -> list[str]:
    """Name the filters whose frequency lies `below` the Nyquist frequency, or else those at or above it."""
    edges = [("high-pass", clean.highpass), ("low-pass", clean.lowpass), *(("notch", at) for at in clean.notch)]
    return [f"{at:g} Hz {kind}" for kind, at in edges if at is not None and (at < nyquist) == below]
