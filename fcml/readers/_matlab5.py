"""MATLAB files of versions 5 to 7, by MathWorks' "MAT-File Format".

SciPy's compiled reader trusts the sizes and type codes in a file, and a wrong one can end the process. To check them
all first is to parse the file, so the values are taken in the same pass.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from fcml._support import AnyArray, check_limit

_Elements = Iterator[tuple[int, memoryview]]

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8, _UTF16, _UTF32 = 14, 15, 16, 17, 18
_CELL, _STRUCT, _OBJECT, _CHAR, _OPAQUE = 1, 2, 3, 4, 17
_NUMERIC_CLASSES, _COMPLEX_FLAG = range(6, 16), 0x800
_MAX_AXES = 32
# FieldTrip nests one cfg.previous for each step of an analysis. No signal lies this deep.
_DEEPEST = 16
# About what Python takes to hold a value, however few bytes it has in the file.
_BYTES_A_VALUE = 256


def read_version_5(content: bytes, limit: int) -> dict[str, Any]:
    return _Parser("<" if content[126:128] == b"IM" else ">", limit).variables(memoryview(content)[128:])


def _damaged(cause: str) -> ValueError:
    return ValueError(f"it is truncated or damaged: {cause}. Copy it again.")


class _Parser:
    def __init__(self, order: str, limit: int) -> None:
        self._order, self._limit, self._spent = order, limit, 0

    def variables(self, content: memoryview) -> dict[str, Any]:
        found = {}
        for kind, body in self._elements(content):
            if kind == _COMPRESSED:
                kind, body = self._next(self._elements(self._unpacked(body)))
            if kind != _MATRIX:
                raise _damaged(f"a variable has the unknown type {kind}")
            name, value = self._matrix(body, 0)
            if name:  # MATLAB keeps the content of objects in a variable with no name
                found[name] = value
        return found

    def _spend(self, size: int) -> None:
        self._spent += size
        check_limit(self._spent, self._limit, "bytes when unpacked", "Export it as EDF or FIF.")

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
        at = 0
        while at < len(content):
            if at + 8 > len(content):
                raise _damaged("it ends within a variable")
            kind, size = struct.unpack_from(self._order + "II", content, at)
            if kind >> 16:  # up to four bytes are held in the tag itself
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

    def _matrix(self, body: memoryview, depth: int) -> tuple[str, Any]:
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
                self._next(parts)  # the name of its class
            return name, self._structures(parts, size, depth)
        if kind == _CHAR:
            return name, self._characters(*self._next(parts), shape[0])
        if kind not in _NUMERIC_CLASSES or flags & _COMPLEX_FLAG:
            return name, None
        values = self._numbers(*self._next(parts))
        if values.size != size:
            raise _damaged(f"an array of shape {tuple(shape)} holds {values.size} values")
        return name, values.reshape(shape, order="F")

    def _child(self, parts: _Elements, depth: int) -> Any:
        kind, body = self._next(parts)
        if kind != _MATRIX:
            raise _damaged(f"a field has the unknown type {kind}")
        return self._matrix(body, depth + 1)[1]

    def _structures(self, parts: _Elements, size: int, depth: int) -> Any:
        width, names = self._counts(parts)[0], bytes(self._next(parts)[1])
        if not names or not width:
            return {}
        self._spend(len(names) // width * _BYTES_A_VALUE)
        fields = [names[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(names), width)]
        found = [{field: self._child(parts, depth) for field in fields} for _ in range(size)]
        return found[0] if size == 1 else found

    def _characters(self, kind: int, body: memoryview, n_rows: int) -> str | list[str]:
        ending = "le" if self._order == "<" else "be"
        wide = {4: f"utf-16-{ending}", _UTF16: f"utf-16-{ending}", _UTF32: f"utf-32-{ending}"}
        letters = bytes(body).decode(wide.get(kind, "utf-8" if kind == _UTF8 else "latin-1"), errors="replace")
        if n_rows == 1:
            return letters
        n_rows = min(n_rows, len(letters))
        self._spend(n_rows * _BYTES_A_VALUE)
        return [letters[row::n_rows] for row in range(n_rows)]
