"""Which columns of a table are features, and their values."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np
import pandas as pd

from fcml._support import (
    as_number,
    cell_text,
    column_key,
    counted,
    is_missing,
    listing,
    names_a_site,
    suggestion,
)
from fcml.cohort._from_columns import is_demographic
from fcml.cohort._ids import may_name_people

OWN_NAME = re.compile(r"[a-z]\w*:\S.*")
_BOOKKEEPING = re.compile(r"session|visit|run|task|trial|epoch|segment|index|row|fold|unnamed:?_?\d*|level_\d")
_DATE = re.compile(r"(.*_)?(date|year|birth|dob|timestamp)(_.*)?")
_CLINICAL = re.compile(r"(.*_)?(mmse|moca|cdr|adas|gds|updrs|education|apoe4?)(_.*|\d*)")


def feature_names(table: pd.DataFrame, patterns: Sequence[str], roles: Sequence[str], notes: list[str]) -> list[str]:
    """Those asked for; or else those named as fcml names them; or else the numbers that have no other role."""
    taken = {column_key(name) for name in roles}
    free = [name for name in table if column_key(name) not in taken]
    for pattern in patterns:
        if not any(name == pattern or fnmatchcase(name, pattern) for name in free):
            raise ValueError(f"--feature-columns {pattern} matches no column. {suggestion(pattern, free)}")
    if patterns:
        names = [name for name in free if any(name == each or fnmatchcase(name, each) for each in patterns)]
    else:
        names = [name for name in free if OWN_NAME.fullmatch(name)]
        # One colon among other people's names is no sign that fcml wrote the table.
        if len(names) == 1 and names[0].count(":") == 1:
            names = []
        names = names or [name for name in free if _is_a_measure(table[name])]
    chosen = set(names)
    others = [name for name in free if name not in chosen and not _says_who(name, table[name])]
    notes.append(f"The features are {counted(len(names), 'column')} of the table: {listing(names, 8)}.")
    if others and not patterns:
        notes.append(f"Not taken as features: {listing(others, 30)}. To choose the columns, give --feature-columns.")
    return names


def _says_who(name: str, column: pd.Series) -> bool:
    """Text that nobody would take for a feature. Any other column that is left out has to be named."""
    return not _holds_numbers(column) and (may_name_people(name) or is_demographic(name) or name == "simulated")


def _is_a_measure(column: pd.Series) -> bool:
    return _holds_numbers(column) and not _describes(column)


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "fiub":
        return bool(column.notna().any())
    cells = [text for cell in column if not is_missing(text := cell_text(cell))]
    return 2 * sum(as_number(cell) is not None for cell in cells) > len(cells)


def _describes(column: pd.Series) -> bool:
    """An id, a row's number or a clinical score can give the label away, and is no feature of the EEG."""
    name, key = str(column.name), column_key(str(column.name))
    if (
        is_demographic(name)
        or names_a_site(name)
        or any(kind.fullmatch(key) for kind in (_BOOKKEEPING, _DATE, _CLINICAL))
    ):
        return True
    numbers = as_numbers(column.to_frame()).iloc[:, 0].dropna()
    if (numbers % 1 != 0).any():
        return False
    return may_name_people(name) or (len(numbers) > 5 and bool((numbers.diff().iloc[1:] == 1).all()))


def as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    values = np.empty(table.shape)
    for place, (_, column) in enumerate(table.items()):
        is_typed = column.dtype.kind in "fiub"
        cells = column if is_typed else pd.Series([as_number(cell_text(cell)) for cell in column], dtype=float)
        values[:, place] = cells.to_numpy(float, na_value=np.nan)
    return pd.DataFrame(values, table.index, table.columns, copy=False)
