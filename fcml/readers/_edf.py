"""EDF, EDF+ and BDF. Channels are found by their place in the header, never by their label."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from fcml._support import AnyArray, FloatArray, listing
from fcml.channels import TRIGGER, could_be_eeg, scalp_name
from fcml.readers._contract import check_size
from fcml.readers._edf_annotations import edf_marks
from fcml.readers._edf_header import EdfHeader, EdfSignal, read_edf_header
from fcml.readers._events import marks_within, trigger_channel, triggers_in
from fcml.readers._formats import Format
from fcml.readers._recording import Recording
from fcml.readers._references import reference_name
from fcml.readers._settings import VOLTS, ReadSettings
from fcml.readers._units import assumed_volts, shared, voltage_unit
from fcml.signal import Mark

_KINDS = {"ecg": "ecg", "ekg": "ecg", "eog": "eog", "emg": "emg", "resp": "resp"}


def open_edf(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    header = read_edf_header(path)
    signals = [signal for signal in header.signals if signal.count and not signal.is_annotation]
    eeg = [s for s in signals if scalp_name(s.label)] or [s for s in signals if could_be_eeg(s.label)]
    # All that is read is brought to the highest rate of the EEG, so other rates are left unread.
    counts = {signal.count for signal in eeg or signals}
    kept = [signal for signal in signals if signal.count in counts]
    unread = [signal for signal in signals if signal.count not in counts]
    fastest, notes = max(counts), list[str]()
    n_times = fastest * header.n_records
    check_size(len(kept), n_times)
    volts = _volts(kept, eeg, settings, notes)
    if unscaled := [s.label for s in eeg if any(len(set(s.limits(which))) == 1 for which in ("physical", "digital"))]:
        notes.append(f"The header gives no range for {listing(unscaled)}, so the amplitude there is arbitrary")
    scales = [_scale(header, signal) for signal in kept]

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        stop = min(stop, n_times)
        data = _physical(header, [kept[i] for i in channels], [scales[i] for i in channels], fastest, stop)
        data *= np.array([volts[i] for i in channels])[:, None]
        return data

    recording = Recording(
        [signal.label for signal in kept],
        [_kind(signal) for signal in kept],
        fastest / header.record_seconds,
        n_times,
        read,
        find_triggers=lambda: _triggers(header, unread) or _triggers(header, kept),
        unit=shared([voltage_unit(signal.fields["unit"]) for signal in eeg]),
        reference=reference_name(shared([signal.label.partition("-")[2] for signal in eeg])),
        data_files=[str(path)],
        unread=[signal.label for signal in unread],
        notes=notes,
    )
    if not header_only:
        recording.marks = marks_within(edf_marks(header), header.n_records * header.record_seconds, notes)
    return recording


def _kind(signal: EdfSignal) -> str:
    """An EDF+ label begins with the kind of its signal."""
    label = signal.label.lower()
    return "stim" if label in ("status", "trigger") else _KINDS.get(label.split(" ")[0], "eeg")


def _volts(kept: list[EdfSignal], eeg: list[EdfSignal], settings: ReadSettings, notes: list[str]) -> list[float]:
    """For each channel, what turns its physical values into volts."""
    units = [voltage_unit(signal.fields["unit"]) for signal in eeg]
    silent = [signal for signal, unit in zip(eeg, units, strict=True) if unit is None]
    # No amplifier's whole range is under a microvolt.
    tiny = bool(silent) and all(abs(limit) < 1 for signal in silent for limit in signal.limits("physical"))
    guess = shared([unit for unit in units if unit]) or ("V" if tiny else "uV")
    assumed = assumed_volts(settings.unit, notes if silent else [], guess)

    def factor(signal: EdfSignal) -> float:
        if _kind(signal) == "stim":
            return 1.0
        if unit := voltage_unit(signal.fields["unit"]):
            return VOLTS[unit]
        return assumed if signal in silent or not (signal.fields["unit"] or TRIGGER.match(signal.label)) else 1.0

    return [factor(signal) for signal in kept]


def _scale(header: EdfHeader, signal: EdfSignal) -> tuple[float, float]:
    """The gain and the offset from digital to physical values."""
    if header.sample_bytes == 3 and _kind(signal) == "stim":
        return 1.0, 0.0  # BioSemi's status channel is a row of bits
    (low, high), (digital_low, digital_high) = signal.limits("physical"), signal.limits("digital")
    gain = ((high - low) or 1) / ((digital_high - digital_low) or 1)
    return gain, low - digital_low * gain


def _physical(
    header: EdfHeader, signals: list[EdfSignal], scales: list[tuple[float, float]], per_record: int, stop: int
) -> FloatArray:
    """The first `stop` values of each signal, at `per_record` samples to a record."""
    is_uniform = all(signal.count == per_record for signal in signals)
    # Resampling takes the whole signal, so that a value does not depend on `stop`.
    n_records = -(-stop // per_record) if is_uniform else header.n_records
    data = np.empty((len(signals), n_records * per_record))
    for first, records in header.records(n_records):
        for row, signal, (gain, offset) in zip(data, signals, scales, strict=True):
            part = row[first * signal.count : (first + len(records)) * signal.count].reshape(len(records), -1)
            np.multiply(_digital(records[:, signal.place], header.sample_bytes), gain, out=part)
            part += offset
    for row, signal in zip(data, signals, strict=True):
        if signal.count != per_record:
            own = row[: n_records * signal.count]
            row[:] = mne.filter.resample(own, len(row), len(own), npad=0, verbose="error")
    return np.ascontiguousarray(data[:, :stop])


def _digital(content: AnyArray, width: int) -> AnyArray:
    if width == 2:
        return content.view("<i2")
    # The upper two bytes carry the sign.
    triples = content.reshape(len(content), -1, 3)
    return (triples[..., 1:].view("<i2")[..., 0].astype(np.int32) << 8) | triples[..., 0]


def _triggers(header: EdfHeader, signals: list[EdfSignal]) -> list[Mark]:
    place = trigger_channel([signal.label for signal in signals], [_kind(signal) for signal in signals])
    if place is None:
        return []
    signal = signals[place]
    codes = _physical(header, [signal], [_scale(header, signal)], signal.count, signal.count * header.n_records)
    return triggers_in(codes[0], signal.count / header.record_seconds)


FORMATS = [Format((".edf", ".bdf"), open_edf)]
