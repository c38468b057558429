"""Which column of a table says whose each recording is."""

import re
from collections.abc import Collection

import pandas as pd

from fcml._support import as_number, column_key, find_column, is_missing, listing, names_a_site, require_column

STANDARD_IDS = ("subject", "participant_id", "subject_id")
_WHO = r"subject|participant|patient|person|individual|volunteer|proband|child|subj|sub|pat|pt"
_MARK = r"id|ids|identifier|no|nr|num|number|code|name|#"
_PERSON = re.compile(rf"({_WHO})s?(_?({_MARK}))?|({_MARK})_?(of_)?({_WHO})|pid|sid|ptid|usubjid|rid|mrn")
# These may as well number the recordings, or start again in each group.
_PERHAPS_PERSON = re.compile(r"id|identifier|(case|study)_?(id|no|nr|number|code)")
_ID_LIKE = re.compile(rf"(.*_)?({_MARK}|pseudonym|initials|case)|.*[a-z]id")
_OF_SOMETHING_ELSE = re.compile(
    r"visit|session|run|task|trial|block|time|date|device|amplifier|system|cap|montage|protocol|condition|group|class"
    r"|label|diagnos|icd|dx|sex|gender|technician|operator|rater|doctor|physician|drug|medic|batch|room|ward|valid|oid$"
)
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}.*|\d{1,2}:\d\d.*")
_ANSWERS = {"yes", "no", "y", "n", "true", "false", "0", "1"}
_FEWEST_REPEATS = 8


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "_", column_key(name).replace("#", "_no")).strip("_")


def names_a_person(name: str) -> bool:
    return bool(_PERSON.fullmatch(_key(name)) or _PERHAPS_PERSON.fullmatch(_key(name)))


def id_column(table: pd.DataFrame, named: str | None, label: str | None, in_use: Collection[str]) -> str | None:
    """`table` holds text. `in_use` are the columns with another role. None means that each file is another person."""
    if named is not None:
        if (column := require_column(table, named)) == label:
            raise ValueError(f"{column} cannot be both the label and the person's id.")
        return column
    labels = None if label is None else table[label].map(column_key)
    taken = [label, "file", *(name for name in in_use if not _PERSON.fullmatch(_key(name)))]
    free = [name for name in table if name not in taken and _could_hold_ids(table[name])]
    usual = [name for name in free if _PERSON.fullmatch(_key(name)) and not _is_the_label(table[name], labels)]
    vague = [name for name in free if _PERHAPS_PERSON.fullmatch(_key(name)) and _names_people(table[name], labels)]
    # Two people can have one name.
    usual.sort(key=lambda name: _key(name).endswith("name"))
    standard = find_column(table, *STANDARD_IDS)
    chosen = standard or next(iter(usual + vague), None)
    persons = table[chosen or "file"]
    if chosen is not None and standard is None:
        _check_within_sites(table, chosen)
    for name in free:
        others = name != chosen and not (chosen and _key(name).endswith("name"))
        if others and (examples := _shared(table[name], persons, labels)):
            certain = standard is not None or chosen in usual
            if name in usual or (not certain and _looks_like_ids(table[name], table["file"], labels)):
                counted_by = f"by {chosen}" if chosen else "as nothing says otherwise"
                raise ValueError(
                    f"The column {name} looks like people's ids, and repeats ({listing(examples, 5)}) in rows that "
                    f"count as different people, {counted_by}. A person on both sides of a fold inflates the score. "
                    f'Say which column names the person: --subject "{name}", or --subject "{chosen or "file"}".'
                )
    return chosen


def _filled(column: pd.Series) -> pd.Series:
    return column[~column.map(is_missing).astype(bool)]


def _could_hold_ids(column: pd.Series) -> bool:
    return not set(_filled(column).str.casefold()) <= _ANSWERS


def _is_the_label(column: pd.Series, labels: pd.Series | None) -> bool:
    """As a column called `patient` can be."""
    if labels is None or labels.nunique() < 2 or len(labels) == labels.nunique():
        return False
    return column.nunique() == labels.nunique() == len(set(zip(column, labels, strict=True)))


def _names_people(column: pd.Series, labels: pd.Series | None) -> bool:
    """Each value has one label, and there are more values than a cohort has groups."""
    filled = _filled(column)
    consistent = labels is None or (_filled(labels).groupby(filled).nunique() <= 1).all()
    return consistent and (filled.is_unique or filled.nunique() > (1 if labels is None else labels.nunique()))


def _shared(column: pd.Series, persons: pd.Series, labels: pd.Series | None) -> list[str]:
    """The values that several `persons` of one class have."""
    filled = _filled(column)
    if filled.nunique() < 3 or not (_names_people(column, labels) or _starts_again(filled, labels)):
        return []
    keys = [filled] if labels is None else [filled, labels[filled.index]]
    counts = persons[filled.index].groupby(keys).nunique()
    return counts[counts > 1].index.get_level_values(0).unique().tolist()


def _starts_again(filled: pd.Series, labels: pd.Series | None) -> bool:
    """Whether these may be ids that are counted from 1 in each class."""
    return labels is not None and bool(_PERHAPS_PERSON.fullmatch(_key(str(filled.name))))


def _looks_like_ids(column: pd.Series, files: pd.Series, labels: pd.Series | None) -> bool:
    """By its name or, for a name in any language, by what it holds."""
    name, filled = _key(str(column.name)), _filled(column)
    if names_a_site(name) or _OF_SOMETHING_ELSE.search(name) or filled.map(_DATE.fullmatch).any():
        return False
    n_values = filled.nunique()
    if _ID_LIKE.fullmatch(name):
        return n_values**2 >= len(filled)
    is_text = not all(as_number(cell) is not None and not re.match(r"0\d", cell) for cell in filled)
    in_names = all(re.search(rf"(?<![^\W_]){re.escape(cell)}(?![^\W_])", files[row]) for row, cell in filled.items())
    if in_names and n_values**2 >= len(filled) and (is_text or labels is not None):
        return True
    # Many repeats that never cross a class are no coincidence.
    is_varied = n_values * (10 if filled.str.contains(r"\d").all() else 3) >= len(filled) and n_values >= 6
    return labels is not None and is_text and is_varied and len(filled) - n_values >= _FEWEST_REPEATS


def _check_within_sites(table: pd.DataFrame, chosen: str) -> None:
    for site in filter(names_a_site, table):
        counts = _filled(table[site]).map(column_key).groupby(_filled(table[chosen])).nunique()
        if len(twice := counts.index[counts > 1]):
            raise ValueError(
                f"The {chosen} {listing(twice, 5)} occurs at more than one {site}. If each is one person, say so with "
                f'--subject "{chosen}". If each site has its own numbers, make the ids distinct, or where everyone '
                "has one recording give --subject file."
            )
