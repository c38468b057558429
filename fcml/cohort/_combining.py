"""Several tables, datasets or folders as one cohort, each a site."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from fcml._support import column_key, find_column, is_missing, label_key, listing, names_a_site
from fcml.cohort._given import CohortSource
from fcml.cohort._listed import ListedCohort
from fcml.cohort._settings import CohortSettings

_SYNONYMS = {"gender": "sex", "ageyears": "age", "ageyrs": "age", "ageinyears": "age"}


def _loose_key(name: str) -> str:
    key = re.sub(r"[\W_]+", "", column_key(name))
    return _SYNONYMS.get(key, key)


def line_up_columns(parts: Sequence[ListedCohort], settings: CohortSettings) -> None:
    """Give each column the spelling that an option has for it or, failing that, the first part."""
    if len(parts) < 2:
        return
    spellings = {_loose_key(name): name for name in settings.named_columns}
    spellings |= {name: name for name in ("file", "subject", *(name for part in parts for name in part.entities))}
    spellings |= {_loose_key(name): name for part in parts for name in part.derived}
    for part in parts:
        for name in part.table.columns:
            if (common := spellings.setdefault(_loose_key(name), name)) not in part.table:
                part.table = part.table.rename(columns={name: common})
                part.id_column = common if part.id_column == name else part.id_column


def combined(parts: Mapping[CohortSource, ListedCohort], settings: CohortSettings) -> ListedCohort:
    """The people of each part are named already."""
    first, *others = every = list(parts.values())
    if not others:
        return first
    names = _site_names(list(parts))
    listed = ListedCohort(pd.DataFrame(), Path(), first.label)
    for name in ("notes", "warnings", "entities", "derived"):
        setattr(listed, name, list(dict.fromkeys(item for part in every for item in getattr(part, name))))
    listed.excluded = [each for part in every for each in part.excluded]
    listed.id_column = first.id_column if all(part.id_column for part in every) else None
    listed.class_names = {label: name for part in every for label, name in part.class_names.items()}
    are_classes = listed.label == "folder" and all(
        isinstance(source, Path) and source.is_dir() and set(part.table["folder"]) == {name}
        for (source, part), name in zip(parts.items(), names, strict=True)
    )
    if not are_classes:
        _add_sites(every, names, settings, listed.notes)
    for part in every:
        part.table["file"] = [name if is_missing(name) else str(part.folder / name) for name in part.table["file"]]
    table = pd.concat([part.table for part in every], keys=names).astype(object).fillna("")
    listed.table, origins = table.reset_index(drop=True), pd.Series(table.index.get_level_values(0), dtype=object)
    files = listed.table["file"][~listed.table["file"].map(is_missing).astype(bool)].map(os.path.abspath)
    if twice := _recurring(files, origins):
        raise ValueError(f"More than one of {listing(parts)} lists {listing(twice, 3)}. List each recording once.")
    _settle_recurring_ids(listed, origins, settings)
    return listed


def _site_names(sources: list[CohortSource]) -> list[str]:
    """The shortest names that tell the sources apart."""
    paths = [Path(os.path.abspath(str(source))) for source in sources]
    for names in ([path.name if path.is_dir() else path.stem for path in paths], [path.parent.name for path in paths]):
        if len(set(map(label_key, names))) == len(names):
            return names
    # Reports show these, so the folders that all share are left off.
    shared = len(set.intersection(*(set(path.parents) for path in paths)))
    return ["/".join(path.parts[shared:]) for path in paths]


def _add_sites(parts: list[ListedCohort], names: list[str], settings: CohortSettings, notes: list[str]) -> None:
    def own_column(part: ListedCohort) -> str | None:
        usual = (name for name in part.table if names_a_site(name) and name != part.label)
        return find_column(part.table, settings.sites or "site") or next(usual, None)

    own = [own_column(part) for part in parts]
    common = settings.sites if settings.sites and any(settings.sites in part.table for part in parts) else "site"
    named = []
    for part, name, column in zip(parts, names, own, strict=True):
        if column is None or part.table[column].map(is_missing).all():
            part.table[common] = name
            named.append(name)
        else:
            part.table[common] = part.table[column]
    if named:
        notes.append(f"Each of these sources counts as a site: {listing(named)}.")


def _recurring(values: pd.Series, origins: pd.Series) -> list[str]:
    counts = origins[values.index].groupby(values).nunique()
    return counts.index[counts > 1].tolist()


def _settle_recurring_ids(listed: ListedCohort, origins: pd.Series, settings: CohortSettings) -> None:
    table = listed.table
    if not (shared := _recurring(table["subject"], origins)):
        return
    found = f"The ids {listing(shared, 5)} occur in more than one source"
    labels = pd.Series("", table.index) if listed.label is None else table[listed.label]
    labels = labels[table["subject"].isin(shared) & ~labels.map(is_missing).astype(bool)].map(label_key)
    disagree = (labels.groupby(table["subject"]).nunique() > 1).any()
    if settings.subject not in (None, "file") and not disagree:
        listed.warn(
            f"{found}, and count as one person each, as --subject is given. If they are not, make them distinct."
        )
        return
    table["subject"] = origins + "/" + table["subject"]
    if disagree:
        listed.warn(f"{found}, some with different labels, so all count as different people.")
    else:
        listed.warn(
            f"{found}, and count as different people. A person on both sides of a fold inflates the score: "
            f'if each is one person, say so with --subject "{listed.id_column or "subject"}".'
        )
