"""Files of one signal.

Each `write_*` takes (path, data in volts, names, sfreq), writes microvolts, and returns the path.
`data` is (n_channels, n_times). All but the text writers also take trials, as (n_trials, n_channels, n_times).
"""

import gzip

import h5py
import numpy as np
import pandas as pd
from scipy.io import savemat


def save_matlab(path, variables, version="5"):
    """A dict is a structure, a list a cell array, and a tuple of dicts a structure array. `version`: 5, 7 or 7.3."""
    if version == "7.3":
        with h5py.File(path, "w", userblock_size=512) as file:
            for name, value in variables.items():
                _put(file, name, value)
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    else:
        savemat(path, _for_scipy(variables), appendmat=False, do_compression=version == "7")
    return path


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(part) for name, part in value.items()}
    if not isinstance(value, list | tuple):
        return value
    is_structure = isinstance(value, tuple) and value
    array = np.empty((1, len(value)), [(name, object) for name in value[0]] if is_structure else object)
    for index, part in enumerate(value):
        array[0, index] = tuple(_for_scipy(part).values()) if is_structure else _for_scipy(part)
    return array


def _references(file, values):
    store = file.require_group("#refs#")
    return np.array([[_put(store, str(len(store)), value).ref] for value in values], h5py.ref_dtype)


def _put(group, name, value):
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field, part in value.items():
            _put(item, field, part)
    elif isinstance(value, str | list | tuple) and not value:
        item, kind = group.create_dataset(name, data=np.zeros(2, np.uint64)), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    elif isinstance(value, tuple):
        item, kind = group.create_group(name), "struct"
        for field in value[0]:
            item[field] = _references(group.file, [part[field] for part in value])
    elif isinstance(value, list):
        item, kind = group.create_dataset(name, (len(value), 1), h5py.ref_dtype), "cell"
        item[...] = _references(group.file, value)
    elif (array := np.asarray(value)).dtype.kind == "U":
        width = max(map(len, array.flat))
        codes = np.array([list(map(ord, row.ljust(width))) for row in array.flat], np.uint16)
        item, kind = group.create_dataset(name, data=codes.T), "char"
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(array).T.astype(float)), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def fieldtrip_structure(data, names, sfreq, tmin=0.0):
    """`data` may also be a list of unequal trials, and `tmin` one time for each."""
    trials = [1e6 * trial for trial in ([data] if np.ndim(data[0]) == 1 else data)]
    starts = np.broadcast_to(tmin, len(trials))
    times = [start + np.arange(trial.shape[1]) / sfreq for start, trial in zip(starts, trials, strict=True)]
    return {"trial": trials, "time": times, "label": list(names), "fsample": float(sfreq)}


def eeglab_structure(data, names, sfreq, tmin=0.0):
    return {
        "data": 1e6 * (data if data.ndim == 2 else data.transpose(1, 2, 0)),
        "nbchan": float(len(names)),
        "pnts": float(data.shape[-1]),
        "trials": float(len(data) if data.ndim == 3 else 1),
        "srate": float(sfreq),
        "xmin": float(tmin),
        "chanlocs": tuple({"labels": name} for name in names),
        "event": [],
    }


def write_fieldtrip(path, data, names, sfreq, tmin=0.0, version="5", **fields):
    return save_matlab(path, {"data": fieldtrip_structure(data, names, sfreq, tmin) | fields}, version)


def write_eeglab(path, data, names, sfreq, tmin=0.0, version="5", data_suffix=None, nested=True, **fields):
    """With a `data_suffix` (.fdt or .dat) the signal goes to a file of its own, in single precision."""
    eeg = eeglab_structure(data, names, sfreq, tmin)
    if data_suffix:
        values = eeg["data"].reshape((len(names), -1), order="F").astype("<f4")
        path.with_suffix(data_suffix).write_bytes(values.tobytes("C" if data_suffix.lower() == ".dat" else "F"))
        eeg["data"] = path.with_suffix(data_suffix).name
    return save_matlab(path, {"EEG": eeg | fields} if nested else eeg | fields, version)


def write_mat(path, data, names, sfreq, version="5"):
    return save_matlab(path, {"data": 1e6 * data, "fs": float(sfreq), "labels": list(names)}, version)


def write_npz(path, data, names, sfreq):
    with path.open("wb") as stream:
        np.savez(stream, data=1e6 * data, sfreq=sfreq, ch_names=list(names))
    return path


def write_csv(path, data, names, sfreq):
    """With a column of times; packed if the name ends in .gz."""
    table = pd.DataFrame(np.c_[np.arange(data.shape[1]) / sfreq, 1e6 * data.T], columns=["time", *names])
    content = table.to_csv(index=False).encode()
    path.write_bytes(gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content)
    return path
