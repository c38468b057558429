"""BrainVision: a header, a data file and a marker file."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from fcml._support import MAX_CHANNELS, MAX_UNPACKED_BYTES, FloatArray, check_limit
from fcml.channels import could_be_eeg, scalp_name
from fcml.readers._brainvision_header import Sections, fields_of, linked_file, number
from fcml.readers._brainvision_markers import add_markers, read_markers
from fcml.readers._contract import check_size
from fcml.readers._electrodes import HEAD_RADIUS
from fcml.readers._events import trigger_channel, triggers_in
from fcml.readers._formats import Format
from fcml.readers._recording import Recording
from fcml.readers._references import common_reference
from fcml.readers._settings import VOLTS, ReadSettings
from fcml.readers._units import assumed_volts, shared, voltage_unit

_Read = Callable[[Sequence[int], int], FloatArray]
_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_KINDS = {"HEOGL": "eog", "HEOGR": "eog", "VEOGb": "eog", "STI 014": "stim"}
_SIEMENS = {"uS": 1e-6, "\xb5S": 1e-6}
_CHUNK_VALUES = 2**18
_TRUNCATED = "its data file is truncated. Copy it again."


def open_brainvision(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    header, notes = Sections(path), list[str]()
    if (data_file := linked_file(path, header, "DataFile", notes)) is None:
        raise ValueError("it is no BrainVision header: it names no DataFile under [Common Infos].")
    marker_file = linked_file(path, header, "MarkerFile", notes)
    _choice(header, "DataType", ("TIMEDOMAIN",))
    if (interval := number(header.get("SamplingInterval"), "SamplingInterval")) <= 0:
        raise ValueError(f"its header gives {interval:g} as SamplingInterval, which must be positive.")
    names, references, resolutions, spellings = map(list, zip(*_channels(header), strict=True))
    # The format takes a blank unit as microvolts.
    units = [voltage_unit(spelling or "uV") for spelling in spellings]
    is_silent = not any(unit and could_be_eeg(name) for name, unit in zip(names, units, strict=True))
    other = assumed_volts(settings.unit, notes) if is_silent else 1.0
    gains = np.array([number(each or "1", "the resolution of a channel") for each in resolutions])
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
        with np.errstate(invalid="ignore", over="ignore"):  # values that are not finite are found by cleaning
            data = stored(channels, min(stop, n_times))
            data *= gains[list(channels), None]
        return data

    eeg = [i for i, kind in enumerate(kinds) if kind == "eeg" and could_be_eeg(names[i])]
    recording = Recording(
        names,
        kinds,
        1e6 / interval,
        n_times,
        read,
        unit=shared([units[i] for i in eeg]),
        reference=common_reference([references[i] for i in eeg], notes),
        positions=positions,
        data_files=[str(file) for file in (data_file, marker_file) if file],
        notes=notes,
    )
    if (trigger := trigger_channel(names, kinds)) is not None:
        recording.find_triggers = lambda: triggers_in(read([trigger], n_times)[0], 1e6 / interval)
    add_markers(recording, read_markers(marker_file) if marker_file else [], header)
    return recording


def _choice(header: Sections, key: str, known: Sequence[str], section: str = "Common Infos") -> str:
    """The first of those `known` is the format's default."""
    value = header.get(key, known[0], section).upper()
    if value not in known:
        raise ValueError(f"fcml does not read BrainVision files with {key}={value}. Export it as {' or '.join(known)}.")
    return value


def _listed(header: Sections) -> set[str]:
    return {key for key, _ in header.entries("Channel Infos") if re.fullmatch(r"ch\d+", key)}


def _check_surplus(header: Sections, count: int, n_times: int, notes: list[str]) -> None:
    """Channels listed beyond NumberOfChannels are passed over only if the data file cannot be holding them."""
    if (n_listed := len(_listed(header))) == count:
        return
    is_text = header.get("DataFormat").upper() == "ASCII"
    if not (is_text or count * n_times % n_listed or header.count("DataPoints", "0") == n_times):
        raise ValueError(
            f"its header states {count} channels but lists {n_listed}, and its data file fits both. "
            "Correct NumberOfChannels or the list."
        )
    notes.append("The header lists more channels than the data file holds, and the last of the list are passed over")


def _channels(header: Sections) -> list[list[str]]:
    """The name, reference, resolution and unit of each."""
    count = header.count("NumberOfChannels")
    check_limit(count, MAX_CHANNELS, "channels")
    if not count or not _listed(header) >= {f"ch{i + 1}" for i in range(count)}:
        raise ValueError(f"its header states {count} channels, but does not list Ch1 to Ch{count}. Export it again.")
    return [fields_of(header.get(f"Ch{i + 1}", section="Channel Infos"), 4) for i in range(count)]


def _positions(header: Sections, names: list[str]) -> dict[str, tuple[float, float, float]]:
    """A radius is in millimetres; 1 stands for an ideal head, and 0 for no position."""
    positions = {}
    for index, name in enumerate(names):
        entry = header.get(f"Ch{index + 1}", section="Coordinates")
        if "nan" in entry.lower():  # as MATLAB programs write an unknown position
            continue
        radius, theta, phi = (number(each or "0", f"a coordinate of {name}") for each in fields_of(entry, 3))
        if radius:
            radius, theta, phi = HEAD_RADIUS if radius == 1 else radius / 1000, math.radians(theta), math.radians(phi)
            across = radius * math.sin(theta)
            positions[name] = (across * math.cos(phi), across * math.sin(phi), radius * math.cos(theta))
    return positions


def _samples(path: Path, header: Sections, n_channels: int) -> tuple[int, _Read]:
    """How many samples there are, and what reads them as they are stored."""
    if not header.get("DataOrientation") or not header.get("DataFormat"):
        raise ValueError("its header lacks DataFormat or DataOrientation. Export it again.")
    by_time = _choice(header, "DataOrientation", ("MULTIPLEXED", "VECTORIZED")) == "MULTIPLEXED"
    is_binary = _choice(header, "DataFormat", ("BINARY", "ASCII")) == "BINARY"
    n_times, read = (_binary if is_binary else _ascii)(path, header, n_channels, by_time)
    stated = header.count("DataPoints", "0")
    if n_times < max(stated, 1):
        raise ValueError(_TRUNCATED)
    if is_binary and not by_time and stated not in (0, n_times):
        raise ValueError(f"its header states {stated} samples, but its data file holds {n_times}. Export it again.")
    return n_times, read


def _binary(path: Path, header: Sections, n_channels: int, by_time: bool) -> tuple[int, _Read]:
    section = "Binary Infos"
    if not header.get("BinaryFormat", section=section):
        raise ValueError("its header lacks BinaryFormat. Export it again.")
    code = _TYPES[_choice(header, "BinaryFormat", list(_TYPES), section)]
    # The byte order applies to integers only.
    is_big = _choice(header, "UseBigEndianOrder", ("NO", "YES"), section) == "YES" and code != "f4"
    dtype = np.dtype((">" if is_big else "<") + code)
    for key in ("ChannelOffset", "SegmentHeaderSize"):
        _choice(header, key, ("0",), section)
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


def _ascii(path: Path, header: Sections, n_channels: int, by_time: bool) -> tuple[int, _Read]:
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


def _files(path: Path) -> list[Path]:
    files = []
    for key in ("DataFile", "MarkerFile"):
        with contextlib.suppress(ValueError):  # reported when it is opened
            files.append(linked_file(path, Sections(path), key, []))
    return [file for file in files if file]


FORMATS = [Format((".vhdr", ".ahdr"), open_brainvision, _files)]
