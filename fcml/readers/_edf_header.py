"""The header of an EDF or BDF file, by Kemp and Olivan (2003), and the records that it lays out."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcml._support import AnyArray

_CHUNK_BYTES = 2**22
_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical minimum": 8,
    "physical maximum": 8,
    "digital minimum": 8,
    "digital maximum": 8,
    "filter": 80,
    "number of samples": 8,
}
_TRUNCATED_HEADER = "it is truncated within its header. Copy it again."


@dataclass(frozen=True)
class EdfSignal:
    """`place` is its bytes within a record, which hold `count` samples."""

    fields: dict[str, str]
    count: int
    place: slice

    @property
    def label(self) -> str:
        return self.fields["label"]

    @property
    def is_annotation(self) -> bool:
        return self.label.lower() in ("edf annotations", "bdf annotations")

    def limits(self, which: str) -> tuple[float, float]:
        """The "physical" or the "digital" range."""
        low, high = (_number(self.fields[f"{which} {end}"], f"{which} {end} of {self.label}") for end in _ENDS)
        return low, high


_ENDS = ("minimum", "maximum")


@dataclass(frozen=True)
class EdfHeader:
    path: Path
    signals: list[EdfSignal]
    record_seconds: float
    n_records: int
    sample_bytes: int
    has_gaps: bool

    def records(self, count: int) -> Iterator[tuple[int, AnyArray]]:
        """The first `count` records, some at a time: the number of the first, and a row of bytes for each."""
        size = self.signals[-1].place.stop
        step = max(1, _CHUNK_BYTES // size)
        with self.path.open("rb") as stream:
            stream.seek(256 * (len(self.signals) + 1))
            for first in range(0, count, step):
                rows = min(step, count - first)
                yield first, np.fromfile(stream, np.uint8, rows * size).reshape(rows, size)


def read_edf_header(path: Path) -> EdfHeader:
    """EDF and BDF are told apart by content. The patient, the date and the filters are never read."""
    with path.open("rb") as stream:
        fixed = stream.read(256)
        if not fixed.startswith((b"0 ", b"0\0", b"\xff")) and not _text(fixed[252:256]).isdecimal():
            raise ValueError("it is no EDF or BDF file, whatever its extension says. Export it as one.")
        if len(fixed) < 256:
            raise ValueError(_TRUNCATED_HEADER)
        count = _count(_text(fixed[252:256]), "number of signals")
        table = stream.read(256 * count)
    if len(table) < 256 * count:
        raise ValueError(_TRUNCATED_HEADER)
    width = _sample_bytes(path, fixed, _signals(table, count, 1))
    signals = _signals(table, count, width)
    seconds = _number(_text(fixed[244:252]), "duration of a record")
    if seconds <= 0 or not any(signal.count and not signal.is_annotation for signal in signals):
        raise ValueError("it holds no signal.")
    start = 256 * (count + 1)
    present, spare = divmod(path.stat().st_size - start, signals[-1].place.stop)
    # A count of -1 means that the recorder never wrote one.
    stated = _number(_text(fixed[236:244]), "number of records")
    if _text(fixed[184:192]).lstrip("0") != str(start) and (spare or present != stated):
        raise ValueError(
            f"its header states a size of {_text(fixed[184:192])!r} bytes, but {count} signals take {start}. "
            "Export it again."
        )
    if present < max(stated, 1):
        raise ValueError(
            f"it is truncated: {present * seconds:g} s of {max(stated, 1) * seconds:g} s are there. Copy it again."
        )
    return EdfHeader(path, signals, seconds, present, width, fixed[195:197] == b"+D")


def _sample_bytes(path: Path, fixed: bytes, signals: list[EdfSignal]) -> int:
    """Editors and anonymisers overwrite BDF's first byte, and converters to EDF leave single traces of BDF behind."""
    if fixed.startswith(b"\xff"):
        return 3
    n_records = _number(_text(fixed[236:244]), "number of records")
    n_samples = n_records * sum(signal.count for signal in signals)
    size = path.stat().st_size - 256 * (len(signals) + 1)
    signs_of_bdf = (
        fixed[1:8] == b"BIOSEMI",
        fixed[192:].startswith((b"24BIT", b"BDF")),
        path.suffix.lower() == ".bdf",
        size == 3 * n_samples,
        any(signal.fields["digital maximum"] == str(2**23 - 1) for signal in signals),
    )
    return 3 if size != 2 * n_samples and sum(signs_of_bdf) > 1 else 2


def _signals(table: bytes, count: int, width: int) -> list[EdfSignal]:
    """Each field is listed for all signals before the next field begins."""
    described: list[dict[str, str]] = [{} for _ in range(count)]
    at = 0
    for name, size in _WIDTHS.items():
        for fields in described:
            fields[name] = _text(table[at : at + size])
            at += size
    signals, at = [], 0
    for fields in described:
        samples = _count(fields["number of samples"], f"number of samples of {fields['label']}")
        signals.append(EdfSignal(fields, samples, slice(at, at + samples * width)))
        at += samples * width
    return signals


def _text(field: bytes) -> str:
    # Programs written in C end a field with NUL, and may leave anything behind it.
    return field.lstrip(b" \0").split(b"\0")[0].strip().decode("latin-1")


def _number(text: str, what: str) -> float:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not (value == 0 or 1e-50 < abs(value) < 1e50):
        raise ValueError(f"its header gives {text!r} as the {what}, which is no usable number. Export it again.")
    return value


def _count(text: str, what: str) -> int:
    value = _number(text, what)
    if value < 0 or not value.is_integer():
        raise ValueError(f"its header gives {text!r} as the {what}, which is no count. Export it again.")
    return int(value)
