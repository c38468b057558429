"""Recordings saved as delimited text, with channels in columns or in rows."""

import csv
import gzip
import io
import re
import zlib
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from fcml._support import MAX_CHANNELS, MAX_UNPACKED_BYTES, AnyArray, check_limit, decode, is_missing, tidy
from fcml.channels import TRIGGER, scalp_name
from fcml.readers import _headsets
from fcml.readers._described import described, require_description
from fcml.readers._events import trigger_marks
from fcml.readers._formats import Format
from fcml.readers._recording import Recording
from fcml.readers._settings import VOLTS, ReadSettings
from fcml.readers._text_columns import column_numbers, rate_and_gaps
from fcml.readers._units import voltage_unit
from fcml.signal import Mark

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|nan|inf)", re.IGNORECASE)
_TIME = re.compile(r"(t|time|times|timestamps?|time_stamps?|seconds|secs?|ms)([\s_(\[].*)?", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)\s*[(\[_]\s*([u\u00b5\u03bcmn]?V)\s*[)\]]?")
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
_PREAMBLE_WITHIN = 100


def open_text(path: Path, read: ReadSettings) -> Recording:
    text = decode(_content(path))[0]
    names, columns = _named_columns(text, read)
    columns, events = _headsets.without_muse_events(names, columns)
    time = next((index for index, name in enumerate(names) if _TIME.fullmatch(name)), None)
    marker = next((i for i, name in enumerate(names) if TRIGGER.match(name) or name == _headsets.EMOTIV_MARKER), None)
    stated = _headsets.stated_rate(text)
    sfreq, gaps = stated or read.sfreq, list[int]()
    boards = [index for index, name in enumerate(names) if _headsets.OPENBCI_SIGNAL.fullmatch(name)]
    if boards and stated:  # its stamps are the times at which packets reached the computer
        gaps = _headsets.lost_packets(columns[0]) if names[0] == "Sample Index" else []
    elif time is not None:
        is_empty = pd.concat(columns, axis=1).isna().all(axis=1)
        source = "its header" if stated else "--sfreq"
        sfreq, gaps = rate_and_gaps(columns[time], names[time], is_empty, sfreq, source)
    require_description(sfreq, names, "text")

    places = [index for index in range(len(names)) if index not in (time, marker)]
    unread = []
    if boards and len(read.channels) != len(places):  # so that --channels names the electrodes alone
        places, unread = boards, [names[index] for index in places if index not in boards]
    if not places or columns[0].empty:
        raise ValueError("it has no column of signal.")
    units = [_UNIT.fullmatch(names[index]) for index in places]
    channels = [unit[1] if unit else names[index] for unit, index in zip(units, places, strict=True)]
    electrodes = [_headsets.electrode(name) for name in channels]
    channels = [electrode or name for electrode, name in zip(electrodes, channels, strict=True)]
    is_headset = _headsets.is_headset(names)
    own_unit = next((voltage_unit(unit[2]) for unit in units if unit), "uV" if is_headset and not read.unit else None)
    unit = own_unit or read.unit
    data = np.array([column_numbers(columns[index], name) for index, name in zip(places, channels, strict=True)])
    data *= np.array([VOLTS[own[2]] / VOLTS[unit or "unknown"] if own else 1.0 for own in units])[:, None]
    recording = described(data, channels, sfreq or 0, read.unit, own_unit)
    recording.unread = unread
    if is_headset and any(electrodes):
        recording.kinds = ["eeg" if electrode else "misc" for electrode in electrodes]
    recording.marks = [Mark(gap / recording.sfreq, 0.0, "boundary") for gap in gaps]
    recording.marks += [Mark(at / recording.sfreq, 0.0, name) for at, name in events]
    if marker is not None:
        recording.find_triggers = lambda: trigger_marks(_codes(columns[marker]), recording.sfreq)
    return recording


def _content(path: Path) -> bytes:
    mend = "Export it as EDF or FIF."
    check_limit(path.stat().st_size, MAX_UNPACKED_BYTES, "bytes in a text recording", mend)
    content = path.read_bytes()
    if not content.startswith(b"\x1f\x8b"):
        return content
    try:
        with gzip.open(io.BytesIO(content)) as stream:
            size = 0
            while piece := stream.read(2**20):  # measured first, so that too much is never held
                check_limit(size := size + len(piece), MAX_UNPACKED_BYTES, "bytes when unpacked", mend)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"it is truncated or damaged, and cannot be unpacked ({error}). Copy it again.") from error


def _named_columns(text: str, read: ReadSettings) -> tuple[list[str], list[pd.Series]]:
    header, table = _parse(text)
    first = table.iloc[:, 0]
    has_row_names = not pd.api.types.is_numeric_dtype(first) and not _headsets.is_headset(header)
    if has_row_names and len(table) < table.shape[1]:
        table = table.dropna(how="all")
        first, rows = table.iloc[:, 0], table.iloc[:, 1:].T.reset_index(drop=True)
        return [tidy(str(name)) for name in first], [column for _, column in rows.items()]
    if header and not (read.channels and all(not name or name.isdigit() for name in header)):
        return header, [column for _, column in table.items()]

    names = list(read.channels)
    require_description(read.sfreq if not _rises(first) and not any(map(_TIME.fullmatch, names)) else 1, names, "text")
    in_rows = read.axes[:1] == ("channels",) if read.axes else len(table) < table.shape[1]
    if in_rows and len(table) > len(names):
        table = table.dropna(how="all")
    check_limit(len(table) if in_rows else table.shape[1], 2 * MAX_CHANNELS, "channels", "Check read.axes.")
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
        try:
            parts = line.split() if delimiter == " " else next(csv.reader([line.rstrip("\n")], delimiter=delimiter), [])
        except csv.Error as error:
            raise ValueError(f"it is no table of numbers ({error}).") from error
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
    width = len(cells(lines[start]))

    def is_lost_sample(line: str) -> bool:
        row = cells(line)
        filled = [cell for cell in row if cell.lower() not in ("", "nan", "na")]  # dashes may be a row of units
        return len(row) == width and len(filled) <= 1 and all(map(_NUMBER.fullmatch, filled))

    while start and is_lost_sample(lines[start - 1]):
        start -= 1
    # Muse Monitor leaves the last cell off the rows that have no event.
    ragged = next((row for row in map(cells, lines[:start]) if row[-1:] == ["Elements"] and len(row) >= width), None)
    has_commas = delimiter != "," and any("," in line for line in lines[start:])
    try:
        table = pd.read_csv(
            io.StringIO(text),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            names=range(len(ragged)) if ragged else None,
            skiprows=start,
            decimal="," if has_commas else ".",
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        raise ValueError(f"its rows differ in length ({str(error).split('error: ')[-1].strip()}).") from error
    except (pd.errors.EmptyDataError, OverflowError) as error:
        raise ValueError(f"its rows cannot be read as numbers ({error}).") from error
    above = (cells(line.lstrip("#% ")) for line in reversed(lines[:start]))
    filled = table.notna().any().to_numpy()
    if not filled.any():
        raise ValueError("it holds no rows of numbers, only missing values.")
    width = int(np.flatnonzero(filled)[-1]) + 1
    fitting = [row for row in above if width <= len(row) and any(row) and not any(row[table.shape[1] :])]
    # A row of units may stand between the names and the numbers.
    named = (row for row in fitting if any(scalp_name(name) or _headsets.electrode(name) for name in row))
    header = next(named, fitting[0] if fitting else _headsets.openbci_header(text, width))
    width = max([width, *(index + 1 for index, name in enumerate(header) if name)])
    # An empty row within the signal is a lost sample, and keeps its place.
    last = np.flatnonzero(table.notna().any(axis=1))[-1]
    return header[:width], table.iloc[: last + 1, :width].reset_index(drop=True)


def _codes(column: pd.Series) -> AnyArray:
    if pd.api.types.is_numeric_dtype(column):
        return column.fillna(0).to_numpy()
    return np.array([re.sub(r"\.0$", "", tidy(str(cell))) for cell in column.fillna("")])


_SUFFIXES = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz")
FORMATS = [Format(_SUFFIXES, lambda path, read, _: open_text(path, read))]
