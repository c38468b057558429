"""Tables whose rows hold features in place of the names of files, and which of their columns the features are."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from fcml._support import (
    TABLE_SUFFIXES,
    GivenTable,
    MissingColumnError,
    as_number,
    cell_text,
    column_key,
    counted,
    find_column,
    is_missing,
    listing,
    names_a_site,
    read_table,
    suggestion,
    with_named_index,
)
from fcml.cohort._cohort_settings import CohortSettings
from fcml.cohort._columns import is_demographic
from fcml.cohort._ids import may_name_people
from fcml.cohort._listed import ListedCohort
from fcml.cohort._manifest import list_cohort
from fcml.cohort._sources import FILE_KEYS, CohortAsTable, CohortSource
from fcml.readers import ReadSettings

# fcml names its own features with colons, as in power:theta:Pz.
_FCML_FEATURE = re.compile(r"[a-z]\w*:\S.*")
_BOOKKEEPING = re.compile(r"session|visit|run|task|trial|epoch|segment|index|row|fold|unnamed:?_?\d*|level_\d")
_DATE = re.compile(r"(.*_)?(date|year|birth|dob|timestamp)(_.*)?")
_CLINICAL = re.compile(r"(.*_)?(mmse|moca|cdr|adas|gds|updrs|education|apoe4?)(_.*|\d*)")
_FEWEST_IN_WIDE_TABLE = 1000


@dataclass(frozen=True)
class FeatureTable:
    """A cohort that was given as features. `values` has a row for each row of `listed.table`."""

    listed: ListedCohort
    values: pd.DataFrame


def read_feature_table(
    sources: Sequence[CohortSource], settings: CohortSettings, read: ReadSettings, needed: Sequence[str]
) -> FeatureTable | None:
    """Read one table with no column of files, or give None. The recipe's `needed` covariates are no features."""
    notes: list[str] = []
    if len(sources) > 1 or (table := _read_if_features(source := sources[0], settings, notes)) is None:
        if settings.feature_columns:
            raise ValueError("--feature-columns goes with one table of features, which has no column of files.")
        return None
    roles = [*settings.named_columns, *needed]
    names = _feature_names(table, settings.feature_columns, roles, notes)
    if not names:
        return None
    lines = [f"line {line}" for line in table.index]
    # Features that were not chosen say nothing about people, and there can be thousands.
    rest, taken = table.drop(columns=names), set(map(column_key, roles))
    kept = [name for name in rest if column_key(name) in taken or not _is_a_measure(rest[name])]
    described = rest[kept].reset_index(drop=True).assign(file=lines)
    listed = list_cohort([GivenTable(described, str(source))], settings, read, row_noun="row")
    listed.notes[:0] = notes
    cells = table[names].set_axis(lines)
    values = _as_numbers(cells.loc[listed.table["file"]]).set_axis(listed.table.index)
    _check_complete(listed, values, cells, read.skip_unusable)
    return FeatureTable(listed, values.loc[listed.table.index])


def _read_if_features(source: CohortSource, settings: CohortSettings, notes: list[str]) -> pd.DataFrame | None:
    if settings.files or settings.file_column or isinstance(source, CohortAsTable):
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
    if files is not None and not (settings.feature_columns or any(map(_FCML_FEATURE.fullmatch, table.columns))):
        return None
    return table if files is None else table.drop(columns=files)


def _read_by_role(path: Path, settings: CohortSettings, notes: list[str]) -> pd.DataFrame:
    try:
        return read_table(path, [column_key(name) for name in settings.named_columns], notes)
    except MissingColumnError:  # A later error names the missing column, with a suggestion.
        return read_table(path, (), notes)


def _read_wide(path: Path) -> pd.DataFrame | None:
    """Read a very wide, plain CSV file without holding each cell as text. Give None for any other table."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            header = next(csv.reader(stream), [])
        if len(header) < _FEWEST_IN_WIDE_TABLE or len(set(header)) < len(header):
            return None
        top = pd.read_csv(path, nrows=20, dtype=str, keep_default_na=False)
        as_text = {name: str for name, cells in top.items() if not cells.str.contains(r"^-?\d+\.\d*[1-9]").any()}
        table = pd.read_csv(path, dtype=as_text, keep_default_na=False, low_memory=False)
    except (UnicodeDecodeError, csv.Error, pd.errors.ParserError):
        return None
    return table.set_axis(range(2, len(table) + 2)) if table.index.equals(pd.RangeIndex(len(table))) else None


def _feature_names(table: pd.DataFrame, patterns: Sequence[str], roles: Sequence[str], notes: list[str]) -> list[str]:
    """Choose the columns asked for, or else those with fcml's own names, or else the numbers with no other role."""
    taken = {column_key(name) for name in roles}
    free = [name for name in table if column_key(name) not in taken]
    for pattern in patterns:
        if not any(name == pattern or fnmatchcase(name, pattern) for name in free):
            raise ValueError(f"--feature-columns {pattern} matches no column. {suggestion(pattern, free)}")
    if patterns:
        names = [name for name in free if any(name == each or fnmatchcase(name, each) for each in patterns)]
    else:
        names = [name for name in free if _FCML_FEATURE.fullmatch(name)]
        # One colon among other people's names is no sign that fcml wrote the table.
        if len(names) == 1 and names[0].count(":") == 1:
            names = []
        names = names or [name for name in free if _is_a_measure(table[name])]
    chosen = set(names)
    others = [name for name in free if name not in chosen and not _is_text_about_people(name, table[name])]
    notes.append(f"The features are {counted(len(names), 'column')} of the table: {listing(names, 8)}.")
    if others and not patterns:
        notes.append(f"Not taken as features: {listing(others, 30)}. To choose the columns, give --feature-columns.")
    return names


def _is_text_about_people(name: str, column: pd.Series) -> bool:
    """Recognise a column that nobody would take for a feature, so that leaving it out needs no note."""
    return not _holds_numbers(column) and (may_name_people(name) or is_demographic(name) or name == "simulated")


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind in "fiub":
        return bool(column.notna().any())
    cells = [text for cell in column if not is_missing(text := cell_text(cell))]
    return 2 * sum(as_number(cell) is not None for cell in cells) > len(cells)


def _is_a_measure(column: pd.Series) -> bool:
    """Accept numbers, except ids, row numbers, dates, demographics and clinical scores, which can reveal the label."""
    name = str(column.name)
    if not _holds_numbers(column) or is_demographic(name) or names_a_site(name):
        return False
    if any(kind.fullmatch(column_key(name)) for kind in (_BOOKKEEPING, _DATE, _CLINICAL)):
        return False
    numbers = _as_numbers(column.to_frame()).iloc[:, 0].dropna()
    if (numbers % 1 != 0).any():
        return True
    counts_rows = len(numbers) > 5 and (numbers.diff().iloc[1:] == 1).all()
    return not (may_name_people(name) or counts_rows)


def _as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    values = np.empty(table.shape)
    for place, (_, column) in enumerate(table.items()):
        is_typed = column.dtype.kind in "fiub"
        cells = column if is_typed else pd.Series([as_number(cell_text(cell)) for cell in column], dtype=float)
        values[:, place] = cells.to_numpy(float, na_value=np.nan)
    return pd.DataFrame(values, table.index, table.columns, copy=False)


def _check_complete(listed: ListedCohort, values: pd.DataFrame, cells: pd.DataFrame, skip: bool) -> None:
    """Refuse the rows that lack a number for some feature or, with `skip`, leave them out."""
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
