"""The child process that reads a MATLAB 7.3 file, which is HDF5. It imports nothing of fcml, so as to start quickly.

It writes a series of .npy arrays: first the variables as JSON, in which an integer stands for an array, then those.
"""

import contextlib
import json
import sys
from typing import TypeAlias

import h5py
import numpy as np

_Sent: TypeAlias = "int | str | list[_Sent] | dict[str, _Sent] | None"

# These two repeat the limits of the parser of version 5, which this program cannot import.
_DEEPEST = 16
_BYTES_A_VALUE = 256
_OWN_BYTES = 4 * 2**30


class _TooLargeError(Exception):
    """The variables take more memory than the limit allows."""


class _ElsewhereError(Exception):
    """The file links to content that it does not hold."""


class _Reader:
    def __init__(self, limit: int) -> None:
        self.arrays: list[np.ndarray] = []
        self.spent, self._limit = 0, limit
        self._open: list[h5py.h5g.GroupID | h5py.h5d.DatasetID] = []

    def _spend(self, size: int) -> None:
        self.spent += size
        if self.spent > self._limit:
            raise _TooLargeError

    def value(self, item: h5py.Group | h5py.Dataset) -> _Sent:
        self._spend(_BYTES_A_VALUE)
        if item.id in self._open:
            raise ValueError("a variable contains itself")
        if len(self._open) > _DEEPEST or {"MATLAB_sparse", "MATLAB_object_decode"} & set(item.attrs):
            return None
        self._open.append(item.id)
        value = self._group(item) if isinstance(item, h5py.Group) else self._dataset(item)
        self._open.pop()
        return value

    def _group(self, group: h5py.Group) -> _Sent:
        names = [name for name in sorted(group) if not name.startswith("#")]
        if any(not isinstance(group.get(name, getlink=True), h5py.HardLink) for name in names):
            raise _ElsewhereError
        fields = {name: self.value(group[name]) for name in names}
        # A structure array has, for each field, a list of references that has no class of its own.
        columns = [v for name, v in fields.items() if isinstance(v, list) and "MATLAB_class" not in group[name].attrs]
        if columns and len(columns) == len(names) and group.name != "/":
            return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]
        return fields

    def _dataset(self, dataset: h5py.Dataset) -> _Sent:
        if dataset.external or dataset.is_virtual:
            raise _ElsewhereError
        if dataset.attrs.get("MATLAB_empty") or not dataset.size:
            return None
        if h5py.check_ref_dtype(dataset.dtype):
            self._spend(dataset.size * _BYTES_A_VALUE)
            return [self.value(dataset.file[reference]) for reference in np.ravel(dataset[()])]
        if dataset.dtype.kind not in "fiu":
            return None
        self._spend(dataset.nbytes)
        values = np.atleast_2d(dataset[()])
        if dataset.attrs.get("MATLAB_class") in (b"char", "char"):
            rows = values.reshape(-1, values.shape[-1]).T
            self._spend(len(rows) * _BYTES_A_VALUE)
            lines: list[_Sent] = [row.astype("<u2").tobytes().decode("utf-16-le", errors="replace") for row in rows]
            return lines[0] if len(lines) == 1 else lines
        self.arrays.append(values)
        return len(self.arrays) - 1


def main(path: str, limit: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system can cap a process.
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (limit + _OWN_BYTES, limit + _OWN_BYTES))
    reader = _Reader(limit)
    answer: dict[str, _Sent] = {}
    try:
        with h5py.File(path, "r", locking=False) as file:
            answer = {"variables": reader.value(file), "n_arrays": len(reader.arrays)}
    except _TooLargeError:
        pass  # The parent sees it from the count of bytes.
    except _ElsewhereError:
        answer = {"error": "it links to content elsewhere, which fcml does not follow. Save it again from MATLAB."}
    except MemoryError:
        answer = {"error": "it does not fit in memory. Export it as EDF or FIF."}
    except Exception as error:  # h5py raises many kinds.
        answer = {"error": f"it is truncated or damaged ({str(error)[:200]}). Copy it again."}
    summary = np.frombuffer(json.dumps(answer | {"bytes": int(reader.spent)}).encode(), np.uint8)
    for array in [summary, *(reader.arrays if "variables" in answer else [])]:
        np.save(sys.stdout.buffer, array)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
