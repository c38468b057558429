"""Which column of a table says whose each recording is."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import pandas as pd

from fcml._support import as_number, column_key, find_column, is_missing, listing, names_a_site, require_column

STANDARD_IDS = ("subject", "participant_id", "subject_id")
_WHO = r"subject|participant|patient|person|individual|volunteer|proband"
_ANY_WHO = rf"{_WHO}|child|subj|sub|pat|pt"
_MARK = r"ids?|uid|identifier|no|nr|num|number|code|key|ref|label|name"
_PERSON = re.compile(rf"({_ANY_WHO})s?_?({_MARK})|({_MARK})_?(of_)?({_ANY_WHO})|usubjid|mrn")
# These may as well be a diagnosis, a measurement or the number of the row, so their content decides.
_PERHAPS_PERSON = re.compile(rf"({_ANY_WHO})s?|[psr]?id|identifier|(case|study)_?(id|no|nr|number|code)")
_ID_LIKE = re.compile(rf"(.*_)?({_MARK}|pseudonym|initials|case)|.*[a-z]id")
_OF_SOMETHING_ELSE = re.compile(
    r"visit|session|run|task|trial|block|time|date|device|amplifier|system|cap|montage|protocol|condition|group|class"
    r"|^label|diagnos|icd|dx|sex|gender|technician|operator|rater|doctor|physician|drug|medic|dose|batch|room|ward"
    r"|year|valid|oid$"
)
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}.*|\d{1,2}:\d\d.*")
_DECIMAL = re.compile(r"\d+[.,]\d*[1-9]\d*")
_FEWEST_REPEATS = 8


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "_", column_key(name).replace("#", "_no")).strip("_")


def may_name_people(name: str) -> bool:
    return any(pattern.fullmatch(_key(name)) for pattern in (_PERSON, _PERHAPS_PERSON, _ID_LIKE))


@dataclass(frozen=True)
class Candidate:
    """A column of text that may hold people's ids, beside the labels of its rows."""

    column: pd.Series
    labels: pd.Series | None

    @property
    def key(self) -> str:
        return _key(str(self.column.name))

    @property
    def cells(self) -> pd.Series:
        return _filled(self.column)

    @property
    def is_certain(self) -> bool:
        """Two people can have one name, so a column of names is never certain."""
        return self.key in STANDARD_IDS or (bool(_PERSON.fullmatch(self.key)) and not self.key.endswith("name"))

    @property
    def keeps_to_classes(self) -> bool:
        return self.labels is None or (_filled(self.labels).groupby(self.cells).nunique() <= 1).all()

    @property
    def is_varied(self) -> bool:
        """A study, a ward or a subtype has few values, with many rows each."""
        return self.cells.nunique() ** 2 >= len(self.cells) and not self.cells.map(_DECIMAL.fullmatch).any()

    @property
    def names_people(self) -> bool:
        if self.cells.empty or (self.cells.is_unique and len(self.cells) < len(self.column)):
            return False
        if self.is_certain:
            return True
        is_usual = _PERSON.fullmatch(self.key) or _PERHAPS_PERSON.fullmatch(self.key)
        is_numbered = re.fullmatch(_WHO, self.key) and self.cells.nunique() > 2 and self.cells.str.contains(r"\d").all()
        # With no labels to check it against, only a word for a person is reason enough to pool recordings.
        is_checked = self.labels is not None or self.cells.is_unique or not self.key.startswith(("study", "case"))
        is_classes = self.labels is not None and self.cells.nunique() <= self.labels.nunique() < len(self.cells)
        return bool(
            is_usual and (self.is_varied or is_numbered) and self.keeps_to_classes and is_checked and not is_classes
        )

    def looks_like_ids(self, files: pd.Series) -> bool:
        """By its name or, for a name in any language, by what it holds."""
        cells, n_values = self.cells, self.cells.nunique()
        if self.names_people:
            return True
        if (
            _OF_SOMETHING_ELSE.search(self.key)
            or cells.map(_DATE.fullmatch).any()
            or not self.is_varied
            or n_values < 3
        ):
            return False
        if _PERHAPS_PERSON.fullmatch(self.key):  # perhaps counted from 1 in each class
            return n_values * 3 >= len(cells) / (1 if self.labels is None else self.labels.nunique())
        if names_a_site(self.key):  # a "hospital number" is a patient's
            return bool(_ID_LIKE.fullmatch(self.key)) and self.keeps_to_classes and n_values * 3 >= len(cells)
        if not self.keeps_to_classes or _ID_LIKE.fullmatch(self.key):
            return self.keeps_to_classes
        is_code = any(as_number(cell) is None for cell in cells) or cells.str.fullmatch(r"0\d+|\d{3,}").all()
        in_names = all(re.search(rf"(?<![^\W_]){re.escape(cell)}(?![^\W_])", files[row]) for row, cell in cells.items())
        if self.labels is None or in_names:
            return in_names and (is_code or self.labels is not None)
        # Many repeats that never cross a class are no coincidence.
        is_dense = n_values * (10 if cells.str.contains(r"\d").all() else 3) >= len(cells) and n_values >= 6
        return is_code and is_dense and len(cells) - n_values >= _FEWEST_REPEATS

    def shared_by(self, persons: pd.Series, within: list[pd.Series]) -> list[str]:
        """The values that several `persons` have, in rows that agree on all of `within`."""
        rows = self.cells.index
        counts = persons[rows].groupby([self.cells, *(each[rows] for each in within)]).nunique()
        return counts[counts > 1].index.get_level_values(0).unique().tolist()


def id_column(table: pd.DataFrame, named: str | None, label: str | None, in_use: Collection[str]) -> str | None:
    """`table` holds text. `in_use` are the columns with another role. None means that each file is another person."""
    if named is not None:
        if (column := require_column(table, named)) == label:
            raise ValueError(f"{column} cannot be both the label and the person's id.")
        return column
    labels = None if label is None else table[label].map(column_key)
    found = {name: Candidate(table[name], labels) for name in table if name not in (label, "file")}
    found = {name: each for name, each in found.items() if name not in in_use or each.is_certain}
    usual = [name for name, each in found.items() if each.names_people]
    # A column that repeats says more than one that may only number the rows.
    usual.sort(key=lambda name: (not found[name].is_certain, found[name].key.endswith("name"), table[name].is_unique))
    standard = find_column(table, *STANDARD_IDS)
    chosen = standard or next(iter(usual), None)
    sites = [name for name in table if names_a_site(name)]
    if chosen is not None and standard is None:
        _check_within_sites(table, chosen, sites)
    is_settled = standard is not None or (chosen is not None and found[chosen].is_certain)
    within = [] if labels is None else [labels]
    for name, each in found.items():
        if is_settled:
            is_rival = each.is_certain and each.is_varied and each.keeps_to_classes
            examples = is_rival and each.shared_by(table[chosen], [*within, *(table[site] for site in sites)])
        else:
            examples = each.looks_like_ids(table["file"]) and each.shared_by(table[chosen or "file"], within)
        if examples:
            raise ValueError(
                f"The column {name} looks like people's ids, and repeats ({listing(examples, 5)}) in rows that "
                f"count as different people, {f'by {chosen}' if chosen else 'as nothing says otherwise'}. A person "
                "on both sides of a fold inflates the score. Say which column names the person: "
                f'--subject "{name}", or --subject "{chosen or "file"}".'
            )
    return chosen


def _filled(column: pd.Series) -> pd.Series:
    return column[~column.map(is_missing).astype(bool)]


def _check_within_sites(table: pd.DataFrame, chosen: str, sites: list[str]) -> None:
    for site in sites:
        counts = _filled(table[site]).map(column_key).groupby(_filled(table[chosen])).nunique()
        if len(twice := counts.index[counts > 1]):
            raise ValueError(
                f"The {chosen} {listing(twice, 5)} occurs at more than one {site}. If each is one person, say so with "
                f'--subject "{chosen}". If each site has its own numbers, make the ids distinct, or where everyone '
                "has one recording give --subject file."
            )
