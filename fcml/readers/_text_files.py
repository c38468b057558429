"""Recordings saved as delimited text, with channels in columns or in rows."""

import csv
import io
import re
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from fcml._support import MAX_UNPACKED_BYTES, AnyArray, FloatArray, check_limit, decode, is_missing, tidy
from fcml.channels import TRIGGER, scalp_name
from fcml.readers._arrays import described, require_description
from fcml.readers._formats import Format
from fcml.readers._recording import Recording, trigger_marks
from fcml.readers._settings import VOLTS, ReadSettings
from fcml.signal import Mark

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|nan|inf)", re.IGNORECASE)
_TIME = re.compile(r"(t|time|times|timestamps?|time_stamps?|seconds|secs?|ms)([\s_(\[].*)?", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)\s*[(\[_]\s*([u\u00b5\u03bcmn]?V)\s*[)\]]?")
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
_PREAMBLE_WITHIN = 100
_PLAUSIBLE_RATES = (20, 50_000)


def open_text(path: Path, read: ReadSettings) -> Recording:
    check_limit(path.stat().st_size, MAX_UNPACKED_BYTES, "bytes in a text recording", "Export it as EDF or FIF.")
    names, columns = _named_columns(decode(path.read_bytes())[0], read)
    time = next((index for index, name in enumerate(names) if _TIME.fullmatch(name)), None)
    marker = next((index for index, name in enumerate(names) if TRIGGER.match(name)), None)
    sfreq, gaps = (read.sfreq, []) if time is None else _rate_and_gaps(columns[time], names[time], read.sfreq)
    require_description(sfreq, names, "text")

    places = [index for index in range(len(names)) if index not in (time, marker)]
    if not places:
        raise ValueError("it has no column of signal.")
    units = [_UNIT.fullmatch(names[index]) for index in places]
    channels = [unit[1] if unit else names[index] for unit, index in zip(units, places, strict=True)]
    own_unit = next((unit[2] for unit in units if unit), None)
    unit = own_unit or read.unit
    data = np.array([_numbers(columns[index], name) for index, name in zip(places, channels, strict=True)])
    data *= np.array([VOLTS[own[2]] / VOLTS[unit or "unknown"] if own else 1.0 for own in units])[:, None]
    recording = described(data, channels, sfreq or 0, unit)
    recording.marks = [Mark(gap / recording.sfreq, 0.0, "boundary") for gap in gaps]
    if marker is not None:
        recording.find_triggers = lambda: trigger_marks(_codes(columns[marker]), recording.sfreq)
    return recording


def _named_columns(text: str, read: ReadSettings) -> tuple[list[str], list[pd.Series]]:
    header, table = _parse(text)
    first = table.iloc[:, 0]
    if not pd.api.types.is_numeric_dtype(first) and len(table) < table.shape[1]:  # each row starts with its name
        rows = table.iloc[:, 1:].T.reset_index(drop=True)
        return [tidy(str(name)) for name in first], [column for _, column in rows.items()]
    if header and not (read.channels and all(not name or name.isdigit() for name in header)):
        return header, [column for _, column in table.items()]

    names = list(read.channels)
    require_description(read.sfreq if not _rises(first) and not any(map(_TIME.fullmatch, names)) else 1, names, "text")
    in_rows = read.axes[:1] == ("channels",) if read.axes else len(table) < table.shape[1]
    columns = [column.reset_index(drop=True) for _, column in (table.T if in_rows else table).items()]
    if len(columns) == len(names) + 1 and _rises(columns[0]):
        names.insert(0, "time")
    if len(columns) != len(names):
        raise ValueError(
            f"it has {table.shape[0]} rows of {table.shape[1]} values, which does not fit the {len(names)} names of "
            "--channels. Name every column; call one of times `time`, and one of events `marker`."
        )
    return names, columns


def _rises(column: pd.Series) -> bool:
    return (
        pd.api.types.is_numeric_dtype(column) and column.is_monotonic_increasing and column.nunique() > len(column) / 2
    )


def _parse(text: str) -> tuple[list[str], pd.DataFrame]:
    """The header's names if there is one, and the rows from the first that is mostly numbers."""
    lines = list(islice(io.StringIO(text), _PREAMBLE_WITHIN))
    body = [line for line in lines if line.strip(" \t\n,;") and not _COMMENT.match(line)]
    sample = body[-1].strip() if body else ""
    delimiter = next((mark for mark in "\t;|" if mark in sample), "," if "," in sample else " ")
    if delimiter == "," and re.fullmatch(r"(-?\d+,\d+ +)+-?\d+,\d+", sample):
        delimiter = " "

    def cells(line: str) -> list[str]:
        parts = line.split() if delimiter == " " else next(csv.reader([line.rstrip("\n")], delimiter=delimiter), [])
        return [tidy(part) for part in parts]

    def is_data(line: str) -> bool:
        filled = [cell for cell in cells(line) if not is_missing(cell)]
        n_numbers = sum(1 for cell in filled if _NUMBER.fullmatch(cell))
        # pandas numbers the columns of a table that has no names.
        is_count = len(filled) > 2 and filled == [str(index) for index in range(len(filled))]
        return line in body and n_numbers > max(1, len(filled) / 2 - 0.5) and not is_count

    start = next((index for index, line in enumerate(lines) if is_data(line)), None)
    if start is None:
        raise ValueError("it holds no rows of numbers. If it is a table of recordings, it needs a `file` column.")
    has_commas = delimiter != "," and any("," in line for line in lines[start:])
    try:
        table = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            skiprows=start,
            decimal="," if has_commas else ".",
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"its rows differ in length ({str(error).split('error: ')[-1].strip()}).") from error
    above = (cells(line.lstrip("#% ")) for line in reversed(lines[:start]))
    filled = table.notna().any().to_numpy()
    width = int(np.flatnonzero(filled)[-1]) + 1
    fitting = [row for row in above if width <= len(row) and any(row) and not any(row[table.shape[1] :])]
    # A row of units may stand between the names and the numbers.
    header = next((row for row in fitting if any(scalp_name(name) for name in row)), fitting[0] if fitting else [])
    width = max([width, *(index + 1 for index, name in enumerate(header) if name)])
    return header[:width], table.iloc[:, :width].dropna(how="all").reset_index(drop=True)


def _numbers(column: pd.Series, name: str) -> FloatArray:
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    cells = column.map(lambda cell: tidy(str(cell)).replace(",", ".").replace("\u2212", "-"))
    values = pd.to_numeric(cells, errors="coerce")
    if scalp_name(name) and len(odd := column[values.isna() & ~cells.map(is_missing)]):
        raise ValueError(f"sample {odd.index[0] + 1} of {name} is {odd.iloc[0]!r}, which is no number.")
    return values.to_numpy(float, na_value=np.nan)


def _codes(column: pd.Series) -> AnyArray:
    if pd.api.types.is_numeric_dtype(column):
        return column.fillna(0).to_numpy()
    return np.array([re.sub(r"\.0$", "", tidy(str(cell))) for cell in column.fillna("")])


def _rate_and_gaps(column: pd.Series, name: str, given: float | None) -> tuple[float | None, list[int]]:
    """The rate that a time column shows, and the samples before which time jumps."""
    times = _numbers(column, name)
    steps = np.diff(times)
    if given is None and len(odd := column[~np.isfinite(times)]):
        raise ValueError(f"sample {odd.index[0] + 1} of {name} is {odd.iloc[0]!r}, which is no time. Give --sfreq HZ.")
    if len(times) < 3 or not np.isfinite(times).all() or times[-1] <= times[0]:
        return given, []
    # Stamps are often rounded or sent in packets, so only a jump well beyond the usual is a gap.
    jumps = np.abs(steps) > 2.5 * max(np.quantile(np.abs(steps), 0.99), np.median(steps[steps > 0]))
    step, gaps = steps[~jumps].mean(), (np.flatnonzero(jumps) + 1).tolist()
    # A count of samples says nothing of the rate, and neither do stamps that seldom change.
    if step <= 0 or np.mean(steps == 0) > 0.9 or (np.all(steps[~jumps] == 1) and "ms" not in name.lower()):
        return given, gaps
    per_second = [1000.0] if "ms" in name.lower().replace("timestamps", "") else [1.0, 1000.0]
    rates = [unit / step for unit in per_second if _PLAUSIBLE_RATES[0] <= unit / step <= _PLAUSIBLE_RATES[1]]
    if not rates:
        return given, gaps
    if given is not None:
        if all(abs(rate / given - 1) > 0.02 for rate in rates):
            raise ValueError(f"its column {name} shows {rates[0]:.5g} Hz, but --sfreq says {given:g}.")
        return given, gaps
    # Clocks drift a little; the amplifier's rate is a whole number.
    return float(round(rates[0])) if abs(round(rates[0]) / rates[0] - 1) < 0.002 else float(rates[0]), gaps


FORMATS = [Format((".csv", ".tsv", ".txt"), lambda path, read, _: open_text(path, read))]
