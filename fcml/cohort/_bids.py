"""BIDS datasets: their recordings, and the columns that their participants, sessions, scans and phenotype give."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from fcml._support import category_key, column_key, decode, find_column, is_missing, listing, read_records
from fcml.cohort._listed import ListedCohort
from fcml.readers import is_bids_recording

ENTITY_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "proc": "processing",
    "rec": "reconstruction",
    "desc": "description",
}
_PARTICIPANT_KEYS = ("participant_id", "subject")
_SESSION_KEYS = ("session_id", "session")
# A row is about a person and one of their sessions or files. An empty second part means all their recordings.
_About: TypeAlias = tuple[str, str]
_Rows: TypeAlias = dict[_About, list[dict[str, str]]]


def bids_root(folder: Path) -> Path | None:
    """Find the dataset in a folder: the folder itself or, if that holds no recordings, its one derivative that does."""
    if _recordings_under(folder):
        return folder
    candidates = [folder / "derivatives", *sorted(folder.glob("derivatives/*/"))]
    found = [candidate for candidate in candidates if _recordings_under(candidate)]
    if len(found) > 1:
        raise ValueError(f"{folder} holds several derivatives. Give one of: {', '.join(map(str, found))}.")
    return found[0] if found else None


def list_bids(root: Path) -> ListedCohort:
    """List each recording in a row, and add a row without a file for each participant who has none."""
    files, notes = _recordings_under(root), list[str]()
    table = pd.DataFrame(map(_entities, files), dtype=object).drop(columns=["split", "file"], errors="ignore")
    names = [name for name in dict.fromkeys(["session", "task", "run", *table]) if name in table and name != "subject"]
    table = table.reindex(columns=["subject", *names]).assign(file=[f.relative_to(root).as_posix() for f in files])
    table["subject"] = "sub-" + table["subject"].fillna("")
    table = _with_tables(table.fillna(""), _datasets(root), notes)
    return ListedCohort(table, root, notes=notes, entities=names)


def described_levels(root: Path, label: str) -> dict[str, str]:
    """Read the full names that participants.json gives the classes in `label`. A missing or faulty file gives none."""
    if (path := _nearest(_datasets(root), "participants.json")) is None:
        return {}
    try:
        levels = json.loads(decode(path.read_bytes())[0])[label]["Levels"]
        names = {level: each.get("Description") if isinstance(each, dict) else each for level, each in levels.items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}
    return {level: name for level, name in names.items() if isinstance(name, str)}


def _recordings_under(root: Path) -> list[Path]:
    # Files are listed by name, so that a link without content is reported later instead of being passed over.
    folders = [*root.glob("sub-*/eeg"), *root.glob("sub-*/ses-*/eeg")]
    files = (folder / name for folder in folders if folder.is_dir() for name in os.listdir(folder))
    return sorted(f for f in files if is_bids_recording(f) and _entities(f).get("split", "1").lstrip("0") == "1")


def _entities(path: Path) -> dict[str, str]:
    pairs = (part.partition("-") for part in path.stem.split("_"))
    return {ENTITY_NAMES.get(key, key): value for key, _, value in pairs if key and value}


def _datasets(root: Path) -> list[Path]:
    """List the folders whose tables apply, nearest first. A derivative also takes those of the dataset above it."""
    return [root, *(above.parent for above in (root.resolve(), root.resolve().parent) if above.name == "derivatives")]


def _nearest(datasets: Sequence[Path], name: str) -> Path | None:
    return next((folder / name for folder in datasets if (folder / name).is_file()), None)


def _with_tables(table: pd.DataFrame, datasets: Sequence[Path], notes: list[str]) -> pd.DataFrame:
    """Add the columns of all the dataset's tables to the list of recordings."""
    if (path := _nearest(datasets, "participants.tsv")) is not None:
        table = _with_participants(table, path, notes)
    for title, files in _other_tables(table, datasets):
        rows: _Rows = {}
        problems = []
        for subject, path in files:
            try:
                for about, cells in _read_rows(path, subject, title, notes):
                    rows.setdefault(about, []).append(cells)
            except ValueError as error:
                problems.append(str(error))
        if problems:
            notes.append(f"A BIDS table cannot be read, and is not used: {listing(problems, 2)}")
        if rows:
            table = _joined(table, _look_up(table, rows, title, notes), title, notes)
    return table


def _with_participants(table: pd.DataFrame, path: Path, notes: list[str]) -> pd.DataFrame:
    header, records = read_records(path, _PARTICIPANT_KEYS, notes)
    people = pd.DataFrame(list(records.values()), columns=header, dtype=object)
    ids = people.pop(find_column(people, *_PARTICIPANT_KEYS))
    people = people[ids != ""].set_axis([_subject(name) for name in ids if name])
    people = people[~people.reset_index(names="\0").duplicated().to_numpy()]
    if len(twice := people.index[people.index.duplicated()]):
        raise ValueError(f"{path} lists {twice[0]} twice, with different values. Keep one row.")
    absent = pd.DataFrame({"subject": people.index.difference(table["subject"])}, dtype=object)
    table = pd.concat([table, absent]).astype(object).fillna("")
    table = table.sort_values("subject", kind="stable", ignore_index=True)
    return _joined(table, people.reindex(table["subject"]).fillna("").set_axis(table.index), "participants", notes)


def _other_tables(table: pd.DataFrame, datasets: Sequence[Path]) -> Iterator[tuple[str, list[tuple[str, Path]]]]:
    """Yield the title of each table but participants.tsv, with its files and the person whose folder each lies in."""

    def found(names: dict[str, str]) -> list[tuple[str, Path]]:
        return [(subject, path) for name, subject in names.items() if (path := _nearest(datasets, name))]

    yield "sessions", found({"sessions.tsv": ""} | {f"{s}/{s}_sessions.tsv": s for s in table["subject"]})
    folders = {name.rsplit("/", 2)[0]: s for name, s in zip(table["file"], table["subject"], strict=True) if name}
    yield "scans", found({f"{folder}/{folder.replace('/', '_')}_scans.tsv": s for folder, s in folders.items()})
    measures = {path.name: path for folder in reversed(datasets) for path in folder.glob("phenotype/[!.]*.tsv")}
    for _, path in sorted(measures.items()):
        yield path.stem, [("", path)]


def _read_rows(path: Path, subject: str, title: str, notes: list[str]) -> Iterator[tuple[_About, dict[str, str]]]:
    keys = _PARTICIPANT_KEYS if not subject else ("filename",) if title == "scans" else _SESSION_KEYS
    header, records = read_records(path, keys, notes)
    by_key = {column_key(name): name for name in header}
    person, session = (
        next((by_key[k] for k in each if k in by_key), "") for each in (_PARTICIPANT_KEYS, _SESSION_KEYS)
    )
    for record in records.values():
        cells = dict(zip(header, record, strict=True))
        whose, part = _subject(cells.pop(person, "")), _session(cells.pop(session, ""))
        yield (subject or whose, _scan(cells.pop(by_key["filename"])) if keys == ("filename",) else part), cells


def _look_up(table: pd.DataFrame, rows: _Rows, title: str, notes: list[str]) -> pd.DataFrame:
    """Look up each recording's cells. The most specific row wins: its file's, its session's, then its person's."""
    spellings: dict[str, str] = {}
    by_person: dict[str, list[dict[str, str]]] = {}
    for (subject, _), own in rows.items():
        by_person.setdefault(subject, []).extend(own)
    sessions = table["session"] if "session" in table else [""] * len(table)
    found, disputed = [], set()
    for subject, session, file in zip(table["subject"], sessions, table["file"], strict=True):
        levels = [rows.get((subject, part), []) for part in ("", _session(session), _scan(file))]
        if not session and title != "scans":
            levels = [by_person.get(subject, [])]
        cells: dict[str, str] = {}
        for level in levels:
            values: dict[str, set[str]] = {}
            for name, cell in (item for row in level for item in row.items() if not is_missing(item[1])):
                values.setdefault(spellings.setdefault(column_key(name), name), set()).add(cell)
            cells |= {name: min(same) if len(same) == 1 else "" for name, same in values.items()}
            if file and any(len(same) > 1 for same in values.values()):
                disputed.add(subject)
        found.append(cells)
    if disputed:
        people = listing(sorted(disputed), 5)
        notes.append(f"The table {title} has rows that disagree for {people}. Those cells count as missing.")
    if not any(found) and any(not is_missing(cell) for own in rows.values() for row in own for cell in row.values()):
        notes.append(f"No row of the table {title} fits a recording's person, session or file, so it is not used.")
    return pd.DataFrame(found, table.index, dtype=object).fillna("")


def _joined(table: pd.DataFrame, columns: pd.DataFrame, title: str, notes: list[str]) -> pd.DataFrame:
    """Add `columns` to the table. One whose name is taken is added as title.name, unless it says nothing new."""
    taken, added, renamed = {column_key(name): name for name in table}, {}, []
    for name, column in columns.items():
        if (rival := taken.get(column_key(name))) is None:
            added[name] = column
        elif not (column.map(is_missing) | (column.map(category_key) == table[rival].map(category_key))).all():
            added[f"{title}.{name}"] = column
            renamed.append(f"{title}.{name}")
    if renamed:
        notes.append(f"Columns whose name is taken by one with other values go by {listing(renamed)}.")
    return pd.concat([table, pd.DataFrame(added, table.index, dtype=object)], axis=1)


def _subject(text: str) -> str:
    return "sub-" + re.sub("(?i)^sub-", "", text)


def _session(text: str) -> str:
    return "" if is_missing(text) else "ses-" + category_key(re.sub("(?i)^ses-", "", text))


def _scan(name: str) -> str:
    return Path(name.replace("\\", "/")).stem
