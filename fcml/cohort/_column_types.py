"""Columns of text as numbers or categories."""

import re

import pandas as pd

from fcml._support import as_number, is_missing, label_key, listing, merge_spellings

_SEXES = {"f": "F", "female": "F", "woman": "F", "m": "M", "male": "M", "man": "M"}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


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
