"""Recordings saved as bare arrays: .npy, .npz, and a .mat that no toolbox wrote. Nothing is ever unpickled."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeVar

import numpy as np
from numpy.lib import format as npy

from fcml._support import MAX_UNPACKED_BYTES, AnyArray, LimitError, check_archive, check_limit, listing, suggestion
from fcml.channels import scalp_name
from fcml.readers._channel_info import voltage_unit
from fcml.readers._eeglab import event_marks
from fcml.readers._formats import Format, ReadSettings, first_bytes
from fcml.readers._matlab import Fields, Value, records, structures
from fcml.readers._recording import Recording, from_array_in_unit, require_description

_Fact = TypeVar("_Fact")

_RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate", "samplerate")
_CHANNEL_NAMES = ("ch_names", "channels", "channel_names", "chan_names", "labels", "label")
_DATA_NAMES = ("data", "eeg", "trial", "signal", "signals")
_USUAL_AXES = {0: ("channels", "times", "epochs"), 1: ("epochs", "channels", "times")}
_LOAD_ERRORS = (ValueError, MemoryError, EOFError, zipfile.BadZipFile, zlib.error, tokenize.TokenError)
_PICKLE_STARTS = (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05")
_LONGEST_HEADER = 10_000  # This is the default of `max_header_size` in `np.load`.


def from_variables(stored: Fields, settings: ReadSettings) -> Recording:
    """Find the signal among a file's variables, and its rate, names and unit in the fields around it."""
    variables, notes = dict(_flattened(stored)), list[str]()
    signal = _signal_name(variables, settings.variable)
    data, home = variables[signal].squeeze(), signal.rpartition(".")[0]
    sfreq = _stated(_rates(variables), home, settings.sfreq, "sampling rate", notes)
    lists = _name_lists(variables)
    fitting = {field: names for field, names in lists.items() if len(names) in data.shape}
    if not settings.channels and not any(_is_beside(field, home) for field in fitting):
        for field, listed in lists.items():
            if _is_beside(field, home) and any(map(scalp_name, listed)):
                raise ValueError(f"its {field} has {len(listed)} names, but {signal} has the shape {data.shape}.")
    names = list(_stated(fitting, home, tuple(settings.channels) or None, "channel names", notes) or ())
    sfreq = require_description(sfreq, names, f"an array of shape {data.shape}")
    units = {
        field: unit
        for field, value in _fields(variables, ("unit", "units"), "US").items()
        if _is_beside(field, home) and len(set(value.flat)) == 1 and (unit := voltage_unit(_strings(value)[0]))
    }
    own_unit = _stated(units, home, settings.unit, "unit", notes) if units else None
    recording = from_array_in_unit(_oriented(data, len(names), settings.axes), names, sfreq, settings.unit, own_unit)
    recording.notes += notes
    beside = dict(structures(stored)).get(home, {})
    if data.ndim == 3:
        recording.trial_tmin = _first_time(variables, home, recording)
        if recording.trial_tmin is not None:
            recording.mark_trials(recording.trial_tmin)
    elif any("latency" in event for event in records(beside.get("event"))):  # These are events in EEGLAB's manner.
        recording.marks = event_marks(beside, recording)
    return recording


def _flattened(variables: Fields, prefix: str = "") -> Iterator[tuple[str, AnyArray]]:
    """Yield each array under its dotted name, such as `rec.hdr.fs`."""
    for name, value in variables.items():
        if isinstance(value, list) and value and len(rows := records(value)) == len(value):
            value = {field: [row.get(field) for row in rows] for field in rows[0]}
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _stacked(value)


def _stacked(value: Value) -> AnyArray:
    """Make one array of a cell array, if its parts are alike."""
    if not isinstance(value, list):
        return np.asarray(value)
    parts = [_stacked(part).squeeze() for part in value]
    kinds = {(part.shape, part.dtype.kind in "fiu", part.dtype.kind == "U") for part in parts}
    if len(kinds) != 1 or parts[0].ndim > 3:
        return np.empty(len(parts), object)
    # Each string takes the room of the longest.
    check_limit(len(parts) * max(part.nbytes for part in parts), MAX_UNPACKED_BYTES, "bytes when unpacked")
    return np.stack(parts)


def _signal_name(variables: dict[str, AnyArray], wanted: str | None) -> str:
    found = {n: v for n, v in variables.items() if v.dtype.kind in "fiu" and v.squeeze().ndim in (2, 3) and v.size}
    if not found:
        shapes = listing(f"{name} {value.shape}" for name, value in variables.items())
        raise ValueError(f"it holds no 2-D or 3-D array of real numbers, only: {shapes or 'nothing'}.")
    if wanted is not None and wanted not in found:
        raise ValueError(f"it holds no signal named {wanted!r}. {suggestion(wanted, found)}")
    names = [wanted] if wanted else [n for n in found if n.rsplit(".", 1)[-1].lower() in _DATA_NAMES] or list(found)
    if len(names) > 1:
        raise ValueError(f"it holds several arrays: {listing(names)}. Choose with --set read.variable={names[0]}.")
    return names[0]


def _is_beside(field: str, home: str) -> bool:
    """Tell whether a field lies directly in `home`, the structure that holds the signal."""
    return field.rpartition(".")[0] == home


def _fields(variables: dict[str, AnyArray], leaves: tuple[str, ...], kinds: str) -> dict[str, AnyArray]:
    """Pick the fields whose last name is among `leaves`, and whose dtype is of one of the `kinds`."""
    return {
        field: value
        for field, value in sorted(variables.items())
        if field.rpartition(".")[2].lower() in leaves and value.dtype.kind in kinds and value.size
    }


def _strings(value: AnyArray) -> list[str]:
    return [(part.decode(errors="replace") if isinstance(part, bytes) else str(part)).strip() for part in value.flat]


def _rates(variables: dict[str, AnyArray]) -> dict[str, float]:
    """Find the fields that state a rate. A structure array repeats its rate in each element."""
    stated = _fields(variables, _RATE_NAMES, "fiu")
    return {field: float(value.flat[0]) for field, value in stated.items() if len(np.unique(value)) == 1}


def _name_lists(variables: dict[str, AnyArray]) -> dict[str, tuple[str, ...]]:
    """Find the lists of channel names. `labels` may hold the trials' classes, so electrodes' names are preferred."""
    lists = {field: tuple(_strings(value)) for field, value in _fields(variables, _CHANNEL_NAMES, "US").items()}
    homes = {field.rpartition(".")[0] for field, names in lists.items() if any(map(scalp_name, names))}
    return {
        field: names
        for field, names in lists.items()
        if any(map(scalp_name, names)) or (len(set(names)) == len(names) and field.rpartition(".")[0] not in homes)
    }


def _stated(found: dict[str, _Fact], home: str, given: _Fact | None, what: str, notes: list[str]) -> _Fact | None:
    """Settle a fact by the fields beside the signal, or else by the option, or else by other fields if they agree."""
    beside = {field: fact for field, fact in found.items() if _is_beside(field, home)}
    if not beside and given is not None:
        if others := [field for field, fact in found.items() if fact != given]:
            notes.append(f"The {what} in {listing(others)}, which is not beside the signal, gives way to the option")
        return given
    candidates = beside or found
    if len(set(candidates.values())) > 1:
        if given in candidates.values():
            return given
        sides = (f"{field} ({listing(f, 4) if isinstance(f, tuple) else f})" for field, f in candidates.items())
        option = {"sampling rate": "--sfreq", "channel names": "--channels", "unit": "--unit"}[what]
        raise ValueError(f"{' and '.join(sides)} disagree on its {what}. Say which is right with {option}.")
    if candidates and not beside:
        notes.append(f"No field beside the signal states its {what}, so {listing(candidates)} is used")
    return next(iter(candidates.values()), None)


def _first_time(variables: dict[str, AnyArray], home: str, recording: Recording) -> float | None:
    """Find when trials start from a vector of times, in seconds or milliseconds, whichever agrees with the rate."""
    for field, times in _fields(variables, ("time", "times"), "fiu").items():
        if _is_beside(field, home) and times.size == recording.trial_length:
            first, last = float(times.flat[0]), float(times.flat[-1])
            for per_unit in (recording.sfreq, recording.sfreq / 1000):
                if abs((last - first) * per_unit - (times.size - 1)) < 0.5:
                    return round(first * per_unit) / recording.sfreq
    return None


def _oriented(data: AnyArray, n_channels: int, axes: tuple[str, ...]) -> AnyArray:
    """Order the axes as (n_channels, n_times) or (n_epochs, n_channels, n_times)."""
    matching = [axis for axis, size in enumerate(data.shape) if size == n_channels]
    if not matching:
        raise ValueError(
            f"its array has the shape {data.shape}, which does not fit the {n_channels} names of --channels."
        )
    if not axes and len(matching) == 1 and data.ndim == 2:
        axes = ("channels", "times") if matching == [0] else ("times", "channels")
    elif not axes and len(matching) == 1 and matching[0] in _USUAL_AXES:
        usual = _USUAL_AXES[matching[0]]
        axes = usual if data.shape[usual.index("times")] > data.shape[usual.index("epochs")] else ()
    if len(axes) != data.ndim or axes.index("channels") not in matching:
        example = "times,channels" if data.ndim == 2 else "epochs,times,channels"
        raise ValueError(
            f"the axes of its shape {data.shape} are not clear. List them, as in --set read.axes={example}."
        )
    return data.transpose([axes.index(name) for name in ("epochs", "channels", "times") if name in axes])


def _load(path: Path) -> Fields:
    head = first_bytes(path, len(npy.MAGIC_PREFIX))
    if not (npy.MAGIC_PREFIX.startswith(head) or head.startswith((b"PK", *_PICKLE_STARTS))):
        raise ValueError("it is no NumPy file, whatever its extension says.")
    try:
        if not zipfile.is_zipfile(path):
            return {"data": np.load(path, mmap_mode="r", allow_pickle=False)}
        check_archive(path, MAX_UNPACKED_BYTES)
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except LimitError:
        raise
    except _LOAD_ERRORS as error:
        if _needs_unpickling(path):
            raise ValueError(
                "it is not a plain array, and fcml never unpickles. Save numbers and strings only."
            ) from error
        raise ValueError(f"it is truncated or damaged ({error}).") from error


def _needs_unpickling(path: Path) -> bool:
    """Tell from a file that NumPy has refused whether the cause is its refusal to unpickle."""
    with path.open("rb") as stream, suppress(*_LOAD_ERRORS):
        head = first_bytes(path, len(npy.MAGIC_PREFIX))
        if head == npy.MAGIC_PREFIX:
            return _holds_objects(stream)
        if head.startswith(_PICKLE_STARTS):
            return True
        with zipfile.ZipFile(stream) as archive:
            return any(_holds_objects(archive.open(name)) for name in archive.namelist() if name.endswith(".npy"))
    return False


def _holds_objects(stream: IO[bytes]) -> bool:
    """Tell whether the header of a .npy file describes Python objects, or is too long for NumPy to trust."""
    is_first_version = npy.read_magic(stream)[0] == 1
    length = int.from_bytes(stream.read(2 if is_first_version else 4), "little")
    if length > _LONGEST_HEADER:
        return len(stream.read(length)) == length
    stream.seek(npy.MAGIC_LEN)
    _, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(stream)
    return dtype.hasobject


FORMATS = [Format((".npy", ".npz"), lambda path, settings, _: from_variables(_load(path), settings))]
