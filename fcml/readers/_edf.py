"""What MNE's reader does not say of an EDF or BDF file: each channel's rate, truncation, and gaps."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcml._support import FloatArray
from fcml.signal import Mark

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class EdfHeader:
    labels: list[str]
    samples_per_record: list[int]
    record_seconds: float
    n_records: int
    sample_bytes: int
    has_gaps: bool

    @property
    def signals(self) -> list[tuple[str, int]]:
        return [pair for pair in zip(self.labels, self.samples_per_record, strict=True) if pair[0] not in _ANNOTATIONS]


def read_edf_header(path: Path) -> EdfHeader:
    """The fixed-width fields of Kemp and Olivan (2003)."""
    with path.open("rb") as stream:
        fixed = stream.read(256).decode("latin-1").replace("\0", " ")
        try:
            n_records, seconds, count = int(fixed[236:244]), float(fixed[244:252]), int(fixed[252:256])
            fields = stream.read(256 * max(count, 0)).decode("latin-1").replace("\0", " ")
            labels = [fields[16 * i : 16 * (i + 1)].strip() for i in range(count)]
            samples = [int(fields[216 * count + 8 * i :][:8]) for i in range(count)]
        except ValueError:
            raise ValueError("its header is truncated, or it is no EDF or BDF file.") from None
    width = 3 if fixed.startswith("\xff") else 2
    if sum(samples) <= 0 or seconds <= 0:
        raise ValueError("it holds no signal.")
    present = max(0, path.stat().st_size - 256 * (count + 1)) // (sum(samples) * width)
    # A count of -1 means that the recorder never wrote one.
    if present < max(n_records, 1):
        raise ValueError(
            f"it is truncated: {present * seconds:g} s of {max(n_records, 1) * seconds:g} s are there. Copy it again."
        )
    return EdfHeader(labels, samples, seconds, present, width, fixed[195:197] == "+D")


def close_gaps(path: Path, header: EdfHeader, marks: list[Mark]) -> list[Mark]:
    """MNE joins the records of a discontinuous file. Move the marks to match, and mark each join."""
    onsets = _record_onsets(path, header)
    onsets -= onsets[0]
    joined = np.arange(len(onsets)) * header.record_seconds
    gaps = np.flatnonzero(np.abs(np.diff(onsets) - header.record_seconds) > 1e-3) + 1

    def moved(time: float) -> float:
        record = max(0, int(np.searchsorted(onsets, time, side="right")) - 1)
        return float(joined[record] + min(time - onsets[record], header.record_seconds))

    shifted = [Mark(moved(m.onset), moved(m.onset + m.duration) - moved(m.onset), m.name) for m in marks]
    return shifted + [Mark(float(joined[record]), 0.0, "boundary") for record in gaps]


def _record_onsets(path: Path, header: EdfHeader) -> FloatArray:
    """Each record's first annotation is its start, in seconds."""
    places = [index for index, label in enumerate(header.labels) if label in _ANNOTATIONS]
    if not places:
        raise ValueError("it is marked as discontinuous, but does not say when its records start.")
    offset = 256 * (len(header.labels) + 1) + header.sample_bytes * sum(header.samples_per_record[: places[0]])
    onsets = np.empty(header.n_records)
    with path.open("rb") as stream:
        for record in range(header.n_records):
            stream.seek(offset + record * header.sample_bytes * sum(header.samples_per_record))
            if (start := re.match(rb"[+-]\d+(\.\d*)?", stream.read(32))) is None:
                raise ValueError(f"it is discontinuous, and its record {record} has no start time.")
            onsets[record] = float(start[0])
    return onsets
