"""Recordings saved as delimited text, including the exports of the Muse, Emotiv and OpenBCI headsets."""

import csv
import gzip
import io
import re
import zlib
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from fcml._support import (
    MAX_CHANNELS,
    MAX_UNPACKED_BYTES,
    AnyArray,
    FloatArray,
    check_limit,
    decode,
    is_missing,
    quoted,
    tidy,
)
from fcml.channels import TRIGGER, scalp_name
from fcml.readers._channel_info import VOLTS, voltage_unit
from fcml.readers._events import markers_in, use_lines
from fcml.readers._formats import Format, ReadSettings
from fcml.readers._recording import Recording, from_array_in_unit, require_description
from fcml.signal import Mark

_NUMBER = re.compile(r"[+-]?((\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?|nan|inf)", re.IGNORECASE)
_TIME = re.compile(r"(t|time|times|timestamps?|time_stamps?|seconds|secs?|ms)([\s_(\[].*)?", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)\s*[(\[_]\s*([u\u00b5\u03bcmn]?V)\s*[)\]]?")
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
_PREAMBLE_WITHIN = 100

_DATE = re.compile(r"(\d{4}-\d\d-\d\d[ T])?\d\d:\d\d:\d\d")
_PLAUSIBLE_RATES = (20, 50_000)

_PREFIXED = re.compile(r"(?:RAW_|EEG\.)(.+)", re.IGNORECASE)
_HEADSET_RATE = re.compile(
    r"^%\s*Sample Rate\s*=\s*(\d+(?:\.\d+)?)|^title:.*?\bsampling(?: rate)?:\s*(?:eeg_)?(\d+)", re.M
)
_HEADSET_COLUMNS = {"HeadBandOn", "Elements", "AUX_RIGHT", "EEG.Counter", "EXG Channel 0"}
_OPENBCI_SIGNAL = re.compile(r"EXG Channel \d+")
_EMOTIV_MARKER = "MarkerValueInt"


def _open_text(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    text = decode(_content(path))[0]
    names, columns = _named_columns(text, settings)
    columns, events = _without_muse_events(names, columns)
    time = next((index for index, name in enumerate(names) if _TIME.fullmatch(name)), None)
    markers = [index for index, name in enumerate(names) if TRIGGER.match(name) or name == _EMOTIV_MARKER]
    match = _HEADSET_RATE.search(text[:4096])
    stated = float(match[1] or match[2]) if match else None
    sfreq, gaps = stated or settings.sfreq, list[int]()
    boards = [index for index, name in enumerate(names) if _OPENBCI_SIGNAL.fullmatch(name)]
    if boards and stated:  # OpenBCI's stamps are only the times at which packets reached the computer.
        gaps = _lost_packets(columns[0]) if names[0] == "Sample Index" else []
    elif time is not None:
        is_empty = pd.concat(columns, axis=1).isna().all(axis=1)
        source = "its header" if stated else "--sfreq"
        sfreq, gaps = _rate_and_gaps(columns[time], names[time], is_empty, sfreq, source)
    sfreq = require_description(sfreq, names, "text")

    no_signal = (time, *markers[:1], *(index for index in markers if not is_numeric_dtype(columns[index])))
    places = [index for index in range(len(names)) if index not in no_signal]
    unread = []
    if boards and len(settings.channels) != len(places):  # This lets --channels name the electrodes alone.
        places, unread = boards, [names[index] for index in places if index not in boards]
    if not places or columns[0].empty:
        raise ValueError("it has no column of signal.")
    units = [_UNIT.fullmatch(names[index]) for index in places]
    channels = [unit[1] if unit else names[index] for unit, index in zip(units, places, strict=True)]
    electrodes = [_headset_electrode(name) for name in channels]
    channels = [electrode or name for electrode, name in zip(electrodes, channels, strict=True)]
    is_headset = _is_headset(names)
    headset_unit = "uV" if is_headset and not settings.unit else None
    own_unit = next((voltage_unit(unit[2]) for unit in units if unit), headset_unit)
    unit = own_unit or settings.unit
    data = np.array([_column_numbers(columns[index], name) for index, name in zip(places, channels, strict=True)])
    data *= np.array([VOLTS[own[2]] / VOLTS[unit or "unknown"] if own else 1.0 for own in units])[:, None]
    recording = from_array_in_unit(data, channels, sfreq, settings.unit, own_unit)
    recording.unread = unread
    if is_headset and any(electrodes):
        recording.kinds = ["eeg" if electrode else "misc" for electrode in electrodes]
    recording.marks = [Mark(gap / recording.sfreq, 0.0, "boundary") for gap in gaps]
    recording.marks += [Mark(at / recording.sfreq, 0.0, name) for at, name in events]
    use_lines(recording, names, markers, lambda place: markers_in(_codes(columns[place]), recording.sfreq))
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
            while piece := stream.read(2**20):  # It is measured first, so that too much is never held.
                check_limit(size := size + len(piece), MAX_UNPACKED_BYTES, "bytes when unpacked", mend)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"it is truncated or damaged, and cannot be unpacked ({error}). Copy it again.") from error


def _named_columns(text: str, settings: ReadSettings) -> tuple[list[str], list[pd.Series]]:
    """Give the names and the values of the channels and other columns, whichever way round the table lies."""
    header, table = _parse(text)
    first = table.iloc[:, 0]
    has_row_names = not is_numeric_dtype(first) and not _is_headset(header)
    if has_row_names and len(table) < table.shape[1]:
        table = table.dropna(how="all")
        first, rows = table.iloc[:, 0], table.iloc[:, 1:].T.reset_index(drop=True)
        return [tidy(str(name)) for name in first], [column for _, column in rows.items()]
    if header and not (settings.channels and all(not name or name.isdigit() for name in header)):
        return header, [column for _, column in table.items()]

    names = list(settings.channels)
    has_times = _rises(first) or any(map(_TIME.fullmatch, names))
    require_description(1 if has_times else settings.sfreq, names, "text")  # Times will give the real rate.
    in_rows = settings.axes[:1] == ("channels",) if settings.axes else len(table) < table.shape[1]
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
    return is_numeric_dtype(column) and column.is_monotonic_increasing and column.nunique() > len(column) / 2


def _parse(text: str) -> tuple[list[str], pd.DataFrame]:
    """Give the header's names, if there is a header, and the rows from the first that is mostly numbers."""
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
        filled = [cell for cell in row if cell.lower() not in ("", "nan", "na")]  # Dashes may be a row of units.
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
    named = (row for row in fitting if any(scalp_name(name) or _headset_electrode(name) for name in row))
    header = next(named, fitting[0] if fitting else _openbci_header(text, width))
    width = max([width, *(index + 1 for index, name in enumerate(header) if name)])
    # An empty row within the signal is a lost sample, and keeps its place.
    last = np.flatnonzero(table.notna().any(axis=1))[-1]
    return header[:width], table.iloc[: last + 1, :width].reset_index(drop=True)


def _codes(column: pd.Series) -> AnyArray:
    """Give a marker column as numbers if all its cells are, and otherwise as text. An empty cell is 0."""
    if is_numeric_dtype(column):
        return column.fillna(0).to_numpy(float)
    cells = [re.sub(r"(?<=\d)[.,]0+$", "", tidy(str(cell))) for cell in column.fillna("")]
    cells = ["0" if is_missing(cell) else cell for cell in cells]
    return np.array(cells, float if all(re.fullmatch(r"-?\d+", cell) for cell in set(cells)) else str)


def _column_numbers(column: pd.Series, name: str) -> FloatArray:
    if is_numeric_dtype(column):
        return column.to_numpy(float)
    cells = column.map(lambda cell: tidy(str(cell)).replace(",", ".").replace("\u2212", "-"))
    values = pd.to_numeric(cells, errors="coerce")
    if scalp_name(name) and len(odd := column[values.isna() & ~cells.map(is_missing)]):
        raise ValueError(f"sample {odd.index[0] + 1} of {name} is {quoted(odd.iloc[0])}, which is no number.")
    return values.to_numpy(float, na_value=np.nan)


def _dates(column: pd.Series) -> FloatArray | None:
    """Give the seconds from the first stamp, if the column holds dates with times, or times of day."""
    stamps = column.dropna().astype(str).str.strip()
    if stamps.empty or not (match := _DATE.match(stamps.iloc[0])):
        return None
    clock = stamps if match[1] else "2000-01-01 " + stamps
    dates = pd.to_datetime(clock, format="ISO8601", errors="coerce", utc=True)
    seconds = (dates - dates.iloc[0]).dt.total_seconds()
    if not match[1]:
        seconds += 86400 * (seconds.diff() < -43200).cumsum()  # The clock passed midnight.
    return seconds.reindex(column.index).to_numpy(float)


def _rate_and_gaps(
    column: pd.Series, name: str, is_empty: pd.Series, given: float | None, source: str
) -> tuple[float | None, list[int]]:
    """Find the rate that a time column shows, and the samples before which time jumps.

    A rate that is `given` is checked against the column, and `source` says in the error where it came from.
    """
    dates = None if is_numeric_dtype(column) else _dates(column)
    times = _column_numbers(column, name) if dates is None else dates
    times = np.where(np.abs(times) < 1e30, times, np.nan)
    rows = np.flatnonzero(~is_empty)
    times, column = times[rows], column.iloc[rows]
    steps = np.diff(times) / np.diff(rows)
    if given is None and len(odd := column[~np.isfinite(times)]):
        raise ValueError(
            f"sample {odd.index[0] + 1} of {name} is {str(odd.iloc[0])!r}, which is no time. Give --sfreq HZ."
        )
    if len(times) < 3 or not np.isfinite(times).all() or times[-1] - times[0] < 1e-9:
        return given, []
    # Stamps are often rounded or sent in packets, so only a jump well beyond the usual is a gap.
    jumps = np.abs(steps) > 2.5 * max(np.quantile(np.abs(steps), 0.99), np.median(steps[steps > 0]))
    step, gaps = float(steps[~jumps].mean()), rows[1:][jumps].tolist()
    if dates is not None and step > 1 / _PLAUSIBLE_RATES[0]:
        raise ValueError(
            f"its column {name} shows a row every {step:.2g} s, which is too seldom for EEG. Export every sample "
            "(in Muse Monitor, set the recording interval to Constant)."
        )
    # A count of samples says nothing of the rate, and neither do stamps that seldom change.
    is_coarse = np.mean(steps == 0) > 0.9 and (dates is None or np.median(steps[steps > 0]) > 0.5)
    if step <= 0 or is_coarse or (np.all(steps[~jumps] == 1) and "ms" not in name.lower()):
        return given, gaps
    per_second = [1000.0] if "ms" in name.lower().replace("timestamps", "") else [1.0, 1000.0]
    per_second = per_second if dates is None else [1.0]
    rates = [unit / step for unit in per_second if _PLAUSIBLE_RATES[0] <= unit / step <= _PLAUSIBLE_RATES[1]]
    if rates and given is not None and all(abs(rate / given - 1) > 0.02 for rate in rates):
        raise ValueError(f"its column {name} shows {rates[0]:.5g} Hz, but {source} says {given:g}.")
    if not rates or given is not None:
        return given, gaps
    # Clocks drift a little; the amplifier's rate is a whole number.
    return float(round(rates[0])) if abs(round(rates[0]) / rates[0] - 1) < 0.002 else float(rates[0]), gaps


def _is_headset(names: list[str]) -> bool:
    """Recognise an export of Muse Monitor, Emotiv or OpenBCI by its columns. All three write microvolts."""
    return bool(_HEADSET_COLUMNS.intersection(names))


def _headset_electrode(name: str) -> str | None:
    """Give the electrode of a column of raw signal: AF7 for `RAW_AF7` or `EEG.AF7`, but None for `Delta_AF7`."""
    match = _PREFIXED.fullmatch(name)
    return match[1] if match and scalp_name(match[1]) else None


def _openbci_header(text: str, width: int) -> list[str]:
    """Name the columns for older versions of OpenBCI, which state only how many of them are channels."""
    match = re.match(r"%OpenBCI.*\n%Number of channels = (\d{1,3})\b", text)
    if not match or not 0 < int(match[1]) < min(width, MAX_CHANNELS):
        return []
    names = ["Sample Index", *(f"EXG Channel {index}" for index in range(int(match[1])))]
    return names + [f"Other {index}" for index in range(width - len(names))]


def _lost_packets(counter: pd.Series) -> list[int]:
    """Find the samples before which OpenBCI's counter, which wraps around, skips some."""
    counts = pd.to_numeric(counter, errors="coerce").to_numpy(float)
    counts = np.where(np.abs(counts) < 2**53, counts, np.nan)
    steps = np.diff(counts)
    if not (steps > 0).any():
        return []
    steps[steps < 0] += np.nanmax(counts) - np.nanmin(counts) + (usual := np.median(steps[steps > 0]))
    return list((np.flatnonzero(steps > usual) + 1).tolist())


def _without_muse_events(names: list[str], columns: list[pd.Series]) -> tuple[list[pd.Series], list[tuple[int, str]]]:
    """Take out the rows that Muse Monitor gives to blinks and markers, and list them by sample and name."""
    signals = [column for name, column in zip(names, columns, strict=True) if _headset_electrode(name)]
    if "Elements" not in names or not signals:
        return columns, []
    elements = columns[names.index("Elements")]
    is_sample = elements.isna() | pd.concat(signals, axis=1).notna().any(axis=1)
    places = is_sample.cumsum() - is_sample
    events = [(int(places[row]), str(name).strip("/ ")) for row, name in elements.dropna().items()]
    return [column[is_sample].reset_index(drop=True) for column in columns], events


FORMATS = [Format((".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz"), _open_text)]
