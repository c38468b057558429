"""What each of a cohort's sources is: a BIDS dataset, a table, a folder, or a recording."""

import codecs
import os
import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fcml._support import TABLE_SUFFIXES, GivenTable, MissingColumnError, column_key, find_column, listing, read_table
from fcml.cohort._bids import bids_root, list_bids
from fcml.cohort._folders import is_folder, list_folder, list_loose
from fcml.cohort._given import CohortSource, ReadCohort
from fcml.cohort._id_lists import list_by_ids
from fcml.cohort._ids import STANDARD_IDS
from fcml.cohort._listed import ListedCohort
from fcml.cohort._settings import CohortSettings
from fcml.readers import format_of, known_formats

FILE_KEYS = ("file", "filename", "file_name", "path", "file_path", "filepath")
_FEWEST_CHANNELS = 6


def list_sources(sources: Sequence[CohortSource], settings: CohortSettings) -> dict[CohortSource, ListedCohort]:
    """Recordings that are named one by one make a single part."""
    if absent := [source for source in sources if isinstance(source, Path) and not os.path.lexists(source)]:
        raise ValueError(f"There is no file or folder {listing(absent)}.")
    parts: dict[CohortSource, ListedCohort] = {}
    loose, has_table = [], False
    for source in sources:
        if source in parts:
            raise ValueError(f"{source} is given twice.")
        if isinstance(source, GivenTable):
            parts[source], has_table = _from_table(source, settings), True
            parts[source].excluded += source.excluded if isinstance(source, ReadCohort) else []
        elif is_folder(source) and (root := bids_root(source)) is not None:
            parts[source] = list_bids(root)
        elif (table := _table_of(source, settings)) is not None:
            parts[source], has_table = _from_table(table, settings), True
        elif is_folder(source):
            parts[source] = list_folder(source, settings)
        else:
            loose.append(source)
    if loose:
        parts[loose[0]] = list_loose(loose)
    if not has_table and (settings.files or settings.file_column):
        raise ValueError(f"--files and --file-column go with a table of people, and {sources[0]} is none.")
    if settings.asks_for("folder"):
        for part in parts.values():
            _add_folders(part)
    return parts


def _add_folders(part: ListedCohort) -> None:
    if find_column(part.table, "folder") is None:
        pairs = zip(part.table["file"], part.paths(), strict=True)
        part.table["folder"] = [Path(os.path.abspath(path)).parent.name if name else "" for name, path in pairs]
        part.derived.append("folder")


def _table_of(source: Path, settings: CohortSettings) -> Path | None:
    if source.is_dir():
        tables = [path for path in sorted(source.glob("cohort.*")) if path.suffix.lower() in TABLE_SUFFIXES]
        return tables[0] if len(tables) == 1 else None
    needs_table = bool(settings.label or settings.target or settings.files or settings.file_column)
    return source if source.is_file() and _is_table(source, needs_table) else None


def _is_table(path: Path, needs_table: bool) -> bool:
    """Text that is no table of files is a recording, and may be far too large for a table."""
    if path.suffix.lower() not in (*TABLE_SUFFIXES, ".xls"):
        return False
    if needs_table or format_of(path) is None:
        return True
    with path.open("rb") as stream:
        head = stream.read(2**16).replace(b"\0", b"").lower()
    if _names_people(head):
        return True
    if b"file" not in head and b"path" not in head:
        return any(suffix.encode() in head for each in known_formats() for suffix in each.suffixes)
    try:
        read_table(path, FILE_KEYS, [])
    except MissingColumnError:
        return False
    return True


def _names_people(head: bytes) -> bool:
    """A list of ids, which needs --files, and not a recording with a column for its person."""
    words = set(re.split(rb"[,;\t\r]", head.removeprefix(codecs.BOM_UTF8).split(b"\n")[0]))
    return len(words) < _FEWEST_CHANNELS and not words.isdisjoint(name.encode() for name in (*STANDARD_IDS, "id"))


def _from_table(path: CohortSource, settings: CohortSettings) -> ListedCohort:
    folder = path.parent if settings.files is None else _files_folder(path, settings.files)
    if settings.files is not None and settings.file_column is None:
        return list_by_ids(path, folder, settings)
    notes: list[str] = []
    keys = FILE_KEYS if settings.file_column is None else (column_key(settings.file_column),)
    try:
        table = read_table(path, keys, notes)
    except MissingColumnError as error:
        raise MissingColumnError(
            f"{error} Name the column of files with --file-column, or match ids to a folder's files with --files DIR. "
            "A table of features, with no files, can only be evaluated."
        ) from None
    files = table.pop(find_column(table, *keys)).map(lambda name: name.replace("\\", "/"))
    table = table.rename(columns={"file": "file (not used)"})
    return ListedCohort(pd.concat([files.rename("file"), table], axis=1), folder, notes=notes)


def _files_folder(table: CohortSource, name: str) -> Path:
    for folder in (Path(name), table.parent / name):
        if os.path.isdir(folder):
            return folder
    raise ValueError(f"--files {name}: there is no such folder, here or beside {table.name}.")
