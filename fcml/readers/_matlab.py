"""The variables of a MATLAB file of any version, as plain values.

Real numbers are arrays in MATLAB's shape, a row of characters is a str, and one structure is a dict. A cell array,
a structure array and a character matrix are lists. Anything else, such as an object, is None.
"""

import json
import math
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from fcml._support import MAX_UNPACKED_BYTES, AnyArray, check_limit
from fcml.readers._matlab5 import read_version_5

Fields = dict[str, Any]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PATIENCE_SECONDS, _SLOWEST_BYTES_A_SECOND = 30, 200_000


def read_matlab(path: Path) -> Fields:
    size = path.stat().st_size
    check_limit(size, MAX_UNPACKED_BYTES, "bytes in a MATLAB file", "Export it as EDF or FIF.")
    with path.open("rb") as stream:
        head = stream.read(520)
    if _HDF5 in (head[:8], head[512:]):
        return _read_version_73(path, size)
    if 0 in head[:4]:
        return _read_version_4(path, size)
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI"):
        return read_version_5(path.read_bytes(), MAX_UNPACKED_BYTES)
    if head.startswith(b"# Created by Octave"):
        raise ValueError("it is in Octave's text format. Save it again with `save -v7`.")
    if head.startswith(b"MATLAB"):
        raise ValueError("its MATLAB header is truncated or damaged. Copy it again.")
    raise ValueError("it is no MATLAB file: its first bytes are not those of that format.")


def _read_version_4(path: Path, size: int) -> Fields:
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            plain = {name: shape for name, shape, kind in whosmat(stream) if kind != "sparse"}
            if any(not 0 <= math.prod(shape) <= size for shape in plain.values()):
                raise ValueError("an array is larger than the file")
            found = loadmat(stream, variable_names=list(plain))
    except Exception as error:  # this version has no signature, so any file may end up here
        raise ValueError(f"it is no MATLAB file, or is a damaged one of version 4 ({error}).") from error
    texts = {name: value.tolist() for name, value in found.items() if value.dtype.kind == "U"}
    return {name: value for name, value in found.items() if value.dtype.kind in "fiu"} | texts


def _read_version_73(path: Path, size: int) -> Fields:
    """In a child process, because the HDF5 library can crash or spin on a damaged file."""
    script = Path(__file__).with_name("_matlab73.py")
    command = [sys.executable, "-P", str(script), str(path), str(MAX_UNPACKED_BYTES)]
    seconds = _PATIENCE_SECONDS + size / _SLOWEST_BYTES_A_SECOND
    with tempfile.TemporaryFile() as output:
        try:
            child = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, timeout=seconds, check=False)
        except subprocess.TimeoutExpired:
            raise ValueError(f"the HDF5 library did not read it in {seconds:.0f} s. Save it with -v7.") from None
        if child.returncode:
            cause = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200] or child.returncode
            raise ValueError(f"the HDF5 library stopped on it ({cause}). Copy it again, or save it with -v7.")
        output.seek(0)
        return _received(output)


def _received(output: IO[bytes]) -> Fields:
    answer = json.loads(np.load(output).tobytes())
    check_limit(answer["bytes"], MAX_UNPACKED_BYTES, "bytes when unpacked", "Export it as EDF or FIF.")
    if "error" in answer:
        raise ValueError(answer["error"])
    arrays = [np.load(output).T for _ in range(answer["n_arrays"])]

    def filled(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: filled(part) for name, part in value.items()}
        if isinstance(value, list):
            return [filled(part) for part in value]
        return arrays[value] if isinstance(value, int) else value

    return dict(filled(answer["variables"]))


def structures(value: Any, name: str = "") -> Iterator[tuple[str, Fields]]:
    """Every structure at any depth, under the name by which read.variable chooses it."""
    if isinstance(value, dict):
        yield name, value
        for field in sorted(value):
            yield from structures(value[field], f"{name}.{field}".lstrip("."))
    elif isinstance(value, list):
        for number, part in enumerate(value, 1):
            yield from structures(part, f"{name}({number})" if len(value) > 1 else name)


def items(value: Any) -> list[Any]:
    """The elements of a cell or structure array; a lone value is one element."""
    if isinstance(value, list):
        return value
    return [] if value is None or (isinstance(value, np.ndarray) and not value.size) else [value]


def records(value: Any) -> list[Fields]:
    """The elements of a structure array, which Python programs often write as one structure of columns."""
    if isinstance(value, dict):
        columns = {
            name: list(part.reshape(-1, 1)) if isinstance(part, np.ndarray) else items(part)
            for name, part in value.items()
        }
        lengths = {len(column) for column in columns.values()} - {0}
        if len(lengths) == 1:
            return [{name: cells[row] for name, cells in columns.items() if cells} for row in range(max(lengths))]
    return [part for part in items(value) if isinstance(part, dict)]


def numbers(value: Any) -> AnyArray:
    """As a flat array, which is empty if the value is not numeric."""
    with np.errstate(invalid="ignore"):
        return value.ravel(order="F").astype(float) if isinstance(value, np.ndarray) else np.empty(0)


def number(value: Any) -> float | None:
    """The value if it is one finite number."""
    if isinstance(value, list) and len(value) == 1:
        return number(value[0])
    if not isinstance(value, np.ndarray) or value.size != 1:
        return None
    return float(value.item()) if math.isfinite(value.item()) else None


def text(value: Any) -> str:
    """One string or number as text; otherwise nothing."""
    if isinstance(value, list) and len(value) == 1:
        return text(value[0])
    if isinstance(value, str):
        return value.strip("\0 \t\r\n")
    return "" if (code := number(value)) is None else f"{code:.10g}"


def texts(value: Any) -> list[str]:
    return [text(part) for part in items(value)]
