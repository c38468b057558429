"""BrainVision recordings, each of which is a header, a data file and a marker file."""

import contextlib
import math
import os
import re
from bisect import bisect_right
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np

from fcml._support import MAX_CHANNELS, MAX_TABLE_BYTES, MAX_UNPACKED_BYTES, FloatArray, check_limit
from fcml.channels import could_be_eeg, scalp_name
from fcml.readers._channel_info import HEAD_RADIUS, VOLTS, Positions, assumed_volts, voltage_unit
from fcml.readers._events import marks_within, use_trigger_channel
from fcml.readers._formats import Format, ReadSettings, beside, decoded, header_number
from fcml.readers._recording import Recording, check_size
from fcml.signal import Mark, is_break

_Read = Callable[[Sequence[int], int], FloatArray]
_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_KINDS = {"HEOGL": "eog", "HEOGR": "eog", "VEOGb": "eog", "STI 014": "stim"}
_SIEMENS = {"uS": 1e-6, "\xb5S": 1e-6}
_CHUNK_VALUES = 2**18
_TRUNCATED = "its data file is truncated. Copy it again."

_NEW_SEGMENT, _TIME_ZERO = "New Segment", "Time 0"


class _Sections:
    """A header or marker file, as the `key=value` lines under each `[section]`. Names are matched in any case."""

    def __init__(self, path: Path) -> None:
        check_limit(path.stat().st_size, MAX_TABLE_BYTES, f"bytes in {path.name}")
        self._sections: dict[str, list[tuple[str, str]]] = {}
        entries: list[tuple[str, str]] = []
        content = path.read_bytes()
        text = decoded(content, "cp1252" if b"Codepage=ANSI" in content else "utf-8-sig")
        for line in map(str.strip, re.split("[\r\n]+", text)):
            if line.lower() == "[comment]":  # The rest of the file is free text.
                break
            if line.startswith("[") and line.endswith("]"):
                entries = self._sections.setdefault(line[1:-1].lower(), [])
            elif re.search("[=:]", line) and not line.startswith(";"):
                key, value = re.split("[=:]", line, maxsplit=1)
                entries.append((key.strip().lower(), value.strip()))

    def entries(self, section: str) -> list[tuple[str, str]]:
        return self._sections.get(section.lower(), [])

    def get(self, key: str, default: str = "", section: str = "Common Infos") -> str:
        values = {value for name, value in self.entries(section) if name == key.lower()}
        if len(values) > 1:
            raise ValueError(f"its header gives {key} more than once, with different values. Keep the right one.")
        return next(iter(values), "") or default

    def count(self, key: str, default: str = "", section: str = "Common Infos") -> int:
        value = _number(self.get(key, default, section), key)
        if value < 0 or not value.is_integer():
            raise ValueError(f"its header gives {value:g} as {key}, which is no count. Export it again.")
        return int(value)

    def choice(self, key: str, known: Sequence[str], section: str = "Common Infos") -> str:
        """Give a value that must be one of those `known`, of which the first is the format's default."""
        value = self.get(key, known[0], section).upper()
        if value not in known:
            raise ValueError(
                f"fcml does not read BrainVision files with {key}={value}. Export it as {' or '.join(known)}."
            )
        return value


def _open_brainvision(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    header, notes = _Sections(path), list[str]()
    if (data_file := _linked_file(path, header, "DataFile", notes)) is None:
        raise ValueError("it is no BrainVision header: it names no DataFile under [Common Infos].")
    marker_file = _linked_file(path, header, "MarkerFile", notes)
    header.choice("DataType", ("TIMEDOMAIN",))
    if (interval := _number(header.get("SamplingInterval"), "SamplingInterval")) <= 0:
        raise ValueError(f"its header gives {interval:g} as SamplingInterval, which must be positive.")
    names, references, resolutions, spellings = map(list, zip(*_channels(header), strict=True))
    # The format takes a blank unit as microvolts.
    units = [voltage_unit(spelling or "uV") for spelling in spellings]
    is_silent = not any(unit and could_be_eeg(name) for name, unit in zip(names, units, strict=True))
    other = assumed_volts(settings.unit, notes) if is_silent else 1.0
    gains = np.array([_number(each or "1", "the resolution of a channel") for each in resolutions])
    gains *= [VOLTS[unit] if unit else _SIEMENS.get(spelt, other) for unit, spelt in zip(units, spellings, strict=True)]
    positions = _positions(header, names)
    # Where electrodes have positions, an input without one is auxiliary.
    is_eeg = [
        (unit or is_silent) and (not positions or name in positions or scalp_name(name))
        for name, unit in zip(names, units, strict=True)
    ]
    kinds = [_KINDS.get(name, "eeg" if eeg else "misc") for name, eeg in zip(names, is_eeg, strict=True)]
    # The data of an .ahdr header hold one more channel than it lists.
    n_times, stored = _samples(data_file, header, len(names) + (path.suffix.lower() == ".ahdr"))
    check_size(len(names), n_times)
    _check_surplus(header, len(names), n_times, notes)

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        with np.errstate(invalid="ignore", over="ignore"):  # Cleaning finds the values that are not finite.
            data = stored(channels, min(stop, n_times))
            data *= gains[list(channels), None]
        return data

    recording = Recording(names, kinds, 1e6 / interval, n_times, read, positions=positions, notes=notes)
    recording.data_files = [str(file) for file in (data_file, marker_file) if file]
    recording.unit_is_guessed = is_silent and settings.unit is None
    recording.describe_eeg(units, references)
    use_trigger_channel(recording)
    _add_markers(recording, _read_markers(marker_file) if marker_file else [], header)
    return recording


def _companions(path: Path) -> list[Path]:
    files = []
    for key in ("DataFile", "MarkerFile"):
        with contextlib.suppress(ValueError):  # The fault is reported when the file is opened.
            files.append(_linked_file(path, _Sections(path), key, []))
    return [file for file in files if file]


def _linked_file(path: Path, header: _Sections, key: str, notes: list[str]) -> Path | None:
    """Find the DataFile or the MarkerFile that a header names.

    Renaming the files leaves the old names in the header, so a file with the header's own name is preferred.
    """
    written = header.get(key)
    if not written:
        return None
    name = PureWindowsPath(written)
    named = path.parent / written if os.path.isfile(path.parent / written) else path.parent / name.name
    namesake = beside(path, name.suffix) if name.suffix.lower() != path.suffix.lower() else None
    if name.stem == path.stem and os.path.isfile(named):
        return named
    found = namesake or named
    if not os.path.isfile(found):
        raise ValueError(f"the file {written}, which it refers to, is missing. Copy it beside the {path.suffix}.")
    if name.stem != path.stem and namesake:
        notes.append(f"The header's {key} has another name, as after renaming, so the header's namesake is read")
    elif name.stem != path.stem:
        notes.append(f"{path.name} is read with {found.name}, its {key}: check that both are of one recording")
    return found


def _number(text: str, what: str) -> float:
    return header_number(text, f"it gives {text[:40]!r} as {what}")


def _fields(entry: str, count: int) -> list[str]:
    """Split off the first `count` fields of an entry, with blanks for those that it leaves out."""
    return [field.replace(r"\1", ",") for field in [*entry.split(",", count), *[""] * count][:count]]


def _channels(header: _Sections) -> list[list[str]]:
    """List the name, reference, resolution and unit of each channel."""
    count = header.count("NumberOfChannels")
    check_limit(count, MAX_CHANNELS, "channels")
    if not count or not _listed_channels(header) >= {f"ch{i + 1}" for i in range(count)}:
        raise ValueError(f"its header states {count} channels, but does not list Ch1 to Ch{count}. Export it again.")
    return [_fields(header.get(f"Ch{i + 1}", section="Channel Infos"), 4) for i in range(count)]


def _listed_channels(header: _Sections) -> set[str]:
    return {key for key, _ in header.entries("Channel Infos") if re.fullmatch(r"ch\d+", key)}


def _check_surplus(header: _Sections, count: int, n_times: int, notes: list[str]) -> None:
    """Pass over channels listed beyond NumberOfChannels, but only if the data file cannot be holding them."""
    if (n_listed := len(_listed_channels(header))) == count:
        return
    is_text = header.get("DataFormat").upper() == "ASCII"
    if not (is_text or count * n_times % n_listed or header.count("DataPoints", "0") == n_times):
        raise ValueError(
            f"its header states {count} channels but lists {n_listed}, and its data file fits both. "
            "Correct NumberOfChannels or the list."
        )
    notes.append("The header lists more channels than the data file holds, and the last of the list are passed over")


def _positions(header: _Sections, names: list[str]) -> Positions:
    """Read the spherical coordinates. A radius is in millimetres, but 1 means an ideal head and 0 no position."""
    positions = {}
    for index, name in enumerate(names):
        entry = header.get(f"Ch{index + 1}", section="Coordinates")
        if "nan" in entry.lower():  # MATLAB programs write an unknown position so.
            continue
        radius, theta, phi = (_number(each or "0", f"a coordinate of {name}") for each in _fields(entry, 3))
        if radius:
            radius, theta, phi = HEAD_RADIUS if radius == 1 else radius / 1000, math.radians(theta), math.radians(phi)
            across = radius * math.sin(theta)
            positions[name] = (across * math.cos(phi), across * math.sin(phi), radius * math.cos(theta))
    return positions


def _samples(path: Path, header: _Sections, n_channels: int) -> tuple[int, _Read]:
    """Count the samples in the data file, and give a function that reads them unscaled."""
    if not header.get("DataOrientation") or not header.get("DataFormat"):
        raise ValueError("its header lacks DataFormat or DataOrientation. Export it again.")
    by_time = header.choice("DataOrientation", ("MULTIPLEXED", "VECTORIZED")) == "MULTIPLEXED"
    is_binary = header.choice("DataFormat", ("BINARY", "ASCII")) == "BINARY"
    n_times, read = (_binary_samples if is_binary else _ascii_samples)(path, header, n_channels, by_time)
    stated = header.count("DataPoints", "0")
    if n_times < max(stated, 1):
        raise ValueError(_TRUNCATED)
    if is_binary and not by_time and stated not in (0, n_times):
        raise ValueError(f"its header states {stated} samples, but its data file holds {n_times}. Export it again.")
    return n_times, read


def _binary_samples(path: Path, header: _Sections, n_channels: int, by_time: bool) -> tuple[int, _Read]:
    section = "Binary Infos"
    if not header.get("BinaryFormat", section=section):
        raise ValueError("its header lacks BinaryFormat. Export it again.")
    code = _TYPES[header.choice("BinaryFormat", list(_TYPES), section)]
    # The byte order applies to integers only.
    is_big = header.choice("UseBigEndianOrder", ("NO", "YES"), section) == "YES" and code != "f4"
    dtype = np.dtype((">" if is_big else "<") + code)
    for key in ("ChannelOffset", "SegmentHeaderSize"):
        header.choice(key, ("0",), section)
    offset, trailer = (header.count(key, "0", section) for key in ("DataOffset", "TrailerSize"))
    n_times, spare = divmod(path.stat().st_size - offset - trailer, n_channels * dtype.itemsize)
    if spare:
        raise ValueError(_TRUNCATED)

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        data, step = np.empty((len(channels), stop)), _CHUNK_VALUES // n_channels
        with path.open("rb") as stream:
            if by_time:
                stream.seek(offset)
                for first in range(0, stop, step):
                    block = np.fromfile(stream, dtype, min(step, stop - first) * n_channels).reshape(-1, n_channels)
                    data[:, first : first + step] = block.T[list(channels)]
            else:
                for row, channel in zip(data, channels, strict=True):
                    stream.seek(offset + int(channel) * n_times * dtype.itemsize)
                    row[:] = np.fromfile(stream, dtype, stop)
        return data

    return n_times, read


def _ascii_samples(path: Path, header: _Sections, n_channels: int, by_time: bool) -> tuple[int, _Read]:
    check_limit(path.stat().st_size, MAX_UNPACKED_BYTES, "bytes of text")
    lines, columns = (header.count(key, "0", "ASCII Infos") for key in ("SkipLines", "SkipColumns"))
    comma = b" " if header.get("DecimalSymbol", ".", "ASCII Infos") == "." else b"."
    with path.open("rb") as stream:
        split = (line.replace(b",", comma).split()[columns:] for index, line in enumerate(stream) if index >= lines)
        try:
            table = np.array([np.array(row, float) for row in split if row], ndmin=2)
        except ValueError:
            raise ValueError("its data file is no table of numbers, though the header says ASCII.") from None
    data = table.T if by_time else table
    if len(data) != n_channels:
        raise ValueError(f"its header states {n_channels} channels, but its data file holds {len(data)}.")
    return data.shape[1], lambda channels, stop: data[list(channels), :stop]


class _Marker(NamedTuple):
    """One line of the marker file. `sample` counts from 0, where the file counts from 1."""

    kind: str
    description: str
    sample: int
    length: int

    def as_mark(self, sfreq: float) -> Mark:
        return Mark(self.sample / sfreq, self.length / sfreq, f"{self.kind}/{self.description}")


def _read_markers(path: Path) -> list[_Marker]:
    markers = []
    for key, entry in _Sections(path).entries("Marker Infos"):
        if key.startswith("mk"):
            kind, description, position, length = _fields(entry, 4)
            sample = int(_number(position, f"the position of marker {key[2:]}")) - 1
            markers.append(_Marker(kind, description, sample, int(length[:20]) if length.isdecimal() else 0))
    return markers


def _add_markers(recording: Recording, markers: list[_Marker], header: _Sections) -> None:
    """Give the recording its marks, and its trials if the file is segmented."""
    sfreq, n_times = recording.sfreq, recording.n_times
    starts = sorted({0, *(m.sample for m in markers if m.kind == _NEW_SEGMENT and 0 < m.sample < n_times)})
    zeros = sorted({m.sample for m in markers if m.kind == _TIME_ZERO and 0 <= m.sample < n_times})
    is_declared = header.get("SegmentationType", "NOTSEGMENTED").upper() != "NOTSEGMENTED"
    if is_declared and len(starts) == 1 and (length := header.count("SegmentDataPoints", "0")):
        starts = list(range(0, n_times, length))
    # The first New Segment only gives the date.
    marks = [m.as_mark(sfreq) for m in markers if m.kind != _NEW_SEGMENT]
    marks += [_Marker(_NEW_SEGMENT, "", start, 1).as_mark(sfreq) for start in starts[1:]]
    recording.marks = marks_within(marks, n_times / sfreq, recording.notes)
    # A recording that was only paused has New Segment markers too, but no Time 0 in each.
    has_zeros = len({bisect_right(starts, zero) for zero in zeros}) == len(starts)
    if len(starts) > 1 and (is_declared or has_zeros):
        recording.is_segmented = not _make_trials(recording, markers, starts, zeros or starts)


def _make_trials(recording: Recording, markers: list[_Marker], starts: list[int], zeros: list[int]) -> bool:
    """Make trials of the segments if they share one length and one time axis, and say whether they do.

    Each trial is named by the markers at its Time 0.
    """
    sfreq, length = recording.sfreq, starts[1]
    if recording.n_times != length * len(starts) or starts != list(range(0, recording.n_times, length)):
        return False
    if zeros != [start + zeros[0] for start in starts]:
        return False
    events = [m for m in markers if m.kind not in (_NEW_SEGMENT, _TIME_ZERO) and not is_break(m.as_mark(sfreq))]
    names: dict[int, list[str]] = {zero: [] for zero in zeros}
    for event in sorted(events, key=lambda marker: marker.kind != "Stimulus"):
        names.get(event.sample, []).append(event.as_mark(sfreq).name)
    if events and not any(names.values()):
        return False  # The file was cut by the clock, so its markers must stay where they are.
    trials = [Mark(zero / sfreq, 0.0, (found or ["trial"])[0], tuple(found[1:])) for zero, found in names.items()]
    recording.marks = [*trials, *filter(is_break, recording.marks)]
    recording.trial_length, recording.trial_tmin = length, -zeros[0] / sfreq
    return True


FORMATS = [Format((".vhdr", ".ahdr"), _open_brainvision, _companions)]
