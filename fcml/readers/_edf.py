"""EDF, EDF+ and BDF, by Kemp and Olivan (2003). Channels are found by their place in the header, never by label."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np

from fcml._support import AnyArray, FloatArray, listing
from fcml.channels import TRIGGER, could_be_eeg, scalp_name
from fcml.readers._channel_info import VOLTS, assumed_volts, common_value, reference_name, voltage_unit
from fcml.readers._events import marks_within, named_by_line, trigger_channels, triggers_in
from fcml.readers._formats import Format, ReadSettings, decoded, header_number
from fcml.readers._recording import Recording, check_size
from fcml.signal import Mark

_KINDS = {"ecg": "ecg", "ekg": "ecg", "eog": "eog", "emg": "emg", "resp": "resp"}

_CHUNK_BYTES = 2**22
_FIELD_BYTES = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filter": 80,
    "number of samples": 8,
}
_TRUNCATED_HEADER = "it is truncated within its header. Copy it again."

_ONSET_AND_DURATION = re.compile(rb"([+-]\d{1,20}(?:\.\d*)?)(?:\x15(\d{1,20}(?:\.\d*)?)?)?\x14")


@dataclass(frozen=True)
class _Signal:
    """One signal of the header. In each record it has `count` samples, which lie in the bytes of `place`."""

    fields: dict[str, str]
    count: int
    place: slice

    @property
    def label(self) -> str:
        return self.fields["label"]

    @property
    def is_annotation(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    @property
    def kind(self) -> str:
        """An EDF+ label begins with the kind of its signal, as in "ECG V2"."""
        label = self.label.lower()
        return "stim" if label in ("status", "trigger") else _KINDS.get(label.split(" ")[0], "eeg")

    def limits(self, which: str) -> tuple[float, float]:
        """Give the ends of the "physical" or the "digital" range."""
        keys = f"{which} minimum", f"{which} maximum"
        low, high = (_number(self.fields[key], f"{key} of {self.label}") for key in keys)
        return low, high


@dataclass(frozen=True)
class _Header:
    path: Path
    signals: list[_Signal]
    record_seconds: float
    n_records: int
    sample_bytes: int
    has_gaps: bool

    def records(self, count: int) -> Iterator[tuple[int, AnyArray]]:
        """Read the first `count` records in chunks. Yield each chunk's first index, and a row of bytes per record."""
        size = self.signals[-1].place.stop
        step = max(1, _CHUNK_BYTES // size)
        with self.path.open("rb") as stream:
            stream.seek(256 * (len(self.signals) + 1))
            for first in range(0, count, step):
                rows = min(step, count - first)
                yield first, np.fromfile(stream, np.uint8, rows * size).reshape(rows, size)


def _open_edf(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    header = _read_header(path)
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
        [signal.kind for signal in kept],
        fastest / header.record_seconds,
        n_times,
        read,
        find_triggers=lambda: next((marks for _, marks in _trigger_lines(header, unread, kept)), []),
        find_other_triggers=lambda: named_by_line(list(_trigger_lines(header, unread, kept))[1:]),
        unit=common_value([voltage_unit(signal.fields["unit"]) for signal in eeg]),
        reference=reference_name(common_value([signal.label.partition("-")[2] for signal in eeg])),
        data_files=[str(path)],
        unread=[signal.label for signal in unread],
        notes=notes,
        unit_is_guessed=not (settings.unit or all(voltage_unit(signal.fields["unit"]) for signal in eeg)),
    )
    if not header_only:
        recording.marks = marks_within(_annotation_marks(header), header.n_records * header.record_seconds, notes)
    return recording


def _read_header(path: Path) -> _Header:
    """Read and check the header. Its fields on the patient, the date and the filters are never used."""
    with path.open("rb") as stream:
        fixed = stream.read(256)
        if not fixed.startswith((b"0 ", b"0\0", b"\xff")) and not _text(fixed[252:256]).isdecimal():
            raise ValueError("it is no EDF or BDF file, whatever its extension says. Export it as one.")
        if len(fixed) < 256:
            raise ValueError(_TRUNCATED_HEADER)
        count = _count(_text(fixed[252:256]), "number of signals")
        table = stream.read(256 * count)
    if len(table) < 256 * count:
        raise ValueError(_TRUNCATED_HEADER)
    width = _sample_bytes(path, fixed, _signals(table, count, 1))
    signals = _signals(table, count, width)
    seconds = _number(_text(fixed[244:252]), "duration of a record")
    if seconds <= 0 or not any(signal.count and not signal.is_annotation for signal in signals):
        raise ValueError("it holds no signal.")
    start = 256 * (count + 1)
    present, spare = divmod(path.stat().st_size - start, signals[-1].place.stop)
    # A count of -1 means that the recorder never wrote one.
    stated = _number(_text(fixed[236:244]), "number of records")
    if _text(fixed[184:192]).lstrip("0") != str(start) and (spare or present != stated):
        raise ValueError(
            f"its header states a size of {_text(fixed[184:192])!r} bytes, but {count} signals take {start}. "
            "Export it again."
        )
    if present < max(stated, 1):
        raise ValueError(
            f"it is truncated: {present * seconds:g} s of {max(stated, 1) * seconds:g} s are there. Copy it again."
        )
    return _Header(path, signals, seconds, present, width, fixed[195:197] == b"+D")


def _sample_bytes(path: Path, fixed: bytes, signals: list[_Signal]) -> int:
    """Tell EDF's two bytes a sample from BDF's three, by the file's content.

    No one sign is enough: editors and anonymisers overwrite BDF's first byte, and converters to EDF leave single traces
    of BDF behind.
    """
    if fixed.startswith(b"\xff"):
        return 3
    n_records = _number(_text(fixed[236:244]), "number of records")
    n_samples = n_records * sum(signal.count for signal in signals)
    size = path.stat().st_size - 256 * (len(signals) + 1)
    signs_of_bdf = (
        fixed[1:8] == b"BIOSEMI",
        fixed[192:].startswith((b"24BIT", b"BDF")),
        path.suffix.lower() == ".bdf",
        size == 3 * n_samples,
        any(signal.fields["digital maximum"] == str(2**23 - 1) for signal in signals),
    )
    return 3 if size != 2 * n_samples and sum(signs_of_bdf) > 1 else 2


def _signals(table: bytes, count: int, width: int) -> list[_Signal]:
    """Parse the table of signals, which lists each field for all signals before the next field begins."""
    described: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for name, size in _FIELD_BYTES.items():
        for fields in described:
            fields[name] = _text(table[at : at + size])
            at += size
    signals, at = [], 0
    for fields in described:
        samples = _count(fields["number of samples"], f"number of samples of {fields['label']}")
        signals.append(_Signal(fields, samples, slice(at, at + samples * width)))
        at += samples * width
    return signals


def _text(field: bytes) -> str:
    # Programs written in C end a field with NUL, and may leave anything behind it.
    return field.lstrip(b" \0").split(b"\0")[0].strip().decode("latin-1")


def _number(text: str, what: str) -> float:
    return header_number(text.replace(",", "."), f"its header gives {text!r} as the {what}")


def _count(text: str, what: str) -> int:
    value = _number(text, what)
    if value < 0 or not value.is_integer():
        raise ValueError(f"its header gives {text!r} as the {what}, which is no count. Export it again.")
    return int(value)


def _volts(kept: list[_Signal], eeg: list[_Signal], settings: ReadSettings, notes: list[str]) -> list[float]:
    """Give each channel the factor that turns its physical values into volts."""
    units = [voltage_unit(signal.fields["unit"]) for signal in eeg]
    silent = [signal for signal, unit in zip(eeg, units, strict=True) if unit is None]
    # No amplifier's whole range is under a microvolt.
    tiny = bool(silent) and all(abs(limit) < 1 for signal in silent for limit in signal.limits("physical"))
    guess = common_value([unit for unit in units if unit]) or ("V" if tiny else "uV")
    assumed = assumed_volts(settings.unit, notes if silent else [], guess)

    def factor(signal: _Signal) -> float:
        if signal.kind == "stim":
            return 1.0
        if unit := voltage_unit(signal.fields["unit"]):
            return VOLTS[unit]
        return assumed if signal in silent or not (signal.fields["unit"] or TRIGGER.match(signal.label)) else 1.0

    return [factor(signal) for signal in kept]


def _scale(header: _Header, signal: _Signal) -> tuple[float, float]:
    """Give the gain and the offset from digital to physical values."""
    if header.sample_bytes == 3 and signal.kind == "stim":
        return 1.0, 0.0  # BioSemi's status channel is a row of bits.
    (low, high), (digital_low, digital_high) = signal.limits("physical"), signal.limits("digital")
    gain = ((high - low) or 1) / ((digital_high - digital_low) or 1)
    return gain, low - digital_low * gain


def _physical(
    header: _Header, signals: list[_Signal], scales: list[tuple[float, float]], per_record: int, stop: int
) -> FloatArray:
    """Read the first `stop` physical values of each signal, resampled to `per_record` samples a record."""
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


def _trigger_lines(header: _Header, unread: list[_Signal], kept: list[_Signal]) -> Iterator[tuple[str, list[Mark]]]:
    """Read each trigger channel. One at a rate of its own comes first, unless it is empty."""
    for signals in (unread, kept):
        for place in trigger_channels([signal.label for signal in signals], [signal.kind for signal in signals]):
            signal = signals[place]
            codes = _physical(header, [signal], [_scale(header, signal)], signal.count, signal.count * header.n_records)
            if (marks := triggers_in(codes[0], signal.count / header.record_seconds)) or signals is kept:
                yield signal.label, marks


def _annotation_marks(header: _Header) -> list[Mark]:
    """Read the annotations of EDF+, timed along the records laid end to end. A gap between records is a boundary."""
    places = [signal.place for signal in header.signals if signal.is_annotation]
    starts: list[float | None] = []
    marks: list[Mark] = []
    for _, records in header.records(header.n_records if places else 0):
        for record in records:
            lists = [each for place in places for each in _annotation_lists(record[place].tobytes())]
            # A record's first annotation is empty, and gives the time at which the record starts.
            starts.append(lists[0][0] if lists and (header.has_gaps or not lists[0][2][0]) else None)
            marks += [Mark(onset, duration, text) for onset, duration, texts in lists for text in texts if text]
    first = (starts[0] if starts else None) or 0.0
    marks = [mark._replace(onset=mark.onset - first) for mark in _for_all_channels(marks, header)]
    return _close_gaps(marks, starts, header.record_seconds) if header.has_gaps else marks


def _annotation_lists(content: bytes) -> Iterator[tuple[float, float, list[str]]]:
    """Yield the onset, duration and texts of each list of annotations in a record."""
    for entry in content.rstrip(b"\0").split(b"\0"):
        if times := _ONSET_AND_DURATION.search(entry):
            texts = [decoded(text) for text in entry[times.end() :].split(b"\x14")]
            yield float(times[1]), float(times[2] or 0), texts


def _for_all_channels(marks: list[Mark], header: _Header) -> list[Mark]:
    """Join the copies of an annotation that MNE writes once for each of its channels, as `text@@channel`."""
    labels = {signal.label for signal in header.signals}
    plain, of_channels = [], []
    for mark in marks:
        text, sign, channel = mark.name.partition("@@")
        if sign and channel in labels:
            of_channels.append(mark._replace(name=text))
        else:
            plain.append(mark)
    return [*plain, *dict.fromkeys(of_channels)]


def _close_gaps(marks: list[Mark], starts: list[float | None], seconds: float) -> list[Mark]:
    """Move the marks of a discontinuous file to where they fall once the gaps between its records are closed."""
    if not starts:
        raise ValueError("it is marked as discontinuous, but does not say when its records start.")
    if None in starts:
        raise ValueError(f"it is discontinuous, and its record {starts.index(None)} has no start time.")
    onsets = np.array(starts, float)
    onsets -= onsets[0]
    if (np.diff(onsets) < 0).any():
        raise ValueError("it is discontinuous, and its records are not in order of time. Export it again.")
    gaps = np.flatnonzero(np.abs(np.diff(onsets) - seconds) > 1e-3) + 1

    def moved(time: float) -> float:
        record = max(0, int(np.searchsorted(onsets, time, side="right")) - 1)
        into = float(time - onsets[record])
        return record * seconds + (into if record == len(onsets) - 1 else min(into, seconds))

    shifted = [Mark(moved(m.onset), max(0.0, moved(m.onset + m.duration) - moved(m.onset)), m.name) for m in marks]
    return shifted + [Mark(float(record * seconds), 0.0, "boundary") for record in gaps]


FORMATS = [Format((".edf", ".bdf"), _open_edf)]
