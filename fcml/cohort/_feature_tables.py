"""A table whose rows hold features, in place of the names of files."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from fcml._support import (
    TABLE_SUFFIXES,
    GivenTable,
    MissingColumnError,
    cell_text,
    column_key,
    counted,
    find_column,
    listing,
    read_table,
    with_named_index,
)
from fcml.cohort._feature_columns import OWN_NAME, as_numbers, feature_names, is_a_measure
from fcml.cohort._given import CohortSource, ReadCohort
from fcml.cohort._listed import ListedCohort
from fcml.cohort._manifest import list_cohort
from fcml.cohort._settings import CohortSettings
from fcml.cohort._sources import FILE_KEYS
from fcml.readers import ReadSettings

_WIDE = 1000


@dataclass(frozen=True)
class FeatureTable:
    """`values` has a row for each row of `listed.table`."""

    listed: ListedCohort
    values: pd.DataFrame


def read_feature_table(
    sources: Sequence[CohortSource], settings: CohortSettings, read: ReadSettings, needed: Sequence[str]
) -> FeatureTable | None:
    """None unless the sources are one table that has no column of files. `needed` are the recipe's covariates."""
    notes: list[str] = []
    if len(sources) > 1 or (table := _read(source := sources[0], settings, notes)) is None:
        if settings.feature_columns:
            raise ValueError("--feature-columns goes with one table of features, which has no column of files.")
        return None
    roles = [*settings.named_columns, *needed]
    names = feature_names(table, settings.feature_columns, roles, notes)
    if not names:
        return None
    lines = [f"line {line}" for line in table.index]
    # Features that were not chosen say nothing about people, and there can be thousands.
    rest, taken = table.drop(columns=names), set(map(column_key, roles))
    kept = [name for name in rest if column_key(name) in taken or not is_a_measure(rest[name])]
    described = rest[kept].reset_index(drop=True).assign(file=lines)
    listed = list_cohort([GivenTable(described, str(source))], settings, read, row_noun="row")
    listed.notes[:0] = notes
    values = as_numbers(table[names].set_axis(lines).loc[listed.table["file"]]).set_axis(listed.table.index)
    _check_complete(listed, values, table[names].set_axis(lines), read.skip_unusable)
    return FeatureTable(listed, values.loc[listed.table.index])


def _read(source: CohortSource, settings: CohortSettings, notes: list[str]) -> pd.DataFrame | None:
    if settings.files or settings.file_column or isinstance(source, ReadCohort):
        return None
    if isinstance(source, GivenTable):
        table = with_named_index(source.frame).rename(columns=str)
        table = table.set_axis(range(2, len(table) + 2))
    elif not source.is_file() or source.suffix.lower() not in TABLE_SUFFIXES:
        return None
    elif (wide := _read_wide(source)) is not None:
        table = wide
    else:
        try:
            read_table(source, FILE_KEYS, [])
            return None
        except MissingColumnError:
            table = _read_by_role(source, settings, notes)
    if len(twice := table.columns[table.columns.duplicated()]):
        raise ValueError(f"{source} has the column {listing(twice)} twice. Rename one.")
    files = find_column(table, *FILE_KEYS)
    # Beside fcml's own features, the names of the files only say where those came from.
    if files is not None and not (settings.feature_columns or any(map(OWN_NAME.fullmatch, table.columns))):
        return None
    return table if files is None else table.drop(columns=files)


def _read_by_role(path: Path, settings: CohortSettings, notes: list[str]) -> pd.DataFrame:
    try:
        return read_table(path, [column_key(name) for name in settings.named_columns], notes)
    except MissingColumnError:  # the column is named later, with a suggestion
        return read_table(path, (), notes)


def _read_wide(path: Path) -> pd.DataFrame | None:
    """Plain CSV with more columns than a table of people has, read without holding each cell as text."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            header = next(csv.reader(stream), [])
        if len(header) < _WIDE or len(set(header)) < len(header):
            return None
        top = pd.read_csv(path, nrows=20, dtype=str, keep_default_na=False)
        as_text = {name: str for name, cells in top.items() if not cells.str.contains(r"^-?\d+\.\d*[1-9]").any()}
        table = pd.read_csv(path, dtype=as_text, keep_default_na=False, low_memory=False)
    except (UnicodeDecodeError, csv.Error, pd.errors.ParserError):
        return None
    return table.set_axis(range(2, len(table) + 2)) if table.index.equals(pd.RangeIndex(len(table))) else None


def _check_complete(listed: ListedCohort, values: pd.DataFrame, cells: pd.DataFrame, skip: bool) -> None:
    lacking = ~np.isfinite(values)
    reasons = {}
    for row in values.index[lacking.any(axis=1)]:
        columns = values.columns[lacking.loc[row]]
        found = cell_text(cells.at[listed.table.at[row, "file"], columns[0]])
        reasons[row] = f"no number in {listing(columns, 3)}" + (f" ({found!r})" if found else "")
    if reasons and (not skip or len(reasons) == len(values)):
        cases = listing((f"{listed.table.at[row, 'subject']} has {why}" for row, why in reasons.items()), 10)
        raise ValueError(
            f"Features are missing in {counted(len(reasons), 'row')}: {cases}. Fill them in, choose other "
            "columns with --feature-columns, or go on without these rows with --skip-unusable."
        )
    if reasons:
        listed.exclude_unusable(pd.Series(reasons))
