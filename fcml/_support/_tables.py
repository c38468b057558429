"""Tables in CSV, TSV or xlsx files, or in a DataFrame, read as text."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from fcml._support._checks import MAX_TABLE_BYTES, MAX_TABLE_ROWS, check_archive, check_limit
from fcml._support._errors import MissingColumnError, listing
from fcml._support._text import GUESSED_ENCODING, column_key, decode, tidy

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_HEADER_WITHIN = 50
_MOST_COLUMNS = 16_384
_MOST_CELLS = 20_000_000
_LAST_EXCEL_ROW = 2**20

# Each row comes with its line number.
_Rows: TypeAlias = Iterable[tuple[int, list[str]]]


@dataclass(frozen=True, eq=False)
class GivenTable:
    """A DataFrame stands in for a table's file. The files that it names are relative to the working folder."""

    frame: pd.DataFrame
    name: str = "the DataFrame"
    parent: ClassVar[Path] = Path()

    def __str__(self) -> str:
        return self.name


def with_named_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn an index that has a name, such as `subject`, into a column."""
    names = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(names) if names else frame


def cell_text(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    # One missing cell turns a column of whole numbers, such as ids, into floats.
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else tidy(str(value))


def read_table(path: Path | GivenTable, keys: Collection[str], notes: list[str]) -> pd.DataFrame:
    """Read the cells as tidy text, indexed by line number. The header holds one of `keys`, if any are given."""
    header, records = read_records(path, keys, notes)
    return pd.DataFrame(list(records.values()), list(records), header, dtype=object)


def read_records(
    path: Path | GivenTable, keys: Collection[str], notes: list[str], edit: Callable[[str], str] = str
) -> tuple[list[str], dict[int, list[str]]]:
    """Read a table as `read_table` does, into its header and the cells of each line. Text first goes through `edit`."""
    try:
        first_rows = []
        for rows in _readings(path, notes, edit):
            filled = ((line, cells) for line, cells in rows if any(cells))
            top = list(islice(filled, _HEADER_WITHIN))
            if (index := _find_header([cells for _, cells in top], keys)) is not None:
                return _records(top[index][1], chain(top[index + 1 :], filled))
            first_rows += [cells for _, cells in top[:1]]
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}).") from error
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error
    found = f"Its first row holds: {listing(sorted(first_rows, key=len)[-1])}." if first_rows else "It is empty."
    raise MissingColumnError(f"{path} has no column named {next(iter(keys), 'subject')}. {found}"[:500])


def _readings(path: Path | GivenTable, notes: list[str], edit: Callable[[str], str]) -> Iterable[_Rows]:
    """Give each way to read the rows: one for each sheet of a workbook, or for each delimiter of a text."""
    if isinstance(path, GivenTable):
        frame = with_named_index(path.frame)
        rows = [[cell_text(cell) for cell in row] for row in (frame.columns, *frame.to_numpy(object))]
        return [enumerate(rows, 1)]
    check_limit(path.stat().st_size, MAX_TABLE_BYTES, "bytes in a table")
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm") or zipfile.is_zipfile(path)
    return _sheets(path) if is_workbook else _text_readings(path, notes, edit)


def _text_readings(path: Path, notes: list[str], edit: Callable[[str], str]) -> Iterator[_Rows]:
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    text, guessed = decode(content)
    if guessed:
        notes.append(f"{path.name} {GUESSED_ENCODING}")
    check_limit(text.count("\n"), MAX_TABLE_ROWS, "rows in a table")
    # The delimiter that the text starts with most of is tried first, for tables whose key column stands alone.
    for delimiter in sorted(",;\t|", key=lambda mark: -text[:4096].count(mark)):
        yield _text_rows(edit(text), delimiter)


def _text_rows(text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        last = cells[-1] if cells else ""
        # A quote that is never closed would swallow the people below it.
        if "\n" in last and last.count(delimiter) >= max(1, len(cells) - 1) and text.count('"') % 2:
            raise ValueError(f"a quotation mark before line {reader.line_num} is never closed.")
        if not (cells and cells[0].startswith("# ")):
            yield reader.line_num, [tidy(cell) for cell in cells]


def _sheets(path: Path) -> list[_Rows]:
    import openpyxl

    try:
        check_archive(path, MAX_TABLE_BYTES)
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles, which do not matter here.
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
            return [_sheet_rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except ValueError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file.
        raise ValueError(f"it is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from error


def _sheet_rows(sheet: Any) -> _Rows:
    sheet.reset_dimensions()
    rows, n_cells = [], 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        # One cell at a far address makes openpyxl give all the empty ones before it.
        n_cells += len(cells)
        check_limit(line, _LAST_EXCEL_ROW, "rows in a sheet")
        check_limit(n_cells, _MOST_CELLS, "cells in a table")
        if any(cell.value is not None for cell in cells):
            check_limit(line, MAX_TABLE_ROWS, "rows in a table")
            rows.append((line, [_sheet_cell_text(cell) for cell in cells]))
    return rows


def _sheet_cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # An id shown as 001 is stored as 1, with a format of zeros.
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return "" if value is None else tidy(str(value))


def _records(header: list[str], rows: _Rows) -> tuple[list[str], dict[int, list[str]]]:
    check_limit(len(header), _MOST_COLUMNS, "columns in a table")
    named = [index for index, name in enumerate(header) if name]
    if twice := [key for key, count in Counter(column_key(header[index]) for index in named).items() if count > 1]:
        raise ValueError(f"it has the column {listing(twice)} twice. Rename one.")
    records: dict[int, list[str]] = {}
    rows = list(rows)
    check_limit(len(rows) * len(named), _MOST_CELLS, "cells in a table")
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {len(header)}. "
                "Put a value that holds the separator in quotation marks."
            )
        if cells != header:
            records[line] = [cells[index] if index < len(cells) else "" for index in named]
    return [header[index] for index in named], records


# This matches a number, a date or a file's name.
_VALUE = re.compile(r"[\d\s.,:/+-]+|.*\.[A-Za-z]\w{1,3}")


def _width(cells: Sequence[str]) -> int:
    return max(index for index, cell in enumerate(cells, 1) if cell)


def _holds_only_names(cells: Sequence[str]) -> bool:
    return not any(map(_VALUE.fullmatch, cells))


def _find_header(rows: Sequence[Sequence[str]], keys: Collection[str]) -> int | None:
    """Find the first row that has one of `keys` and is no title, or without keys the widest. No row is empty."""
    if not keys:
        return max(range(len(rows)), key=lambda index: _width(rows[index]), default=None)
    names = [{column_key(cell) for cell in cells} - {""} for cells in rows]

    def is_title(index: int) -> bool:
        """Say whether the row is a title, such as "File, export.csv", above a row that makes a better header."""
        own = names[index].intersection(keys)
        if len(rows[index]) == 1 and index + 1 < len(rows):  # It may be split at the wrong delimiter.
            below = re.split(r"[,;\t|]", rows[index + 1][0])
            if len(below) > 1 and _holds_only_names(below):
                return True
        for later in range(index + 1, len(rows)):
            if names[later] != names[index] and _holds_only_names(rows[later]):
                is_wider = _width(rows[later]) > _width(rows[index])
                if own & names[later] or (is_wider and not names[later].isdisjoint(keys)):
                    return True
                if is_wider and later == index + 1 and _width(rows[index]) <= 2:
                    return True
        return False

    with_key = (index for index, found in enumerate(names) if not found.isdisjoint(keys))
    return next((index for index in with_key if not is_title(index)), None)
