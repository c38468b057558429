"""Recordings saved as bare arrays: .npy, .npz, and a .mat that no toolbox wrote. Nothing is ever unpickled."""

import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from fcml._support import MAX_UNPACKED_BYTES, AnyArray, LimitError, check_archive, check_limit, listing, suggestion
from fcml.channels import scalp_name
from fcml.readers._described import described, require_description
from fcml.readers._eeglab_events import event_marks
from fcml.readers._formats import Format
from fcml.readers._matlab import records, structures
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings
from fcml.readers._units import voltage_unit
from fcml.signal import Mark

_Fact = TypeVar("_Fact")

_RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate", "samplerate")
_CHANNEL_NAMES = ("ch_names", "channels", "channel_names", "chan_names", "labels", "label")
_DATA_NAMES = ("data", "eeg", "trial", "signal", "signals")
_USUAL_AXES = {0: ("channels", "times", "epochs"), 1: ("epochs", "channels", "times")}


def from_variables(stored: dict[str, Any], read: ReadSettings) -> Recording:
    variables, notes = dict(_flattened(stored)), list[str]()
    signal = _signal_name(variables, read.variable)
    data, home = variables[signal].squeeze(), signal.rpartition(".")[0]
    sfreq = _stated(_rates(variables), home, read.sfreq, "sampling rate", notes)
    lists = _name_lists(variables)
    fitting = {field: names for field, names in lists.items() if len(names) in data.shape}
    if not read.channels and not any(_is_beside(field, home) for field in fitting):
        for field, listed in lists.items():
            if _is_beside(field, home) and any(map(scalp_name, listed)):
                raise ValueError(f"its {field} has {len(listed)} names, but {signal} has the shape {data.shape}.")
    names = list(_stated(fitting, home, tuple(read.channels) or None, "channel names", notes) or ())
    require_description(sfreq, names, f"an array of shape {data.shape}")
    units = {
        field: unit
        for field, value in _fields(variables, ("unit", "units"), "US").items()
        if _is_beside(field, home) and len(set(value.flat)) == 1 and (unit := voltage_unit(_strings(value)[0]))
    }
    own_unit = _stated(units, home, read.unit, "unit", notes) if units else None
    recording = described(_oriented(data, len(names), read.axes), names, sfreq or 0, read.unit, own_unit)
    recording.notes += notes
    beside = dict(structures(stored)).get(home, {})
    if data.ndim == 3:
        recording.trial_tmin = _first_time(variables, home, recording)
        if recording.trial_tmin is not None:
            starts = range(0, recording.n_times, recording.trial_length or 1)
            recording.marks = [Mark(at / recording.sfreq - recording.trial_tmin, 0.0, "trial") for at in starts]
    elif any("latency" in event for event in records(beside.get("event"))):  # events in EEGLAB's manner
        recording.marks = event_marks(beside, recording)
    return recording


def _is_beside(field: str, home: str) -> bool:
    return field.rpartition(".")[0] == home


def _fields(variables: dict[str, AnyArray], leaves: tuple[str, ...], kinds: str) -> dict[str, AnyArray]:
    return {
        field: value
        for field, value in sorted(variables.items())
        if field.rpartition(".")[2].lower() in leaves and value.dtype.kind in kinds and value.size
    }


def _strings(value: AnyArray) -> list[str]:
    return [(part.decode(errors="replace") if isinstance(part, bytes) else str(part)).strip() for part in value.flat]


def _rates(variables: dict[str, AnyArray]) -> dict[str, float]:
    """A structure array repeats its rate in each element."""
    stated = _fields(variables, _RATE_NAMES, "fiu")
    return {field: float(value.flat[0]) for field, value in stated.items() if len(np.unique(value)) == 1}


def _name_lists(variables: dict[str, AnyArray]) -> dict[str, tuple[str, ...]]:
    """`labels` may be the classes of trials, so a list that names electrodes is preferred."""
    lists = {field: tuple(_strings(value)) for field, value in _fields(variables, _CHANNEL_NAMES, "US").items()}
    homes = {field.rpartition(".")[0] for field, names in lists.items() if any(map(scalp_name, names))}
    return {
        field: names
        for field, names in lists.items()
        if any(map(scalp_name, names)) or (len(set(names)) == len(names) and field.rpartition(".")[0] not in homes)
    }


def _stated(found: dict[str, _Fact], home: str, given: _Fact | None, what: str, notes: list[str]) -> _Fact | None:
    """What the fields beside the signal say; failing that the option; failing that the other fields, if they agree."""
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
    """From a vector of times beside the trials, in seconds or milliseconds, whichever agrees with the rate."""
    for field, times in _fields(variables, ("time", "times"), "fiu").items():
        if _is_beside(field, home) and times.size == recording.trial_length:
            first, last = float(times.flat[0]), float(times.flat[-1])
            for per_unit in (recording.sfreq, recording.sfreq / 1000):
                if abs((last - first) * per_unit - (times.size - 1)) < 0.5:
                    return round(first * per_unit) / recording.sfreq
    return None


def _load(path: Path) -> dict[str, Any]:
    try:
        if not zipfile.is_zipfile(path):
            return {"data": np.load(path, mmap_mode="r", allow_pickle=False)}
        check_archive(path, MAX_UNPACKED_BYTES)
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (ValueError, MemoryError, EOFError, zipfile.BadZipFile, zlib.error, tokenize.TokenError) as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise ValueError(
                "it is not a plain array, and fcml never unpickles. Save numbers and strings only."
            ) from error
        if isinstance(error, LimitError):
            raise
        raise ValueError(f"it is truncated or damaged ({error}).") from error


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, AnyArray]]:
    for name, value in variables.items():
        if isinstance(value, list) and value and all(isinstance(part, dict) for part in value):
            value = {field: [part.get(field) for part in value] for field in value[0]}
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _stacked(value)


def _stacked(value: Any) -> AnyArray:
    """A cell array as one array, if its parts are alike."""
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


def _oriented(data: AnyArray, n_channels: int, axes: tuple[str, ...]) -> AnyArray:
    """As (n_channels, n_times) or (n_epochs, n_channels, n_times)."""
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


FORMATS = [Format((".npy", ".npz"), lambda path, read, _: from_variables(_load(path), read))]
