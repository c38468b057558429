"""Tables of people, as CSV, TSV or xlsx, read as text."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from fcml._support.limits import MAX_TABLE_BYTES, MAX_TABLE_ROWS, check_archive, check_limit
from fcml._support.messages import listing, suggestion
from fcml._support.text import GUESSED_ENCODING, decode, is_missing, spelling_key, tidy

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_HEADER_WITHIN = 50
_MOST_COLUMNS = 16_384
_NUMBER = re.compile(r"[+\-\u2212]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_SEXES = {"f": "F", "female": "F", "woman": "F", "m": "M", "male": "M", "man": "M"}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

_Rows: TypeAlias = Iterator[tuple[int, list[str]]]


class MissingColumnError(ValueError):
    """No row names the column that the table must have."""


def read_table(path: Path, keys: Collection[str], notes: list[str]) -> pd.DataFrame:
    """Cells as tidy text, indexed by line number. The header is the first row that holds one of `keys`."""
    header, records = read_records(path, keys, notes)
    return pd.DataFrame(list(records.values()), list(records), header, dtype=object)


def read_records(path: Path, keys: Collection[str], notes: list[str]) -> tuple[list[str], dict[int, list[str]]]:
    """What `read_table` gives, as plain lists."""
    try:
        check_limit(path.stat().st_size, MAX_TABLE_BYTES, "bytes in a table")
        is_workbook = path.suffix.lower() in (".xlsx", ".xlsm") or zipfile.is_zipfile(path)
        first_rows = []
        for rows in _sheets(path) if is_workbook else _text_readings(path, notes):
            filled = ((line, cells) for line, cells in rows if any(cells))
            for index, (_, cells) in enumerate(islice(filled, _HEADER_WITHIN)):
                if any(column_key(cell) in keys for cell in cells):
                    return _records(cells, filled)
                first_rows += [] if index else [cells]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path}: {error}") from error
    found = f"Its first row holds: {listing(sorted(first_rows, key=len)[-1])}." if first_rows else "It is empty."
    raise MissingColumnError(f"{path} has no column named {next(iter(keys))}. {found}"[:600])


def column_key(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", spelling_key(name))


def find_column(table: pd.DataFrame, *names: str) -> str | None:
    """The first of `names` that the table has, in any spelling."""
    by_key = {column_key(column): column for column in table.columns}
    return next(
        (name if name in table else by_key[column_key(name)] for name in names if column_key(name) in by_key), None
    )


def require_column(table: pd.DataFrame, name: str) -> str:
    if (column := find_column(table, name)) is None:
        raise ValueError(f"The cohort's table has no column {name!r}. {suggestion(name, table.columns)}")
    return column


def _text_readings(path: Path, notes: list[str]) -> Iterator[_Rows]:
    content = path.read_bytes()
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    text, guessed = decode(content)
    if guessed:
        notes.append(f"{path.name} {GUESSED_ENCODING}")
    check_limit(text.count("\n"), MAX_TABLE_ROWS, "rows in a table")
    # The delimiter that the text starts with most of is tried first, for tables whose key column stands alone.
    for delimiter in sorted(",;\t|", key=lambda mark: -text[:4096].count(mark)):
        yield _text_rows(text, delimiter)


def _text_rows(text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        # A quote that is never closed would swallow the people below it.
        if (
            any(cell.count("\n") and cell.count(delimiter) >= max(1, len(cells) - 1) for cell in cells[-1:])
            and text.count('"') % 2
        ):
            raise ValueError(f"a quotation mark before line {reader.line_num} is never closed.")
        if not (cells and cells[0].startswith("# ")):
            yield reader.line_num, [tidy(cell) for cell in cells]


def _sheets(path: Path) -> Iterator[_Rows]:
    import openpyxl

    try:
        check_archive(path, MAX_TABLE_BYTES)
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
            sheets = [_sheet_rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"]
    except ValueError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise ValueError(f"it is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from error
    yield from map(iter, sheets)


def _sheet_rows(sheet: Any) -> list[tuple[int, list[str]]]:
    sheet.reset_dimensions()
    rows = []
    for line, cells in enumerate(sheet.iter_rows(), 1):
        if any(cell.value is not None for cell in cells):
            check_limit(line, MAX_TABLE_ROWS, "rows in a table")
            rows.append((line, [_cell_text(cell) for cell in cells]))
    return rows


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and not isinstance(value, bool) and float(value).is_integer():
        # An id shown as 001 is stored as 1, with a format of zeros.
        return str(int(value)).zfill(len(cell.number_format) if set(cell.number_format) == {"0"} else 0)
    return "" if value is None else tidy(str(value))


def _records(header: list[str], rows: Iterable[tuple[int, list[str]]]) -> tuple[list[str], dict[int, list[str]]]:
    check_limit(len(header), _MOST_COLUMNS, "columns in a table")
    named = [index for index, name in enumerate(header) if name]
    if twice := [key for key, count in Counter(column_key(header[index]) for index in named).items() if count > 1]:
        raise ValueError(f"it has the column {listing(twice)} twice. Rename one.")
    records = {}
    for line, cells in rows:
        if any(cells[len(header) :]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {len(header)}. "
                "Put a value that holds the separator in quotation marks."
            )
        if cells != header:
            records[line] = [cells[index] if index < len(cells) else "" for index in named]
    return [header[index] for index in named], records


def as_number(cell: str) -> float | None:
    cell = unicodedata.normalize("NFKC", cell)
    return float(cell.replace(",", ".").replace("\u2212", "-")) if _NUMBER.fullmatch(cell) else None


def typed(column: pd.Series) -> pd.Series:
    """Numbers if every cell that is filled in is one, and otherwise text; missing cells become NaN."""
    cells = column.mask(column.map(is_missing))
    filled = cells.dropna()
    with_comma = [cell for cell in filled if "," in cell]
    ambiguous = with_comma and all(map(_THOUSANDS.fullmatch, with_comma))
    if ambiguous or any(as_number(cell) is None or re.match(r"0\d+$", cell) for cell in filled):
        return cells
    return cells.map(as_number, na_action="ignore").astype(float)


def as_covariate(column: pd.Series, subjects: pd.Series) -> pd.Series:
    """A typed column as numbers or as categories, refusing one that is a mix of both."""
    if column.dtype.kind == "f":
        return column
    filled = column.dropna()
    numbers = filled.map(as_number)
    odd = filled[numbers.isna() | filled.map(lambda cell: bool(_THOUSANDS.fullmatch(cell)))]
    if len(filled) and odd.empty:
        return numbers.reindex(column.index).astype(float)
    if numbers.notna().mean() > 0.5 or (filled.str.match(r"\d").all() and filled.nunique() > 10):
        cases = listing((f"{subjects[row]} has {cell!r}" for row, cell in odd.items()), 5)
        raise ValueError(f"The column {column.name} holds numbers, but {cases}. Write a plain number, or n/a.")
    if set(filled.map(label_key)) <= set(_SEXES):
        return column.map(lambda cell: _SEXES[label_key(cell)], na_action="ignore")
    return merge_spellings(column)[0]


def merge_spellings(column: pd.Series) -> tuple[pd.Series, list[str]]:
    """Each text in its commonest spelling, and a description of each merge."""
    spellings: dict[str, list[str]] = {}
    counts = column.value_counts()
    for text in sorted(counts.index, key=lambda text: (-counts[text], text)):
        spellings.setdefault(label_key(text), []).append(text)
    merges = [f"{listing(map(repr, same[1:]))} as {same[0]!r}" for same in spellings.values() if len(same) > 1]
    return column.map(lambda text: spellings[label_key(text)][0], na_action="ignore"), merges


def label_key(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", spelling_key(text).removesuffix("."))
