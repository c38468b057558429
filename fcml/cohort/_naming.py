"""Giving each row of a list its person."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from fcml._support import column_key, find_column, is_missing, listing
from fcml.cohort._choosing import rows_with
from fcml.cohort._ids import STANDARD_IDS, Candidate, id_column
from fcml.cohort._listed import ListedCohort
from fcml.cohort._settings import CohortSettings

ID_PREFIX = "id_prefix"
_WORD_AND_NUMBER = re.compile(r"(?:sub-)?([^\W\d_]+)[\s_-]?\d.*", re.IGNORECASE)


def name_people(listed: ListedCohort, settings: CohortSettings, row_noun: str) -> None:
    """Put each row's person in a first column, `subject`."""
    table, has_file = listed.table, ~listed.table["file"].map(is_missing).astype(bool)
    in_use = [column for name in (*settings.covariates, settings.sites or "") if (column := find_column(table, name))]
    column = listed.id_column or find_id_column(table[has_file], settings, [*in_use, *listed.derived])
    if column in (None, "file"):
        subjects = pd.Series(subjects_from(table["file"].tolist()), table.index, dtype=object)
        if column is None and table.shape[1] > 1 + len(listed.derived) and not subjects[has_file].duplicated().any():
            listed.notes.append(
                f"The table has no subject column, so each {row_noun} counts as another person. "
                "Name one with --subject."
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
            (settings.subject or listed.id_column) is None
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
    listed.table, listed.id_column = table, None if column == "subject" and column in listed.derived else column
    if settings.asks_for(ID_PREFIX):
        add_id_prefix(listed)


def subjects_from(files: list[str]) -> list[str]:
    """A BIDS name says whose it is. Other files are named by their stem or, if stems repeat, their path."""
    stems = [file_stem(name) for name in files]
    distinct = len(set(stems)) == len(set(files))
    return [
        stem.split("_")[0] if stem.startswith("sub-") and stem.endswith("_eeg") else stem if distinct else name
        for stem, name in zip(stems, files, strict=True)
    ]


def file_stem(name: str) -> str:
    return Path(name).name.removesuffix(".gz").rsplit(".", 1)[0]


def find_id_column(table: pd.DataFrame, settings: CohortSettings, in_use: Collection[str]) -> str | None:
    """Judged on the rows that --where keeps, since a diagnosis may change between a person's visits."""
    for name, values in settings.where.items():
        if (column := find_column(table, name)) is not None and (kept := rows_with(table[column], values)).any():
            table = table[kept]
    named, label = settings.subject, find_column(table, settings.label) if settings.label else None
    if named is not None and column_key(named) in STANDARD_IDS:
        named = find_column(table, named, *STANDARD_IDS) or named
    if label is not None and Candidate(table[label], None).is_certain and id_prefixes(table[label]) is not None:
        label = None
    return id_column(table, named, label, in_use)


def id_prefixes(ids: pd.Series) -> pd.Series | None:
    """The word before the number of each id, as `hc` in sub-hc1; None unless most ids have one."""
    found = (_WORD_AND_NUMBER.fullmatch(name) for name in ids)
    words = pd.Series([each[1] if each and each[1].lower() != "sub" else "" for each in found], ids.index, object)
    return words if (words != "").mean() > 0.5 else None


def add_id_prefix(listed: ListedCohort) -> None:
    if find_column(listed.table, ID_PREFIX) is None and (words := id_prefixes(listed.table["subject"])) is not None:
        listed.table[ID_PREFIX] = words
        listed.derived.append(ID_PREFIX)
