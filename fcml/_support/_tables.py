"""Tables in CSV, TSV or xlsx files, or in a DataFrame, read as text."""

import csv
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from fcml._support._checks import MAX_TABLE_BYTES, MAX_TABLE_CELLS, MAX_TABLE_ROWS, check_limit
from fcml._support._errors import MissingColumnError, listing
from fcml._support._text import GUESSED_ENCODING, column_key, decode, tidy
from fcml._support._workbooks import read_sheets

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_HEADER_WITHIN = 50
_DELIMITERS = ",;\t|"
_TOO_LARGE = "From Python, a DataFrame can be larger."
# Most cells of a large table are plain numbers, which need no tidying and head no column.
_is_plain_number = re.compile(r"[0-9.,+-][0-9.,e+-]*").fullmatch

# Each row comes with its line number.
_Rows: TypeAlias = Iterable[tuple[int, list[str]]]


class _Reading(NamedTuple):
    """One way to read a file's rows, with the notes that are due if it is taken. `n_rows` counts against the limit."""

    rows: _Rows
    n_rows: int = 0
    notes: Sequence[str] = ()
    allows_row_names: bool = False


@dataclass(frozen=True, eq=False)
class GivenTable:
    """A DataFrame stands in for a table's file. The files that it names are relative to the working folder."""

    frame: pd.DataFrame
    name: str = "the DataFrame"
    parent: ClassVar[Path] = Path()

    def __str__(self) -> str:
        return self.name


def cell_text(value: object) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    # One missing cell turns a column of whole numbers, such as ids, into floats.
    return str(int(value)) if isinstance(value, float | np.floating) and value.is_integer() else tidy(str(value))


def is_unnamed(heading: str) -> bool:
    """Recognise a blank heading, also as pandas, R and `read_table` fill it in."""
    return bool(re.fullmatch(r"|unnamed:? ?\d+|\.\.\.\d+", heading, re.IGNORECASE))


def read_table(path: Path | GivenTable, keys: Collection[str], notes: list[str]) -> pd.DataFrame:
    """Read the cells as tidy text, indexed by line number. The header holds one of `keys`, if any are given.

    A column with a blank heading may hold ids. It is called "Unnamed: 0", by its place, unless it is empty or only
    numbers the rows.
    """
    header, records = _read(path, keys, notes)
    cells = np.array(list(records.values()), object).reshape(len(records), len(header))
    return _with_headings(pd.DataFrame(cells, list(records), header, dtype=object, copy=False))


def read_cells(path: Path | GivenTable, keys: Collection[str], notes: list[str]) -> pd.DataFrame:
    """Read a table as `read_table` does, except that the cells of a DataFrame stay as they are."""
    if isinstance(path, Path):
        return read_table(path, keys, notes)
    frame = _with_index(path.frame)
    header = [cell_text(name) for name in frame.columns]
    try:
        _check_header(header)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    return _with_headings(frame.set_axis(header, axis=1))


def read_records(
    path: Path | GivenTable, keys: Collection[str], notes: list[str], edit: Callable[[str], str] = str
) -> tuple[list[str], dict[int, list[str]]]:
    """Read the columns that have a heading as `read_table` does, into the header and the cells of each line.

    The text of a CSV first goes through `edit`.
    """
    header, records = _read(path, keys, notes, edit)
    named = [index for index, name in enumerate(header) if name]
    return [header[index] for index in named], {line: [cells[i] for i in named] for line, cells in records.items()}


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Lay a frame out as saving it would: with its index in front, unless a column repeats it, and line numbers."""
    table = frame.reset_index(drop=True)
    levels = [
        pd.Series(frame.index.get_level_values(level), name="" if name is None else name)
        for level, name in enumerate(frame.index.names)
        if name is None or name not in frame
    ]
    table = pd.concat([*levels, table], axis=1).set_axis(range(2, len(frame) + 2))
    # A row that holds nothing but its place in the index is empty.
    return table if any(frame.index.names) else table[frame.notna().any(axis=1).to_numpy()]


def _with_headings(table: pd.DataFrame) -> pd.DataFrame:
    def is_idle(place: int) -> bool:
        cells = [text for cell in table.iloc[:, place] if (text := cell_text(cell))]
        numbers = {int(cell) for cell in cells if re.fullmatch(r"0|[1-9][0-9]{0,6}", cell)}
        return len(numbers) == len(cells) and min(numbers, default=0) <= len(cells)

    kept = [place for place, name in enumerate(table.columns) if not (is_unnamed(name) and is_idle(place))]
    header, taken = table.columns.tolist(), set(table.columns)
    for place in (place for place in kept if not header[place]):
        header[place] = next(
            name for n in range(place, place + len(taken) + 1) if (name := f"Unnamed: {n}") not in taken
        )
        taken.add(header[place])
    return table.set_axis(header, axis=1).iloc[:, kept]


def _read(
    path: Path | GivenTable, keys: Collection[str], notes: list[str], edit: Callable[[str], str] = str
) -> tuple[list[str], dict[int, list[str]]]:
    first_rows: list[list[str]] = []
    try:
        for reading in _readings(path, edit):
            filled = ((line, cells) for line, cells in reading.rows if any(cells))
            try:
                top = list(islice(filled, _HEADER_WITHIN))
            except csv.Error:
                if first_rows:  # At the wrong delimiter, a long line is one cell that is too long.
                    continue
                raise
            n_columns = max((len(cells) for _, cells in top), default=0)
            check_limit(reading.n_rows * n_columns, MAX_TABLE_CELLS, "cells in a table", _TOO_LARGE)
            if (index := _find_header([cells for _, cells in top], keys)) is None:
                first_rows += [cells for _, cells in top[:1]]
                continue
            header, said = top[index][1], list(reading.notes)
            _check_header(header)
            records = {line: cells for line, cells in chain(top[index + 1 :], filled) if cells != header}
            if reading.allows_row_names and _has_row_names(header, records.values()):
                header = ["", *header]
                said.append("has a header that is one cell short, so its first column is read as R's row names.")
            _fit_to(header, records)
            notes += [f"{path.name} {note}" for note in said]
            return header, records
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}).") from error
    except csv.Error as error:
        raise ValueError(f"{path}: {error}. Look for a quotation mark that is never closed.") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
    found = f"Its first row holds: {listing(sorted(first_rows, key=len)[-1])}." if first_rows else "It is empty."
    raise MissingColumnError(f"{path} has no column named {next(iter(keys), 'subject')}. {found}"[:500])


def _readings(path: Path | GivenTable, edit: Callable[[str], str]) -> Iterable[_Reading]:
    """Give each way to read the rows: one for each sheet of a workbook, or for each delimiter of a text."""
    if isinstance(path, GivenTable):
        frame = _with_index(path.frame)
        rows = ([cell_text(cell) for cell in row] for row in (frame.columns, *frame.to_numpy(object)))
        return [_Reading(zip([1, *frame.index], rows, strict=True))]
    check_limit(path.stat().st_size, MAX_TABLE_BYTES, "bytes in a table", _TOO_LARGE)
    is_workbook = path.suffix.lower() in (".xlsx", ".xlsm") or zipfile.is_zipfile(path)
    return _sheet_readings(path) if is_workbook else _text_readings(path, edit)


def _sheet_readings(path: Path) -> Iterator[_Reading]:
    sheets = [sheet for sheet in read_sheets(path) if sheet.rows]
    for sheet in (sheet for sheet in sheets if sheet.is_visible):
        others = [repr(each.name) + " (hidden)" * (not each.is_visible) for each in sheets if each is not sheet]
        # Another sheet may hold more people, but as well a copy, another visit or another measure.
        left = (
            f"is read from the sheet {sheet.name!r} alone, and not from {listing(others)}. "
            "If people are listed there too, put all on one sheet, or give each sheet as a file of its own."
        )
        yield _Reading(sheet.rows.items(), len(sheet.rows), [left] * bool(others) + sheet.notes)


def _text_readings(path: Path, edit: Callable[[str], str]) -> Iterator[_Reading]:
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    text, guessed = decode(content)
    del content
    check_limit(text.count("\n"), MAX_TABLE_ROWS, "rows in a table")
    n_rows = sum(1 for _ in re.finditer(r"[^\s,;|].*", text))
    # The delimiter that the text starts with most of is tried first, for tables whose key column stands alone.
    delimiters = sorted(_DELIMITERS, key=lambda mark: -text[:4096].count(mark))
    # Unless told otherwise, R's write.table separates cells by spaces.
    if re.match(r'"[^"\n]*" "', text):
        delimiters.insert(0, " ")
    elif not any(mark in text for mark in _DELIMITERS):
        delimiters.append(" ")
    for delimiter in delimiters:
        # Among bare commas, one cell too many in each row may as well come from decimal commas.
        allows_row_names = delimiter != "," or text.startswith('"')
        yield _Reading(_text_rows(edit(text), delimiter), n_rows, [GUESSED_ENCODING] * guessed, allows_row_names)


def _text_rows(text: str, delimiter: str) -> _Rows:
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        last = cells[-1] if cells else ""
        # A quote that is never closed would swallow the people below it.
        if "\n" in last and last.count(delimiter) >= max(1, len(cells) - 1) and text.count('"') % 2:
            raise ValueError(f"a quotation mark before line {reader.line_num} is never closed.")
        if not (cells and cells[0].startswith("# ")):
            yield reader.line_num, [cell if _is_plain_number(cell) else tidy(cell) for cell in cells]


def _check_header(header: Sequence[str]) -> None:
    if twice := [key for key, count in Counter(column_key(name) for name in header if name).items() if count > 1]:
        raise ValueError(f"it has the column {listing(twice)} twice. Rename one.")


def _has_row_names(header: Sequence[str], rows: Collection[Sequence[str]]) -> bool:
    """Say whether each row starts with a name of its own, for which the header has no cell."""
    are_longer = all(len(cells) == len(header) + 1 for cells in rows) and any(cells[-1] for cells in rows)
    return are_longer and len({cells[0] for cells in rows} - {""}) == len(rows) > 1


def _fit_to(header: list[str], records: dict[int, list[str]]) -> None:
    for line, cells in records.items():
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {len(header)}. Put a value that holds the "
                "separator in quotation marks, and give each column a heading, also one of row names."
            )
        cells[len(header) :] = [""] * (len(header) - len(cells))


# This matches a number, a date or a file's name.
_VALUE = re.compile(r"[\d\s.,:/+-]+|.*\.[A-Za-z]\w{1,3}")


def _width(cells: Sequence[str]) -> int:
    return max(index for index, cell in enumerate(cells, 1) if cell)


def _holds_only_names(cells: Sequence[str]) -> bool:
    return not any(map(_VALUE.fullmatch, cells))


def _find_header(rows: Sequence[Sequence[str]], keys: Collection[str]) -> int | None:
    """Find the first row that has one of `keys` and is no title, or without keys the widest. No row is empty."""
    if not keys:
        widest = max(range(len(rows)), key=lambda index: _width(rows[index]), default=None)
        is_below_header = widest == 1 and _has_row_names(rows[0], rows[1:]) and not _holds_only_names(rows[1])
        return 0 if is_below_header else widest
    names = [
        {column_key(cell) for cell in cells if cell in keys or not _is_plain_number(cell)} - {""} for cells in rows
    ]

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
