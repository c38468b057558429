"""The columns of a cohort's table: their usual names, and whether their text means numbers or categories."""

import re

import numpy as np
import pandas as pd

from fcml._support import (
    SEXES,
    as_number,
    column_key,
    is_missing,
    label_key,
    listing,
    merge_spellings,
    names_a_site,
    quoted,
)

STANDARD_IDS = ("subject", "participant_id", "subject_id")
AGE = re.compile(r"age([_(\[].*)?")
SEX = re.compile(r"(sex|gender)([_(\[].*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MOST_CODES = 5
_MOST_RANGES = 10


def is_demographic(name: str) -> bool:
    return any(pattern.fullmatch(column_key(name)) for pattern in (AGE, SEX))


def is_filled(column: pd.Series) -> pd.Series:
    """Mark the cells of text that hold a value, as opposed to nothing or a word such as "n/a"."""
    return ~column.map(is_missing).astype(bool)


def filled_cells(column: pd.Series) -> pd.Series:
    return column[is_filled(column)]


def groups_with_several(values: pd.Series, groups: pd.Series) -> list[str]:
    """List, in sorted order, the groups whose rows do not all have the same value."""
    counts = values.groupby(groups).nunique()
    return counts.index[counts > 1].tolist()


def typed(column: pd.Series) -> pd.Series:
    """Convert a column of text to numbers if every filled cell is one. Missing cells become NaN either way."""
    cells = column.where(is_filled(column))
    filled = cells.dropna()
    with_comma = [cell for cell in filled if "," in cell]
    ambiguous = with_comma and all(map(_THOUSANDS.fullmatch, with_comma))
    if ambiguous or any(as_number(cell) is None or re.match(r"0\d+$", cell) for cell in filled):
        return cells
    return cells.map(as_number, na_action="ignore").astype(float)


def as_covariate(column: pd.Series, persons: pd.Series, notes: list[str] | None) -> pd.Series:
    """Turn a `typed` column into numbers, through `numbers_in`, if it mostly holds them, or else into categories."""
    if column.dtype.kind == "f":
        return column
    filled = column.dropna()
    are_mostly_numbers = filled.map(as_number).notna().mean() > 0.5
    if are_mostly_numbers or (len(filled) and filled.str.match(r"\d").all() and filled.nunique() > _MOST_RANGES):
        return numbers_in(column, persons, notes)
    if set(filled.map(label_key)) <= set(SEXES):
        return column.map(lambda cell: SEXES[label_key(cell)], na_action="ignore")
    return merge_spellings(column)[0]


def holds_measurements(column: pd.Series) -> bool:
    """Say whether a DataFrame's column of text holds measurements, such as ages, and not numbered categories."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype) or names_a_site(str(column.name)):
        return False
    numbers = pd.Series([as_number(str(cell)) for cell in column.dropna()], dtype=float)
    is_spoilt = numbers.hasnans and numbers.nunique() > _MOST_CODES
    return numbers.notna().mean() > 0.5 and (is_spoilt or bool(AGE.fullmatch(column_key(str(column.name)))))


def numbers_in(column: pd.Series, persons: pd.Series, notes: list[str] | None) -> pd.Series:
    """Convert a column to numbers. A cell such as "90+" is missing, with a note, or is an error if `notes` is None."""
    cells = {row: text for row, cell in column.dropna().items() if not is_missing(text := str(cell).strip())}
    numbers = {row: None if _THOUSANDS.fullmatch(text) else as_number(text) for row, text in cells.items()}
    if odd := dict.fromkeys(
        f"{persons[row]} has {quoted(cells[row])}" for row, number in numbers.items() if number is None
    ):
        problem = f"The column {column.name} holds numbers, but {listing(odd)}."
        if notes is None:
            raise ValueError(f"{problem} Write a plain number.")
        notes.append(f"{problem} Such a cell counts as missing: write a plain number to have it used.")
    return pd.Series(numbers, dtype=np.float64, name=column.name).reindex(column.index)
