"""Time courses that are only compared with thresholds, kept sorted in a file so that a cohort's need no memory.

A threshold is not known until its fold is, and can lie anywhere, so every value is kept. A few marks in memory say
which short stretch of the file decides the count.
"""

from __future__ import annotations

import io
import tempfile
import threading
import weakref
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Self

import numpy as np

from fcml._support import FloatArray

_MOST_MARKS = 64


class CourseFile:
    """A temporary file that threads can share, in `folder` if that is writable. It is made when first written to.

    The system deletes it once it is closed, even if the process is killed.
    """

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._stream: IO[bytes] | None = None

    def append(self, data: bytes) -> int:
        """Write at the end, and return where the data start."""
        with self._lock:
            try:
                self._stream = self._stream or self._open()
                start, left = self._stream.seek(0, io.SEEK_END), memoryview(data)
                while left:
                    left = left[self._stream.write(left) :]
            except OSError as error:
                raise OSError(
                    f"The time courses cannot be kept in {self._folder or tempfile.gettempdir()}: {error.strerror}. "
                    f"Make room there, or set {'FCML_CACHE' if self._folder else 'TMPDIR'} to another folder."
                ) from error
            return start

    def read(self, starts: Sequence[int], size: int) -> bytes:
        """Read `size` bytes from each start."""
        assert self._stream is not None
        parts = []
        with self._lock:
            for start in starts:
                self._stream.seek(start)
                parts.append(self._stream.read(size))
        return b"".join(parts)

    def _open(self) -> IO[bytes]:
        stream = None
        # The system's folder comes second, since it may itself be held in memory.
        if self._folder is not None:
            with suppress(OSError):
                self._folder.mkdir(parents=True, exist_ok=True)
                stream = tempfile.TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115
        if stream is None:
            self._folder, stream = None, tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        weakref.finalize(self, stream.close)
        return stream


@dataclass(frozen=True, eq=False)
class SortedCourses:
    """One sample's time courses, each sorted and cut into equal stretches. `marks` has the first value of each stretch.

    The values are in `store`, from the byte `start`. The means were taken before sorting, which changes their rounding:
    `means` in the values' own precision, and `double_means` in double precision.
    """

    shape: tuple[int, int]
    means: FloatArray
    double_means: FloatArray
    marks: FloatArray
    store: bytes | CourseFile
    start: int = 0
    labels: object = None

    @classmethod
    def of(cls, courses: FloatArray) -> Self:
        n_courses, n_times = courses.shape
        length = -(-n_times // _MOST_MARKS)
        # The padding lies above no threshold.
        padded = np.full((n_courses, _MOST_MARKS * length), -np.inf, courses.dtype)
        padded[:, :n_times] = courses
        padded.sort(axis=1)
        means = courses.mean(axis=1), courses.mean(axis=1, dtype=float)
        return cls((n_courses, n_times), *means, padded[:, ::length].copy(), padded.tobytes())

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def nbytes(self) -> int:
        """The size of the values, which is what another process would have to be sent."""
        return self.marks.nbytes * self._length

    @property
    def _length(self) -> int:
        return -(-self.shape[1] // self.marks.shape[1])

    def moved_to(self, file: CourseFile) -> Self:
        return replace(self, store=file, start=file.append(self._read([0], self.nbytes)))

    def count_above(self, thresholds: FloatArray) -> FloatArray:
        """Count the values of each course that lie above its threshold."""
        limits, n_marks = thresholds.astype(self.marks.dtype)[:, None], self.marks.shape[1]
        n_whole = np.count_nonzero(self.marks[:, 1:] > limits, axis=1)
        divided, size = n_marks * np.arange(1, len(self) + 1) - 1 - n_whole, self._length * self.marks.itemsize
        values = np.frombuffer(self._read((divided * size).tolist(), size), self.marks.dtype).reshape(len(self), -1)
        return n_whole * self._length + np.count_nonzero(values > limits, axis=1)

    def _read(self, offsets: Sequence[int], size: int) -> bytes:
        if isinstance(self.store, bytes):
            return b"".join(self.store[offset : offset + size] for offset in offsets)
        return self.store.read([self.start + offset for offset in offsets], size)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        # Another process may be on another machine, so it gets the values themselves.
        values = self._read([0], self.nbytes)
        return type(self), (self.shape, self.means, self.double_means, self.marks, values, 0, self.labels)
