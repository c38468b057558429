"""The tables of a BIDS dataset as columns: participants, sessions, scans and phenotype."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from fcml._support import category_key, column_key, find_column, is_missing, listing, read_records, read_table

_PARTICIPANT_KEYS = ("participant_id", "subject")
_SESSION_KEYS = ("session_id", "session")
# Whom a row is about: a person, then a session or file name, or "" for all their recordings.
_About: TypeAlias = tuple[str, str]
_Rows: TypeAlias = dict[_About, list[dict[str, str]]]


def nearest(datasets: Sequence[Path], name: str) -> Path | None:
    return next((folder / name for folder in datasets if (folder / name).is_file()), None)


def _subject(text: str) -> str:
    return "sub-" + re.sub("(?i)^sub-", "", text)


def _session(text: str) -> str:
    return "" if is_missing(text) else "ses-" + category_key(re.sub("(?i)^ses-", "", text))


def _scan(name: str) -> str:
    return Path(name.replace("\\", "/")).stem


def with_tables(table: pd.DataFrame, datasets: Sequence[Path], notes: list[str]) -> pd.DataFrame:
    if (path := nearest(datasets, "participants.tsv")) is not None:
        table = _with_participants(table, path, notes)
    for title, files in _other_tables(table, datasets):
        rows: _Rows = {}
        problems = []
        for subject, path in files:
            try:
                for about, cells in _read(path, subject, title, notes):
                    rows.setdefault(about, []).append(cells)
            except ValueError as error:
                problems.append(str(error))
        if problems:
            notes.append(f"A BIDS table cannot be read, and is not used: {listing(problems, 2)}")
        if rows:
            table = _joined(table, _columns(table, rows, title, notes), title, notes)
    return table


def _with_participants(table: pd.DataFrame, path: Path, notes: list[str]) -> pd.DataFrame:
    people = read_table(path, _PARTICIPANT_KEYS, notes)
    ids = people.pop(find_column(people, *_PARTICIPANT_KEYS))
    people = people[ids != ""].set_axis([_subject(name) for name in ids if name])
    people = people[~people.reset_index(names="\0").duplicated().to_numpy()]
    if len(twice := people.index[people.index.duplicated()]):
        raise ValueError(f"{path} lists {twice[0]} twice, with different values. Keep one row.")
    absent = pd.DataFrame({"subject": people.index.difference(table["subject"])}, dtype=object)
    table = (
        pd.concat([table, absent]).astype(object).fillna("").sort_values("subject", kind="stable", ignore_index=True)
    )
    return _joined(table, people.reindex(table["subject"]).fillna("").set_axis(table.index), "participants", notes)


def _other_tables(table: pd.DataFrame, datasets: Sequence[Path]) -> Iterator[tuple[str, list[tuple[str, Path]]]]:
    """Each kind of table, with its files and the person whose folder each lies in."""

    def found(names: dict[str, str]) -> list[tuple[str, Path]]:
        return [(subject, path) for name, subject in names.items() if (path := nearest(datasets, name))]

    yield "sessions", found({"sessions.tsv": ""} | {f"{s}/{s}_sessions.tsv": s for s in table["subject"]})
    folders = {name.rsplit("/", 2)[0]: s for name, s in zip(table["file"], table["subject"], strict=True) if name}
    yield "scans", found({f"{folder}/{folder.replace('/', '_')}_scans.tsv": s for folder, s in folders.items()})
    measures = {path.name: path for folder in reversed(datasets) for path in folder.glob("phenotype/[!.]*.tsv")}
    for _, path in sorted(measures.items()):
        yield path.stem, [("", path)]


def _read(path: Path, subject: str, title: str, notes: list[str]) -> Iterator[tuple[_About, dict[str, str]]]:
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


def _columns(table: pd.DataFrame, rows: _Rows, title: str, notes: list[str]) -> pd.DataFrame:
    """What the rows say of each recording. A session's own row goes before one for the whole person."""
    spellings: dict[str, str] = {}
    by_person: dict[str, list[dict[str, str]]] = {}
    for (subject, _), own in rows.items():
        by_person.setdefault(subject, []).extend(own)
    sessions = table["session"] if "session" in table else [""] * len(table)
    found, torn = [], set()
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
                torn.add(subject)
        found.append(cells)
    if torn:
        notes.append(
            f"The table {title} has rows that disagree for {listing(sorted(torn), 5)}. Those cells count as missing."
        )
    if not any(found) and any(not is_missing(cell) for own in rows.values() for row in own for cell in row.values()):
        notes.append(f"No row of the table {title} fits a recording's person, session or file, so it is not used.")
    return pd.DataFrame(found, table.index, dtype=object).fillna("")


def _joined(table: pd.DataFrame, columns: pd.DataFrame, title: str, notes: list[str]) -> pd.DataFrame:
    """A name that is taken keeps its column, and the newcomer goes by table.name unless it says nothing new."""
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
