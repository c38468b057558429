"""Which of a table's first rows is its header, below any title."""

import re
from collections.abc import Collection, Sequence

from fcml._support._cells import column_key

# A number, a date or a file's name.
_VALUE = re.compile(r"[\d\s.,:/+-]+|.*\.[A-Za-z]\w{1,3}")


def _width(cells: Sequence[str]) -> int:
    return max(index for index, cell in enumerate(cells, 1) if cell)


def _holds_only_names(cells: Sequence[str]) -> bool:
    return not any(map(_VALUE.fullmatch, cells))


def find_header(rows: Sequence[Sequence[str]], keys: Collection[str]) -> int | None:
    """The first row with one of `keys` that is no title; without keys, the first of the widest. No row is empty."""
    if not keys:
        return max(range(len(rows)), key=lambda index: _width(rows[index]), default=None)
    names = [{column_key(cell) for cell in cells} - {""} for cells in rows]

    def is_title(index: int) -> bool:
        """As "File, export.csv" is, above a row that makes a better header."""
        own = names[index].intersection(keys)
        if len(rows[index]) == 1 and index + 1 < len(rows):  # perhaps split at the wrong delimiter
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

    return next(
        (index for index in range(len(rows)) if not names[index].isdisjoint(keys) and not is_title(index)), None
    )
