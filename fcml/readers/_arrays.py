"""Recordings saved as bare arrays: .npy, .npz and .mat. Nothing is ever unpickled."""

import math
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fcml._support import MAX_UNPACKED_BYTES, AnyArray, LimitError, check_archive, check_limit, listing, suggestion
from fcml.readers._formats import Format
from fcml.readers._recording import Recording, UndescribedFileError, from_array
from fcml.readers._settings import VOLTS, ReadSettings
from fcml.signal import Mark

_RATE_NAMES = ("sfreq", "fs", "srate", "fsample", "sampling_rate", "sample_rate", "samplingrate", "samplerate")
_CHANNEL_NAMES = ("ch_names", "channels", "channel_names", "chan_names", "labels", "label")
_DATA_NAMES = ("data", "eeg", "trial", "signal", "signals")
_USUAL_AXES = {0: ("channels", "times", "epochs"), 1: ("epochs", "channels", "times")}


def open_array(path: Path, read: ReadSettings) -> Recording:
    with warnings.catch_warnings(action="ignore"):  # of MATLAB objects that are no part of the signal
        variables = dict(_flattened(_load(path)))
    by_leaf = {name.rsplit(".", 1)[-1].lower(): value for name, value in variables.items()}
    data = _signal(variables, read.variable)
    stated = [by_leaf[name] for name in _RATE_NAMES if name in by_leaf]
    rates = [float(rate.item()) for rate in stated if rate.size == 1 and rate.dtype.kind in "fiu"]
    stored = [by_leaf[name].ravel() for name in _CHANNEL_NAMES if name in by_leaf and by_leaf[name].dtype.kind in "US"]
    own_names = next(([str(n).strip() for n in names.astype(str)] for names in stored if len(names) in data.shape), [])
    names = own_names or list(read.channels)
    sfreq = rates[0] if rates else read.sfreq
    require_description(sfreq, names, f"an array of shape {data.shape}")
    recording = described(_oriented(data, len(names), read.axes), names, sfreq or 0, read.unit)
    events = [value.ravel() for name, value in variables.items() if name.endswith(("event.latency", "event.type"))]
    if data.ndim == 2 and len(events) == 2:  # an EEGLAB structure, which counts samples from 1
        latencies, kinds = sorted(events, key=lambda values: values is by_leaf.get("type"))
        recording.marks = [
            Mark((at - 1) / recording.sfreq, 0.0, str(k)) for at, k in zip(latencies, kinds, strict=True)
        ]
    return recording


def require_description(sfreq: float | None, names: list[str], content: str) -> None:
    lacking = {"sampling rate": "--sfreq HZ"} if sfreq is None else {}
    lacking |= {} if names else {"channel names": "--channels Fp1,Fp2,..."}
    if lacking:
        raise UndescribedFileError(
            f"it does not state its {' or '.join(lacking)}. Give {' and '.join(lacking.values())}."
        )
    if not 0 < (sfreq or 0) < math.inf:
        raise ValueError(f"it holds {content} at the impossible rate of {sfreq} Hz.")


def described(data: AnyArray, names: list[str], sfreq: float, unit: str | None) -> Recording:
    recording = from_array(data, names, sfreq, VOLTS[unit or "unknown"])
    if unit is None:
        recording.notes.append(
            "No --unit is given, so values are taken as microvolts; only absolute amplitudes depend on it"
        )
    return recording


def _load(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".mat":
        from pymatreader import read_mat

        check_matlab_size(path)
        return dict(read_mat(path))
    try:
        if not zipfile.is_zipfile(path):
            return {"data": np.load(path, mmap_mode="r", allow_pickle=False)}
        check_archive(path, MAX_UNPACKED_BYTES)
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (ValueError, MemoryError) as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise ValueError(
                "it is not a plain array, and fcml never unpickles. Save numbers and strings only."
            ) from error
        if isinstance(error, LimitError):
            raise
        raise ValueError(f"it is truncated or damaged ({error}).") from error


def check_matlab_size(path: Path) -> None:
    """MATLAB files are compressed, and are unpacked whole."""
    import h5py
    from scipy.io import whosmat

    sizes = []
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
    else:
        try:
            sizes = [(4 if kind == "single" else 8) * math.prod(shape) for _, shape, kind in whosmat(path)]
        except ValueError as error:
            raise ValueError(f"it is damaged, or is no MATLAB file ({error}).") from error
    check_limit(sum(sizes), MAX_UNPACKED_BYTES, "bytes when unpacked", "Export it as EDF or FIF.")


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, AnyArray]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            try:
                yield prefix + name, np.asarray(value)
            except ValueError:  # a cell array of unequal parts
                continue


def _signal(variables: dict[str, AnyArray], wanted: str | None) -> AnyArray:
    found = {n: v for n, v in variables.items() if v.dtype.kind in "fiu" and v.squeeze().ndim in (2, 3) and v.size}
    if not found:
        shapes = listing(f"{name} {value.shape}" for name, value in variables.items())
        raise ValueError(f"it holds no 2-D or 3-D array of real numbers, only: {shapes or 'nothing'}.")
    if wanted is not None and wanted not in found:
        raise ValueError(f"it holds no signal named {wanted!r}. {suggestion(wanted, found)}")
    names = [wanted] if wanted else [n for n in found if n.rsplit(".", 1)[-1].lower() in _DATA_NAMES] or list(found)
    if len(names) > 1:
        raise ValueError(f"it holds several arrays: {listing(names)}. Choose with --set read.variable={names[0]}.")
    return found[names[0]].squeeze()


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


FORMATS = [Format((".npy", ".npz", ".mat"), lambda path, read, _: open_array(path, read))]
