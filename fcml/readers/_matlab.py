"""The variables of a MATLAB file of any version, as plain values.

Real numbers are arrays in MATLAB's shape, a row of characters is a str, and one structure is a dict. A cell array, a
structure array and a character matrix are lists. Anything else, such as an object, is None.
"""

import json
import math
import struct
import subprocess
import sys
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypeAlias

import numpy as np

from fcml._support import MAX_UNPACKED_BYTES, AnyArray, FloatArray, check_limit

Value: TypeAlias = "AnyArray | str | list[Value] | Fields | None"
Fields: TypeAlias = dict[str, Value]
# In the answer of the child process for version 7.3, an integer stands for an array.
_Sent: TypeAlias = "int | str | list[_Sent] | dict[str, _Sent] | None"

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PATIENCE_SECONDS, _SLOWEST_BYTES_A_SECOND = 30, 200_000

_Elements = Iterator[tuple[int, memoryview]]

# These are the codes of the types of data and the classes of array in versions 5 to 7.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8, _UTF16, _UTF32 = 14, 15, 16, 17, 18
_CELL, _STRUCT, _OBJECT, _CHAR, _OPAQUE = 1, 2, 3, 4, 17
_NUMERIC_CLASSES, _COMPLEX_FLAG = range(6, 16), 0x800
_MAX_AXES = 32
# FieldTrip nests one cfg.previous for each step of an analysis. No signal lies this deep.
_DEEPEST = 16
# This is about what Python takes to hold a value, however few bytes it has in the file.
_BYTES_A_VALUE = 256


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
        return _Version5("<" if head[126:128] == b"IM" else ">").variables(memoryview(path.read_bytes())[128:])
    if head.startswith(b"# Created by Octave"):
        raise ValueError("it is in Octave's text format. Save it again with `save -v7`.")
    if head.startswith(b"MATLAB"):
        raise ValueError("its MATLAB header is truncated or damaged. Copy it again.")
    raise ValueError("it is no MATLAB file: its first bytes are not those of that format.")


def structures(value: Value, name: str = "") -> Iterator[tuple[str, Fields]]:
    """Yield every structure at any depth, under the name by which read.variable chooses it."""
    if isinstance(value, dict):
        yield name, value
        for field in sorted(value):
            yield from structures(value[field], f"{name}.{field}".lstrip("."))
    elif isinstance(value, list):
        for number, part in enumerate(value, 1):
            yield from structures(part, f"{name}({number})" if len(value) > 1 else name)


def items(value: Value) -> list[Value]:
    """List the elements of a cell or structure array. A lone value counts as one element."""
    if isinstance(value, list):
        return value
    return [] if value is None or (isinstance(value, np.ndarray) and not value.size) else [value]


def records(value: Value) -> list[Fields]:
    """List the elements of a structure array, which Python programs often write as one structure of columns."""
    if isinstance(value, dict):
        columns = {
            name: list(part.reshape(-1, 1)) if isinstance(part, np.ndarray) else items(part)
            for name, part in value.items()
        }
        lengths = {len(column) for column in columns.values()} - {0}
        if len(lengths) == 1:
            return [{name: cells[row] for name, cells in columns.items() if cells} for row in range(max(lengths))]
    return [part for part in items(value) if isinstance(part, dict)]


def numbers(value: Value) -> FloatArray:
    """Flatten a numeric value. Any other value gives an empty array."""
    with np.errstate(invalid="ignore"):
        return value.ravel(order="F").astype(float) if isinstance(value, np.ndarray) else np.empty(0)


def number(value: Value) -> float | None:
    """Give the value if it is one finite number, and otherwise None."""
    if isinstance(value, list) and len(value) == 1:
        return number(value[0])
    if not isinstance(value, np.ndarray) or value.size != 1:
        return None
    return float(value.item()) if math.isfinite(value.item()) else None


def text(value: Value) -> str:
    """Give one string or number as text. Any other value gives an empty string."""
    if isinstance(value, list) and len(value) == 1:
        return text(value[0])
    if isinstance(value, str):
        return value.strip("\0 \t\r\n")
    return "" if (code := number(value)) is None else f"{code:.10g}"


def texts(value: Value) -> list[str]:
    return [text(part) for part in items(value)]


def _read_version_4(path: Path, size: int) -> Fields:
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            plain = {name: shape for name, shape, kind in whosmat(stream) if kind != "sparse"}
            if any(not 0 <= math.prod(shape) <= size for shape in plain.values()):
                raise ValueError("an array is larger than the file")
            found = loadmat(stream, variable_names=list(plain))
    except Exception as error:  # This version has no signature, so any file may end up here.
        raise ValueError(f"it is no MATLAB file, or is a damaged one of version 4 ({error}).") from error
    strings = {name: value.tolist() for name, value in found.items() if value.dtype.kind == "U"}
    return {name: value for name, value in found.items() if value.dtype.kind in "fiu"} | strings


class _Version5:
    """A parser of versions 5 to 7, by MathWorks' "MAT-File Format".

    SciPy's compiled reader trusts the sizes and type codes in a file, and a wrong one can end the process. To check
    them all first is to parse the file, so the values are taken in the same pass.
    """

    def __init__(self, order: str) -> None:
        self._order, self._spent = order, 0

    def variables(self, content: memoryview) -> Fields:
        found = {}
        for kind, body in self._elements(content):
            if kind == _COMPRESSED:
                kind, body = self._next(self._elements(self._unpacked(body)))
            if kind != _MATRIX:
                raise _damaged(f"a variable has the unknown type {kind}")
            name, value = self._matrix(body, 0)
            if name:  # MATLAB keeps the content of objects in a variable with no name.
                found[name] = value
        return found

    def _spend(self, size: int) -> None:
        """Count memory that is about to be taken, so that a small file cannot unpack into too much."""
        self._spent += size
        check_limit(self._spent, MAX_UNPACKED_BYTES, "bytes when unpacked", "Export it as EDF or FIF.")

    def _unpacked(self, packed: memoryview) -> memoryview:
        try:
            tag = zlib.decompressobj().decompress(packed[:4096], 8)
            size = 8 + int.from_bytes(tag[4:], "little" if self._order == "<" else "big")
            self._spend(size)
            stream = zlib.decompressobj()
            content = stream.decompress(packed, size + 8)
        except zlib.error as error:
            raise _damaged(f"a variable cannot be unpacked ({error})") from error
        if stream.unconsumed_tail:
            raise _damaged("a variable is longer than it states")
        return memoryview(content)

    def _elements(self, content: memoryview) -> _Elements:
        """Yield the type and the bytes of each data element."""
        at = 0
        while at < len(content):
            if at + 8 > len(content):
                raise _damaged("it ends within a variable")
            kind, size = struct.unpack_from(self._order + "II", content, at)
            if kind >> 16:  # Up to four bytes are held in the tag itself.
                yield kind & 0xFFFF, content[at + 4 : at + 4 + min(kind >> 16, 4)]
                at += 8
            elif at + 8 + size > len(content):
                raise _damaged("it ends within a variable")
            else:
                yield kind, content[at + 8 : at + 8 + size]
                at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _next(self, parts: _Elements) -> tuple[int, memoryview]:
        if (part := next(parts, None)) is None:
            raise _damaged("a variable has fewer parts than it states")
        return part

    def _numbers(self, kind: int, body: memoryview) -> AnyArray:
        if kind not in _NUMBERS or len(body) % int(_NUMBERS[kind][1]):
            raise _damaged(f"{len(body)} bytes of type {kind} stand where numbers belong")
        return np.frombuffer(body, self._order + _NUMBERS[kind])

    def _counts(self, parts: _Elements) -> list[int]:
        counts = self._numbers(*self._next(parts))
        if counts.dtype.kind == "f" or not 0 < len(counts) <= _MAX_AXES or counts.min() < 0:
            raise _damaged("a variable has an impossible header")
        return list(counts.tolist())

    def _matrix(self, body: memoryview, depth: int) -> tuple[str, Value]:
        """Give the name and the value of a variable, cell or field."""
        self._spend(_BYTES_A_VALUE)
        if not body or depth > _DEEPEST:
            return "", None
        parts = self._elements(body)
        flags = self._counts(parts)[0]
        kind = flags & 0xFF
        shape = [] if kind == _OPAQUE else self._counts(parts)
        name, size = bytes(self._next(parts)[1]).decode("latin-1"), math.prod(shape)
        if not size:
            return name, np.empty((0, 0))
        if kind == _CELL:
            return name, [self._child(parts, depth) for _ in range(size)]
        if kind in (_STRUCT, _OBJECT):
            if kind == _OBJECT:
                self._next(parts)  # This skips the name of its class.
            return name, self._structures(parts, size, depth)
        if kind == _CHAR:
            return name, self._characters(*self._next(parts), shape[0])
        if kind not in _NUMERIC_CLASSES or flags & _COMPLEX_FLAG:
            return name, None
        values = self._numbers(*self._next(parts))
        if values.size != size:
            raise _damaged(f"an array of shape {tuple(shape)} holds {values.size} values")
        return name, values.reshape(shape, order="F")

    def _child(self, parts: _Elements, depth: int) -> Value:
        kind, body = self._next(parts)
        if kind != _MATRIX:
            raise _damaged(f"a field has the unknown type {kind}")
        return self._matrix(body, depth + 1)[1]

    def _structures(self, parts: _Elements, size: int, depth: int) -> Value:
        width, names = self._counts(parts)[0], bytes(self._next(parts)[1])
        if not names or not width:
            return {}
        self._spend(len(names) // width * _BYTES_A_VALUE)
        fields = [names[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(names), width)]
        found: list[Value] = [{field: self._child(parts, depth) for field in fields} for _ in range(size)]
        return found[0] if size == 1 else found

    def _characters(self, kind: int, body: memoryview, n_rows: int) -> Value:
        ending = "le" if self._order == "<" else "be"
        wide = {4: f"utf-16-{ending}", _UTF16: f"utf-16-{ending}", _UTF32: f"utf-32-{ending}"}
        letters = bytes(body).decode(wide.get(kind, "utf-8" if kind == _UTF8 else "latin-1"), errors="replace")
        if n_rows == 1:
            return letters
        n_rows = min(n_rows, len(letters))
        self._spend(n_rows * _BYTES_A_VALUE)
        return [letters[row::n_rows] for row in range(n_rows)]


def _damaged(cause: str) -> ValueError:
    return ValueError(f"it is truncated or damaged: {cause}. Copy it again.")


def _read_version_73(path: Path, size: int) -> Fields:
    """Read the file in a child process, because the HDF5 library can crash or spin on a damaged one."""
    script = Path(__file__).with_name("_matlab73_child.py")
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
    """Rebuild the variables from what the child process wrote."""
    answer = json.loads(np.load(output).tobytes())
    check_limit(answer["bytes"], MAX_UNPACKED_BYTES, "bytes when unpacked", "Export it as EDF or FIF.")
    if "error" in answer:
        raise ValueError(answer["error"])
    arrays = [np.load(output).T for _ in range(answer["n_arrays"])]

    def filled(value: _Sent) -> Value:
        if isinstance(value, dict):
            return {name: filled(part) for name, part in value.items()}
        if isinstance(value, list):
            return [filled(part) for part in value]
        return arrays[value] if isinstance(value, int) else value

    return {name: filled(value) for name, value in answer["variables"].items()}
