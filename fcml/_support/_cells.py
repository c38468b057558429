"""Names of columns, numbers and labels, however they are spelt."""

import re
import unicodedata
from collections.abc import Callable

import pandas as pd

from fcml._support._errors import MissingColumnError
from fcml._support._messages import listing, quoted, suggestion
from fcml._support._text import spelling_key

SEXES = {"f": "F", "female": "F", "woman": "F", "m": "M", "male": "M", "man": "M"}
_NUMBER = re.compile(r"[+\-\u2212]?(\d+([.,]\d*)?|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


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
        raise MissingColumnError(f"The cohort's table has no column {quoted(name)}. {suggestion(name, table.columns)}")
    return column


def as_number(cell: str) -> float | None:
    cell = unicodedata.normalize("NFKC", cell)
    return float(cell.replace(",", ".").replace("\u2212", "-")) if _NUMBER.fullmatch(cell) else None


def label_key(text: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", spelling_key(text).removesuffix("."))


def category_key(text: str) -> str:
    """Equal for two spellings of one site or sex, such as 1, 01 and 1.0."""
    key = label_key(text)
    return SEXES.get(key, key.lstrip("0") if key.isdecimal() else key)


def merge_spellings(column: pd.Series, key: Callable[[str], str] = label_key) -> tuple[pd.Series, list[str]]:
    """Each text in its commonest spelling, and a description of each merge."""
    spellings: dict[str, list[str]] = {}
    counts = column.value_counts()
    for text in sorted(counts.index, key=lambda text: (-counts[text], text)):
        spellings.setdefault(key(text), []).append(text)
    merges = [f"{listing(map(quoted, same[1:]))} as {quoted(same[0])}" for same in spellings.values() if len(same) > 1]
    return column.map({text: same[0] for same in spellings.values() for text in same}.get, na_action="ignore"), merges
