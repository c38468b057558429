"""Who is in a cohort: each recording's file, person and label, before any signal is read."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from fcml._support import (
    TABLE_SUFFIXES,
    MissingColumnError,
    column_key,
    counted,
    find_column,
    is_missing,
    label_key,
    listing,
    merge_spellings,
    read_table,
    require_column,
    spelling_key,
    suggestion,
)
from fcml.cohort import _bids
from fcml.cohort._column_types import typed
from fcml.cohort._ids import STANDARD_IDS, id_column
from fcml.cohort._settings import CohortSettings
from fcml.readers import ReadSettings, format_of, known_formats, recordings_in

_FILE_KEYS = ("file", "filename", "file_name", "path", "file_path", "filepath")


@dataclass
class ListedCohort:
    """The first stage of a cohort. `table` has a row for each recording: `subject`, `file`, and the other columns."""

    table: pd.DataFrame
    folder: Path
    label: str | None = None
    id_column: str | None = None
    control: str | None = None
    notes: list[str] = field(default_factory=list)
    excluded: list[dict[str, object]] = field(default_factory=list)

    def paths(self) -> list[Path]:
        return [_locate(self.folder, name) for name in self.table["file"]]

    def exclude(self, reasons: pd.Series, unusable: bool = False, by_choice: bool = False) -> None:
        """Drop the rows that `reasons` is indexed by, keeping a record of each."""
        for row, reason in reasons.items():
            label = None if self.label is None else self.table.at[row, self.label]
            facts = {name: self.table.at[row, name] for name in ("subject", "file")}
            self.excluded.append(
                facts | {"label": label, "reason": reason, "unusable": unusable, "by_choice": by_choice}
            )
        self.table = self.table.drop(reasons.index)

    def exclude_where(self, mask: pd.Series, reason: str, by_choice: bool = False) -> None:
        if not by_choice and mask.any():
            self.notes.append(f"Left out, {reason}: {listing(self.table['subject'][mask].unique(), 50)}.")
        self.exclude(pd.Series(reason, self.table.index[mask]), by_choice=by_choice)

    def excluded_table(self) -> pd.DataFrame:
        return pd.DataFrame(self.excluded, columns=["subject", "file", "label", "reason", "unusable", "by_choice"])


def list_cohort(sources: Sequence[Path], settings: CohortSettings, read: ReadSettings) -> ListedCohort:
    label, classes = settings.label, settings.classes
    listed = _list_sources(sources, label is not None)
    if label is not None:
        if set(listed.table.columns) <= {"subject", "file", "session", "task", "run"}:
            raise ValueError(f"{sources[0]} has no column of labels. In a BIDS folder, they go in participants.tsv.")
        listed.label = require_column(listed.table, label)
    elif classes:
        raise ValueError("--classes chooses among labels: give --label too.")
    _name_people(listed, settings)
    if listed.label is not None:
        _tidy_labels(listed, listed.label)
        listed.control = _bids.described_control(listed.folder, listed.label)
    listed.exclude_where(listed.table["file"].map(is_missing), "with no recording")
    _choose_recordings(listed, read)
    if listed.label is not None:
        listed.exclude_where(listed.table[listed.label].isna(), f"with no {listed.label}")
        _choose_classes(listed, listed.label, classes)
    listed.exclude_where(listed.table.duplicated(["subject", "file"]), "as a second row for the same file")
    if merges := merge_spellings(listed.table["subject"])[1]:
        listed.notes.append(
            f"Ids that differ only in spelling count as different people. If they are not, write {'; '.join(merges)}."
        )
    if listed.table.empty:
        raise ValueError(f"{sources[0]} lists no recording to use. {' '.join(listed.notes)}".strip())
    for name in listed.table.columns.difference(["subject", "file", "session", "task", "run", listed.label or "file"]):
        listed.table[name] = typed(listed.table[name])
    listed.table = listed.table.reset_index(drop=True)
    return listed


def listed_files(sources: Sequence[Path]) -> list[Path]:
    return _list_sources(sources, False).paths()


def columns_of(sources: Sequence[Path], *names: str | None) -> list[str | None]:
    """Each of `names` if the cohort's table has it, and otherwise None."""
    table = _list_sources(sources, False).table if any(names) else pd.DataFrame()
    return [find_column(table, name) if name else None for name in names]


def _list_sources(sources: Sequence[Path], needs_table: bool) -> ListedCohort:
    if absent := [source for source in sources if not os.path.lexists(source)]:
        raise ValueError(f"There is no file or folder {listing(absent)}.")
    first, notes = sources[0], list[str]()
    if len(sources) == 1 and first.is_dir() and format_of(first) is None:
        if (root := _bids.bids_root(first)) is not None:
            return ListedCohort(_bids.bids_table(root, notes), root, notes=notes)
        tables = [path for path in sorted(first.glob("cohort.*")) if path.suffix.lower() in TABLE_SUFFIXES]
        if len(tables) == 1:
            return _from_table(tables[0])
        sources = recordings_in(first.iterdir())
        if not sources:
            raise ValueError(f"{first} holds no BIDS dataset, no cohort.csv and no recording.")
    elif len(sources) == 1 and first.is_file() and _is_table(first, needs_table):
        return _from_table(first)
    if needs_table:
        raise ValueError(
            f"{first} has no labels. Give a BIDS folder, or a table with a `file` column and a column of labels."
        )
    return ListedCohort(pd.DataFrame({"file": [str(source) for source in sources]}, dtype=object), Path())


def _is_table(path: Path, needs_table: bool) -> bool:
    """Text that is no table of files is a recording, and may be far too large for a table."""
    if path.suffix.lower() not in (*TABLE_SUFFIXES, ".xls"):
        return False
    if needs_table or format_of(path) is None:
        return True
    with path.open("rb") as stream:
        head = stream.read(2**16).replace(b"\0", b"").lower()
    if b"file" not in head and b"path" not in head:
        return any(suffix.encode() in head for each in known_formats() for suffix in each.suffixes)
    try:
        read_table(path, _FILE_KEYS, [])
    except MissingColumnError:
        return False
    return True


def _from_table(path: Path) -> ListedCohort:
    notes: list[str] = []
    table = read_table(path, _FILE_KEYS, notes)
    files = table.pop(find_column(table, *_FILE_KEYS)).map(lambda name: name.replace("\\", "/"))
    return ListedCohort(pd.concat([files.rename("file"), table], axis=1), path.parent, notes=notes)


def _name_people(listed: ListedCohort, settings: CohortSettings) -> None:
    """Put each row's person in a first column, `subject`."""
    table, has_file = listed.table, ~listed.table["file"].map(is_missing).astype(bool)
    in_use = [column for name in (*settings.covariates, settings.sites or "") if (column := find_column(table, name))]
    column = id_column(table[has_file], settings.subject, listed.label, in_use)
    if column in (None, "file"):
        subjects = pd.Series(_subjects_from(table["file"].tolist()), table.index, dtype=object)
        if column is None and table.shape[1] > 1 and not subjects[has_file].duplicated().any():
            listed.notes.append(
                "The table has no subject column, so each file counts as another person. Name one with --subject."
            )
    else:
        subjects = table[column]
        unknown = (subjects == "") | (subjects.map(is_missing) & subjects.duplicated(keep=False))
        if len(nameless := table.index[unknown & has_file]):
            raise ValueError(
                f"The table's line {listing(nameless)} has a file but no {column}. Fill it in, "
                "or name another column with --subject."
            )
        if (
            settings.subject is None
            and column_key(column) not in STANDARD_IDS
            and subjects[has_file].duplicated().any()
        ):
            listed.notes.append(
                f"Recordings with the same {column} count as one person. To change that, give --subject."
            )
    if column is not None and column_key(column) in STANDARD_IDS:
        table = table.drop(columns=column)
    table = table.rename(columns={"subject": "subject (not used)"})
    table.insert(0, "subject", subjects.where(subjects != "", "line " + subjects.index.astype(str)))
    listed.table, listed.id_column = table, column


def _subjects_from(files: list[str]) -> list[str]:
    """A BIDS name says whose it is. Other files are named by their stem or, if stems repeat, their path."""
    stems = [Path(name).name.removesuffix(".gz").rsplit(".", 1)[0] for name in files]
    distinct = len(set(stems)) == len(set(files))
    return [
        stem.split("_")[0] if stem.startswith("sub-") and stem.endswith("_eeg") else stem if distinct else name
        for stem, name in zip(stems, files, strict=True)
    ]


def _locate(folder: Path, name: str) -> Path:
    """A table typed on Windows or macOS may spell a file in another case."""
    path = folder / name
    if not os.path.lexists(path) and os.path.isdir(path.parent):
        alike = [other for other in os.listdir(path.parent) if spelling_key(other) == spelling_key(path.name)]
        path = path.with_name(alike[0]) if len(alike) == 1 else path
    return path.absolute()


def _tidy_labels(listed: ListedCohort, label: str) -> None:
    column = listed.table[label]
    listed.table[label], merges = merge_spellings(column.mask(column.map(is_missing)))
    if merges:
        listed.notes.append(f"Spellings of one label were merged: {'; '.join(merges)}.")
    labels = listed.table.dropna(subset=label).groupby("subject")[label].unique()
    if len(mixed := labels[labels.map(len) > 1]):
        cases = listing(f"{subject} ({listing(found)})" for subject, found in mixed.items())
        raise ValueError(
            f"A person can have one diagnosis only, but these have more: {cases}. If {listed.id_column or 'the file'} "
            "does not name the person, give the column that does with --subject, or --subject file."
        )


def _choose_recordings(listed: ListedCohort, read: ReadSettings) -> None:
    for name in ("task", "session", "run"):
        wanted, column = getattr(read, name), find_column(listed.table, name)
        values = pd.Series("", listed.table.index) if column is None else listed.table[column]
        present = sorted(set(values) - {""})
        if wanted is None:
            if name == "task" and len(set(map(spelling_key, present))) > 1:
                raise ValueError(
                    f"The cohort holds several tasks: {listing(present)}. Choose with --set read.task={present[0]}."
                )
            continue
        if column is None:
            listed.notes.append(f"read.{name} is not used: the cohort names no {name}.")
            continue
        matches = values.map(lambda text: spelling_key(text).lstrip("0")) == spelling_key(wanted).removeprefix(
            "ses-"
        ).lstrip("0")
        matches |= values == wanted
        if not matches.any():
            raise ValueError(f"No recording has the {name} {wanted!r}. {suggestion(wanted, present)}")
        subjects = listed.table["subject"]
        listed.table = listed.table[matches | ~(subjects.isin(subjects[matches]) | subjects.duplicated())]
        listed.exclude_where(~matches[listed.table.index], f"with no recording of the {name} {wanted}")


def _choose_classes(listed: ListedCohort, label: str, classes: Sequence[str]) -> None:
    present = {label_key(name): name for name in np.unique(listed.table[label].to_numpy(object))}
    for name in classes:
        if label_key(name) not in present:
            raise ValueError(f"Nobody has the {label} {name!r}. {suggestion(name, present.values())}")
    if classes:
        others = ~listed.table[label].isin([present[label_key(name)] for name in classes])
        if others.any():
            listed.notes.append(
                f"Left out, in other classes: {counted(listed.table['subject'][others].nunique(), 'person')}."
            )
        listed.exclude_where(others, "in a class that was not chosen", by_choice=True)
