"""A recording's usable stretches, filtered and laid end to end, with what is wrong in each channel."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fcml._support import BoolArray, FloatArray, listing
from fcml.cleaning._dropouts import NOT_FINITE, detached, failed_samples, suspects
from fcml.cleaning._filtering import filter_into, shortest_stretch
from fcml.cleaning._layout import Layout
from fcml.cleaning._mixed_references import Shifts
from fcml.cleaning._reading import Reader
from fcml.cleaning._settings import CleanSettings
from fcml.cleaning._spatial import FLAT, outlying_channels
from fcml.cleaning._stretches import Span
from fcml.signal import true_runs

_MOST_FAILED_TO_JUDGE = 0.25


class Filtered:
    """`signal` has a row for each channel of the layout, and `rows` are those that the reader gives.

    `faults` has the channels that are bad throughout. For those that fail in part, `dropouts` has the samples of
    `signal` that are lost, and `causes` why.
    """

    def __init__(
        self,
        reader: Reader,
        rows: list[int],
        spans: Sequence[Span],
        lengths: Sequence[int],
        layout: Layout,
        clean: CleanSettings,
        shifts: Shifts,
    ) -> None:
        self.spans, self.lengths, self.rates = spans, lengths, (reader.recording.sfreq, layout.sfreq)
        self._reader, self._rows, self._names, self._clean = reader, rows, layout.channels, clean
        self._shifts = shifts.signals
        self.signal: FloatArray = np.zeros((len(layout.channels), sum(lengths)))
        self.faults: dict[str, str] = {}
        self.dropouts: dict[str, BoolArray] = {}
        self.causes: dict[str, list[str]] = {}
        for part in reader.parts:
            self._add(reader.read(part), rows[part])

    def working_rows(self) -> list[int]:
        return [row for row in self._rows if self._names[row] not in self.faults]

    def find_outliers(self) -> None:
        """Channels that are unlike the rest, throughout or for a while."""
        lost = {name for name, mask in self.dropouts.items() if mask.mean() > _MOST_FAILED_TO_JUDGE}
        outliers = outlying_channels(self.signal, [r for r in self.working_rows() if self._names[r] not in lost])
        self.faults |= {self._names[row]: fault for row, fault in outliers.items()}
        are_trials = self._reader.recording.trial_length is not None and len(set(self.lengths)) == 1
        window = self.lengths[0] if are_trials else max(1, round(self.rates[1]))
        for row, found in detached(self.signal, self.working_rows(), window, are_trials).items():
            known = self.dropouts.get(self._names[row], np.zeros(self.signal.shape[1], bool))
            # A known gap looks quiet too.
            if new := {fault: self._in_file(mask) for fault, mask in found.items() if (mask & known).sum() < window}:
                index = self._rows.index(row)
                channel = self._reader.read(slice(index, index + 1))[0]
                self.signal[row] = self._around(channel, row, failed_samples(channel, self.spans, self.rates[0]) | new)

    def _add(self, data: FloatArray, rows: list[int]) -> None:
        mended, shortest = {}, min(stop - start for start, stop in self.spans)
        for index in np.flatnonzero(suspects(data, self.rates[0], shortest)):
            failed = failed_samples(data[index], self.spans, self.rates[0])
            if any(mask.any() for mask in failed.values()):
                mended[rows[index]] = self._around(data[index], rows[index], failed)
                data[index] = 0
        for channel, row in zip(data, rows, strict=True):
            if self._names[row] in self._shifts:
                channel += self._shifts[self._names[row]]
        filtered = np.empty((len(rows), self.signal.shape[1]))
        filter_into(filtered, data, self.spans, self.lengths, self.rates, self._clean)
        self.signal[rows] = filtered
        for row, channel in mended.items():
            self.signal[row] = channel

    def _around(self, channel: FloatArray, row: int, failed: Mapping[str, BoolArray]) -> FloatArray:
        """Filter each working piece of a channel by itself, so that no fault rings into it, and record the rest."""
        name, rate, out = self._names[row], self.rates[0], np.zeros((1, self.signal.shape[1]))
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
            return out[0]
        kept = np.concatenate([np.arange(*piece) for piece in pieces])
        filtered, shifted = np.empty((1, len(kept))), channel + self._shifts.get(name, 0)
        filter_into(filtered, shifted[None], pieces, [b - a for a, b in pieces], (rate, rate), self._clean)
        # Straight lines across the gaps leave no step for the resampling to ring at.
        joined = np.interp(np.arange(len(channel)), kept, filtered[0])
        unfiltered = replace(self._clean, highpass=None, lowpass=None, notch=())
        filter_into(out, joined[None], self.spans, self.lengths, self.rates, unfiltered)
        lost = np.ones(len(channel), bool)
        lost[kept] = False
        self.dropouts[name], self.causes[name] = self._in_signal(lost), causes
        return out[0]

    def _in_signal(self, mask: BoolArray) -> BoolArray:
        parts = zip(self.spans, self.lengths, strict=True)
        return np.concatenate([_resized(mask[start:stop], length) for (start, stop), length in parts])

    def _in_file(self, mask: BoolArray) -> BoolArray:
        out = np.zeros(len(self._reader.chosen), bool)
        for (start, stop), part in zip(self.spans, np.split(mask, np.cumsum(self.lengths)[:-1]), strict=True):
            out[start:stop] = _resized(part, stop - start)
        return out


def _resized(mask: BoolArray, length: int) -> BoolArray:
    """At another rate, without losing a run however short."""
    out = np.zeros(length, bool)
    for start, stop in true_runs(mask):
        out[start * length // len(mask) : -(-stop * length // len(mask))] = True
    return out
