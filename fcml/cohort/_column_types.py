"""Columns of text as numbers or categories."""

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

AGE = re.compile(r"age([_(\[].*)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MOST_CODES = 5
_MOST_RANGES = 10


def typed(column: pd.Series) -> pd.Series:
    """Numbers if every cell that is filled in is one, and otherwise text; missing cells become NaN."""
    cells = column.mask(column.map(is_missing))
    filled = cells.dropna()
    with_comma = [cell for cell in filled if "," in cell]
    ambiguous = with_comma and all(map(_THOUSANDS.fullmatch, with_comma))
    if ambiguous or any(as_number(cell) is None or re.match(r"0\d+$", cell) for cell in filled):
        return cells
    return cells.map(as_number, na_action="ignore").astype(float)


def as_covariate(column: pd.Series, persons: pd.Series, notes: list[str] | None) -> pd.Series:
    """A typed column as numbers or as categories. `notes` is as for `numbers_in`."""
    if column.dtype.kind == "f":
        return column
    filled = column.dropna()
    if filled.map(as_number).notna().mean() > 0.5:
        return numbers_in(column, persons, notes)
    if len(filled) and filled.str.match(r"\d").all() and filled.nunique() > _MOST_RANGES:
        return numbers_in(column, persons, notes)
    if set(filled.map(label_key)) <= set(SEXES):
        return column.map(lambda cell: SEXES[label_key(cell)], na_action="ignore")
    return merge_spellings(column)[0]


def holds_measurements(column: pd.Series) -> bool:
    """Whether a DataFrame's column of text is one of numbers, such as ages, rather than of numbered categories."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype) or names_a_site(str(column.name)):
        return False
    numbers = pd.Series([as_number(str(cell)) for cell in column.dropna()], dtype=float)
    is_spoilt = numbers.hasnans and numbers.nunique() > _MOST_CODES
    return numbers.notna().mean() > 0.5 and (is_spoilt or bool(AGE.fullmatch(column_key(str(column.name)))))


def numbers_in(column: pd.Series, persons: pd.Series, notes: list[str] | None) -> pd.Series:
    """A cell that is no plain number, such as "90+", is missing, with a note; or without `notes`, an error."""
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
