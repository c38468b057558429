"""Writing files that are whole or absent, and tables that a spreadsheet will not run."""

import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from fcml._support._replacing import replacing

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="")


def csv_line(cells: Iterable[object]) -> str:
    return ",".join(_csv_cell(cell) for cell in cells) + "\n"


def _csv_cell(cell: object) -> str:
    if not isinstance(cell, str):
        return "" if cell is None or cell != cell else str(cell)
    if _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        cell = f"'{cell}"
    # Semicolons and tabs are quoted too: some spreadsheets split on them.
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', cell) else cell


def table_text(table: pd.DataFrame) -> str:
    return "".join(map(csv_line, [table.columns, *table.itertuples(index=False, name=None)]))
