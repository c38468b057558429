"""The sheets of an xlsx workbook, read as they look on the screen."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any
from xml.etree import ElementTree

from fcml._support._checks import MAX_TABLE_BYTES, MAX_TABLE_CELLS, MAX_TABLE_ROWS, check_archive, check_limit
from fcml._support._errors import listing
from fcml._support._text import UNCOMPUTED, tidy

EXCEL_ROWS, EXCEL_COLUMNS = 2**20, 2**14
# A format such as 000, "sub-"00 or 00-000 spells an id. One that ends in text, such as 0 "years", gives a unit.
_FORMAT_OF_ID = re.compile(r'(?:"[^\W\d_][^"0]*"|(?:\\[^\W\d_])+|)(?:\\?[-_. ])?0+(?:(?:\\?-|\\\.|"[-._/]")0+)*')


@dataclass
class Sheet:
    """A sheet's filled rows by line number, less the hidden ones. `notes` say where that is not all there is to it."""

    name: str
    is_visible: bool
    rows: dict[int, list[str]]
    notes: list[str]


@dataclass
class _Layout:
    """What openpyxl does not tell of a sheet that it reads row by row. Rows and columns count from 1."""

    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[str] = field(default_factory=list)
    formulas: dict[str, str | None] = field(default_factory=dict)


def read_sheets(path: Path) -> list[Sheet]:
    import openpyxl

    try:
        check_archive(path, MAX_TABLE_BYTES)
        content = io.BytesIO(path.read_bytes())
        # openpyxl warns of styles, which do not matter here.
        with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(content) as archive:
            book, parts = openpyxl.load_workbook(content, read_only=True, data_only=True), _sheet_parts(archive)
            return [_as_shown(sheet, _layout(archive.open(parts[sheet.title]))) for sheet in book.worksheets]
    except ValueError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file.
        raise ValueError(f"it is not a readable .xlsx workbook ({error}). Save it again, or as CSV.") from error


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """Find the member of the archive that holds each sheet."""

    def links(part: PurePosixPath) -> list[tuple[dict[str, str], str]]:
        found = ElementTree.fromstring(archive.read(str(part.parent / "_rels" / f"{part.name}.rels")))
        return [(link.attrib, str(part.parent / link.attrib["Target"]).lstrip("/")) for link in found]

    book = next(part for link, part in links(PurePosixPath()) if link["Type"].endswith("/officeDocument"))
    by_id = {link["Id"]: part for link, part in links(PurePosixPath(book))}
    sheets = [each.attrib for each in ElementTree.fromstring(archive.read(book)).iterfind("{*}sheets/{*}sheet")]
    return {each["name"]: by_id.get(value, "") for each in sheets for key, value in each.items() if key.endswith("}id")}


def _layout(stream: IO[bytes]) -> _Layout:
    layout, line = _Layout(), 0
    for _, element in ElementTree.iterparse(stream):
        tag, is_hidden = element.tag.rpartition("}")[2], element.get("hidden") in ("1", "true")
        if tag == "row":
            line = int(element.get("r", line + 1))
            layout.hidden_rows.update([line] * is_hidden)
            element.clear()
        elif tag == "col" and is_hidden:
            layout.hidden_columns.append(range(int(element.attrib["min"]), int(element.attrib["max"]) + 1))
        elif tag == "mergeCell":
            layout.merged.append(element.attrib["ref"])
        elif tag == "f":
            element.tag = "formula"
        elif tag == "c" and element.find("formula") is not None and "r" in element.attrib:
            # The result of a formula may be an empty text.
            layout.formulas[element.attrib["r"]] = element.findtext("{*}v") or (
                "" if element.get("t") == "str" else None
            )
    return layout


def _as_shown(sheet: Any, layout: _Layout) -> Sheet:
    from openpyxl.utils import coordinate_to_tuple, get_column_letter

    rows, notes = _filled_rows(sheet), []
    # A program that writes formulas and cannot compute them stores no result, or 0 for all.
    are_zeros = set(layout.formulas.values()) == {"0"} and sheet.parent.calculation.fullCalcOnLoad
    if uncomputed := [address for address, result in layout.formulas.items() if result is None or are_zeros]:
        notes.append(
            f"has formulas without a value, which count as missing: {listing(uncomputed, 5)}. "
            "Open it in a spreadsheet and save it to have them computed."
        )
        for line, column in map(coordinate_to_tuple, uncomputed):
            _put(rows.setdefault(line, []), column, UNCOMPUTED)
    _fill_merged(rows, layout.merged)
    if hidden := sorted(layout.hidden_rows.intersection(rows)):
        notes.append(f"has hidden or filtered rows, which are left out: {listing(hidden, 30)}. Show them to use them.")
    if layout.hidden_columns:
        filled = sorted({column for cells in rows.values() for column, cell in enumerate(cells, 1) if cell})
        if letters := [get_column_letter(n) for n in filled if any(n in span for span in layout.hidden_columns)]:
            # One of them may say whose each row is, so they cannot be left out.
            notes.append(f"has hidden columns, which are read like the others: {listing(letters, 30)}.")
    shown = {line: rows[line] for line in sorted(rows) if line not in layout.hidden_rows}
    return Sheet(sheet.title, sheet.sheet_state == "visible", shown, notes)


def _filled_rows(sheet: Any) -> dict[int, list[str]]:
    sheet.reset_dimensions()
    rows, n_cells = {}, 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        # One cell at a far address makes openpyxl give all the empty ones before it.
        n_cells += len(cells)
        check_limit(line, EXCEL_ROWS, "rows in a sheet")
        check_limit(n_cells, MAX_TABLE_CELLS, "cells in a table")
        if any(cell.value is not None for cell in cells):
            rows[line] = [_cell_text(cell) for cell in cells]
            check_limit(len(rows), MAX_TABLE_ROWS, "rows in a table")
    return rows


def _fill_merged(rows: dict[int, list[str]], merged: list[str]) -> None:
    """Give the value of a merged cell to each row that it spans."""
    from openpyxl.utils import range_boundaries

    lines, n_cells = sorted(rows), 0
    for column, top, _, bottom in map(range_boundaries, merged):
        if column and top and bottom and column <= len(rows.get(top, ())):
            below = lines[bisect_left(lines, top + 1) : bisect_right(lines, bottom)]
            check_limit(n_cells := n_cells + len(below), MAX_TABLE_CELLS, "merged cells in a table")
            for line in below:
                _put(rows[line], column, rows[top][column - 1])


def _put(cells: list[str], column: int, text: str) -> None:
    cells += [""] * (column - len(cells))
    cells[column - 1] = text


def _cell_text(cell: Any) -> str:
    """Write a cell as its format shows it, where that spells an id. No format rounds a number."""
    value = cell.value
    if not isinstance(value, int | float) or isinstance(value, bool):
        return "" if value is None else tidy(str(value))
    form = cell.number_format
    if not float(value).is_integer():
        padded = f"{value:0{len(form)}.{len(form.partition('.')[2])}f}" if re.fullmatch(r"0+\.0+", form) else "nan"
        return padded if float(padded) == value else str(value)
    if value < 0 or not _FORMAT_OF_ID.fullmatch(form):
        return str(int(value))
    # The digits fill the zeros from the right, and the first zero takes all that remain.
    lead, *after = re.sub(r'["\\]', "", form).split("0")
    digits = str(int(value)).zfill(len(after))
    n_extra = len(digits) - len(after)
    return lead + digits[:n_extra] + "".join(map(str.__add__, digits[n_extra:], after))
