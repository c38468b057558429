"""Finding a cohort's labels, and holding each person to one."""

from fcml._support import (
    MissingColumnError,
    as_number,
    column_key,
    find_column,
    is_missing,
    listing,
    merge_spellings,
    suggestion,
)
from fcml.cohort._ids import STANDARD_IDS
from fcml.cohort._listed import ListedCohort
from fcml.cohort._naming import ID_PREFIX, add_id_prefix, id_prefixes


def find_label(listed: ListedCohort, name: str, source: object) -> str:
    """The column that `name` stands for, in a list whose people are named."""
    table, prefixes = listed.table, id_prefixes(listed.table["subject"])
    words = [] if prefixes is None else sorted(set(prefixes) - {""})
    if column_key(name) in (*STANDARD_IDS, column_key(listed.id_column or "")) and listed.id_column != "folder":
        if not words:
            raise ValueError(f"{name} cannot be both the label and the person's id.")
        add_id_prefix(listed)
        listed.notes.append(f"The label is the word before the number in each id ({ID_PREFIX}): {listing(words)}.")
        name = ID_PREFIX
    if (column := find_column(table, name)) is not None:
        return column
    if set(table.columns) - {"subject", "file", "session", "task", "run", *listed.entities, *listed.derived}:
        problem = f"The table of {source} has no column {name!r}. {suggestion(name, table.columns)}"
    elif listed.entities:
        problem = f"{source} has no column of labels. They go in participants.tsv, sessions.tsv or phenotype/."
    else:
        problem = f"{source} has no labels. Give a BIDS folder, or a table with a column of labels."
    if "folder" in listed.derived:
        problem += f" If its folders ({listing(table['folder'].unique(), 5)}) are the classes, give --label folder."
    if len({word.casefold() for word in words}) > 1:
        problem += f" If the ids start with the class ({listing(words, 5)}), give --label {ID_PREFIX}."
    # The notes say if a table that may hold the column could not be read.
    raise MissingColumnError(" ".join([problem, *(listed.notes if listed.entities else ())]))


def tidy_labels(listed: ListedCohort, label: str) -> None:
    column = listed.table[label]
    listed.table[label], merges = merge_spellings(column.mask(column.map(is_missing)))
    if merges:
        listed.notes.append(f"Spellings of one label were merged: {'; '.join(merges)}.")


def check_one_diagnosis(listed: ListedCohort, label: str) -> None:
    labels = listed.table.dropna(subset=label).groupby("subject")[label].unique()
    if len(mixed := labels[labels.map(len) > 1]):
        are_numbers = all(as_number(cell) is not None for found in labels for cell in found)
        cases = listing(f"{subject} ({listing(found)})" for subject, found in mixed.items())
        raise ValueError(
            f"A person can have one diagnosis only, but these have more: {cases}. If {listed.id_column or 'the file'} "
            "does not name the person, give the column that does with --subject, or --subject file. "
            "If a diagnosis changed between visits, choose one visit with --where, as in --where session=1."
            + (f" If {label} is a score, give --target {label} in place of --label." if are_numbers else "")
        )
