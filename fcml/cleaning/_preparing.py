"""One recording, from its file to clean epochs. Nothing here sees a label."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fcml._support import MAX_VALUES, BoolArray, FloatArray, check_limit, counted, listing
from fcml.channels import EYE, HEART, channel_key
from fcml.cleaning._filtering import describe_filters, filter_into, shortest_stretch
from fcml.cleaning._layout import Layout
from fcml.cleaning._montage import eeg_channels
from fcml.cleaning._settings import CleanSettings, Settings
from fcml.cleaning._spatial import FLAT, NEARLY_FLAT, interpolate_and_reference, outlying_channels
from fcml.cleaning._stretches import Cutter, Span, chosen_samples, padding, spans_of
from fcml.readers import Recording
from fcml.signal import BLOCK_VALUES, blocks, bridged_pairs, robust_z

_READ_BUDGET = 32 * BLOCK_VALUES


@dataclass
class Log:
    """What cleaning did to one recording. `dropped` counts epochs by cause; `interpolated` gives each cause."""

    n_epochs: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    interpolated: dict[str, str] = field(default_factory=dict)
    flat: list[str] = field(default_factory=list)
    bridged: list[str] = field(default_factory=list)
    components_removed: int = 0
    notes: list[str] = field(default_factory=list)

    def keep(self, n_epochs: int, cause: str) -> None:
        if n_epochs < self.n_epochs:
            self.dropped[cause] = self.n_epochs - n_epochs
        self.n_epochs = n_epochs


@dataclass(frozen=True)
class Prepared:
    """`epochs` has the shape (n_epochs, n_channels, n_times), with the layout's outputs as channels."""

    epochs: FloatArray
    conditions: list[str]
    log: Log


def prepare(recording: Recording, layout: Layout, settings: Settings) -> Prepared:
    clean, log = settings.clean, Log(notes=list(recording.notes))
    cutter = Cutter(recording, settings.epochs, layout.sfreq, layout.span)
    present = eeg_channels(recording.names, recording.kinds, clean)
    marked = {channel_key(name) for name in recording.bads}
    faults = {
        n: "marked bad" if n in present else "missing"
        for n in layout.channels
        if n not in present or channel_key(n) in marked
    }
    _check_bad_count(faults, clean, len(layout.channels))
    good = {row: present[name] for row, name in enumerate(layout.channels) if name not in faults}

    reader = _Reader(recording, list(good.values()), chosen_samples(recording, settings.epochs))
    spans = _usable_stretches(reader, cutter, settings, log)
    lengths = [cutter.resampled(span) for span in spans]
    check_limit(
        log.n_epochs * len(layout.outputs) * cutter.length, MAX_VALUES // 4, "values in its epochs", "Set --duration."
    )
    signal: FloatArray = np.zeros((len(layout.channels), sum(lengths)))
    signal_rows = list(good)
    for part in reader.parts:
        data, rows = reader.read(part), signal_rows[part]
        faults |= _dead_channels(data, spans, [layout.channels[row] for row in rows], clean)
        filtered = np.empty((len(rows), signal.shape[1]))
        filter_into(filtered, data, spans, lengths, (recording.sfreq, layout.sfreq), clean)
        signal[rows] = filtered
    del data, filtered

    if clean.find_bad:
        outliers = outlying_channels(signal, [row for row in good if layout.channels[row] not in faults])
        faults |= {layout.channels[row]: fault for row, fault in outliers.items()}
    _check_bad_count(faults, clean, len(layout.channels))
    rows = [row for row in good if layout.channels[row] not in faults]
    pairs = [(a, b) for a, b in bridged_pairs(signal[None]) if a in rows and b in rows]
    log.flat = [name for name, fault in faults.items() if fault in (FLAT, NEARLY_FLAT)]
    log.interpolated, log.bridged = faults, [f"{layout.channels[a]}~{layout.channels[b]}" for a, b in pairs]
    if clean.ica:
        log.components_removed = _remove_artefacts(signal, rows, recording, spans, lengths, layout, clean, log)
    signal = interpolate_and_reference(signal, layout, sorted(faults), clean.reference)
    if skipped := describe_filters(clean, recording.sfreq / 2, below=False):
        log.notes.append(
            f"Skipped, as at or above the Nyquist frequency of {recording.sfreq / 2:g} Hz: the {listing(skipped)}"
        )
    return _cut(signal, cutter.starts(spans), cutter.length, settings, log)


class _Reader:
    """Reads channels a few at a time, so that a long recording is never in memory at its own rate."""

    def __init__(self, recording: Recording, places: list[int], chosen: BoolArray) -> None:
        self.recording, self._places = recording, places
        self.chosen = chosen[: len(chosen) - int(np.argmax(chosen[::-1]))]
        self.parts = list(blocks(len(places), len(self.chosen), _READ_BUDGET))
        self._first: FloatArray | None = None

    def peek(self) -> FloatArray:
        self._first = self.read(self.parts[0])
        return self._first

    def read(self, part: slice) -> FloatArray:
        first, self._first = self._first, None
        try:
            return self.recording.read(self._places[part], len(self.chosen)) if first is None else first
        except Exception as error:  # readers raise many kinds on a damaged file
            raise ValueError(f"its signal cannot be read, and may be truncated or damaged ({error}).") from error


def _usable_stretches(reader: _Reader, cutter: Cutter, settings: Settings, log: Log) -> list[Span]:
    recording, chosen, epochs = reader.recording, reader.chosen, settings.epochs
    seconds = chosen.sum() / recording.sfreq
    if epochs.duration is not None and seconds < epochs.duration - 0.5:
        log.notes.append(f"Shorter than the duration of {epochs.duration:g} s, and used whole")
    if epochs.events and not epochs.conditions:
        log.notes.append(
            f"No condition is chosen, so all trials are used ({listing(sorted({m.name for m in cutter.events}))})"
        )
    log.n_epochs = len(cutter.events) if epochs.events and chosen.all() and not epochs.duration else 0
    log.keep(len(cutter.starts(spans_of(recording, chosen, []))), "beyond the recording's ends")
    log.keep(len(cutter.starts(spans_of(recording, chosen, recording.marks))), "at boundaries or marked bad")
    spans = spans_of(recording, chosen & ~padding(reader.peek(), recording.sfreq), recording.marks)
    log.keep(len(cutter.starts(spans)), "constant")
    # The trials of an epoched file are all there is, so they are filtered however short.
    shortest = 0 if recording.trial_length else shortest_stretch(settings.clean) * recording.sfreq
    spans = [span for span in spans if span[1] - span[0] >= shortest and cutter.starts([span])]
    log.keep(len(cutter.starts(spans)), "in stretches too short to filter")
    if not spans:
        causes = listing(f"{count} {cause}" for cause, count in log.dropped.items())
        raise ValueError(
            f"it is too short: its {seconds:.3g} s leave no whole epoch{f' (dropped: {causes})' if causes else ''}."
        )
    return spans


def _dead_channels(
    data: FloatArray, spans: Sequence[Span], names: Sequence[str], clean: CleanSettings
) -> dict[str, str]:
    with np.errstate(invalid="ignore"):
        ranges = np.array([np.ptp(data[:, start:stop], axis=1) for start, stop in spans])
    if broken := np.array(names)[~np.isfinite(ranges).all(axis=0)].tolist():
        raise ValueError(
            f"{listing(broken)} holds missing or infinite values. Mend the file, or leave the channel out with "
            f"--set clean.drop={','.join(broken)}."
        )
    flat = np.array(names)[~ranges.any(axis=0)].tolist()
    if flat and not clean.find_bad:
        raise ValueError(
            f"{listing(flat)} is flat for the whole recording. Leave it out with --set clean.drop={','.join(flat)}, "
            "or interpolate it: mark it bad, or --set clean.find_bad=true."
        )
    return dict.fromkeys(flat, FLAT)


def _check_bad_count(faults: dict[str, str], clean: CleanSettings, n_channels: int) -> None:
    if len(faults) > min(clean.max_bad, n_channels - 1):
        causes = listing((f"{name} ({fault})" for name, fault in faults.items()), 25)
        raise ValueError(
            f"it has {counted(len(faults), 'bad channel')}, more than can be interpolated (clean.max_bad is "
            f"{clean.max_bad}): {causes}."
        )


def _remove_artefacts(
    signal: FloatArray,
    rows: list[int],
    recording: Recording,
    spans: list[Span],
    lengths: list[int],
    layout: Layout,
    clean: CleanSettings,
    log: Log,
) -> int:
    from fcml.cleaning._ica import remove_artefacts

    guides = []
    for pattern, kind in ((EYE, "eog"), (HEART, "ecg")):
        places = [i for i, name in enumerate(recording.names) if pattern.search(name) or kind in recording.kinds[i]]
        guides.append(np.empty((len(places), signal.shape[1])))
        if places:
            data = np.nan_to_num(recording.read(places, spans[-1][1]))
            filter_into(guides[-1], data, spans, lengths, (recording.sfreq, layout.sfreq), clean)
    if not len(guides[1]):
        log.notes.append("With no ECG channel at the EEG's rate, ICA removes eye components only")
    return remove_artefacts(signal, rows, layout.channels, layout.sfreq, *guides)


def _cut(signal: FloatArray, starts: list[tuple[int, str]], length: int, settings: Settings, log: Log) -> Prepared:
    epochs = np.empty((len(starts), len(signal), length))
    for epoch, (start, _) in zip(epochs, starts, strict=True):
        epoch[:] = signal[:, start : start + length]
    kept = np.arange(len(starts))
    if settings.epochs.reject is not None:
        sizes = np.ptp(epochs, axis=2).max(axis=1)
        kept = kept[robust_z(np.log(np.maximum(sizes, np.finfo(float).tiny))) <= settings.epochs.reject]
        log.keep(len(kept), "outlying")
    if (count := settings.epochs.count) is not None:
        kept = kept[:count]
        log.keep(len(kept), "beyond the common count")
    for place in np.flatnonzero(kept != np.arange(len(kept))):  # in place, since a copy would double the memory
        epochs[place] = epochs[kept[place]]
    return Prepared(epochs[: len(kept)], [starts[index][1] for index in kept], log)
