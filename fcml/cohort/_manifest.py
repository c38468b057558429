"""Who is in a cohort: each recording's file, person and label, before any signal is read."""

from collections.abc import Sequence
from pathlib import Path

from fcml._support import find_column, is_missing, merge_spellings
from fcml.cohort._bids import described_levels
from fcml.cohort._choosing import check_one_task, choose_classes, choose_recordings, choose_rows, describe_pooling
from fcml.cohort._column_types import typed
from fcml.cohort._combining import combined, line_up_columns
from fcml.cohort._given import CohortSource
from fcml.cohort._labelling import check_one_diagnosis, find_label, tidy_labels
from fcml.cohort._listed import ListedCohort
from fcml.cohort._naming import name_people
from fcml.cohort._pseudonyms import give_pseudonyms
from fcml.cohort._scores import read_scores
from fcml.cohort._settings import CohortSettings
from fcml.cohort._sources import list_sources
from fcml.readers import ReadSettings


def list_cohort(
    sources: Sequence[CohortSource], settings: CohortSettings, read: ReadSettings, row_noun: str = "file"
) -> ListedCohort:
    """`row_noun` is what the notes call one row of the list."""
    if settings.classes and settings.label is None:
        raise ValueError("--classes chooses among labels: give --label too.")
    parts = list_sources(sources, settings)
    line_up_columns(list(parts.values()), settings)
    for source, part in parts.items():
        name_people(part, settings, row_noun)
        if settings.label is not None:
            part.label = find_label(part, settings.label, source)
            part.class_names = described_levels(part.folder, part.label) | settings.class_names
    listed = combined(parts, settings)
    if listed.label is not None:
        tidy_labels(listed, listed.label)
    listed.exclude_where(listed.table["file"].map(is_missing), "with no recording")
    choose_rows(listed, settings.where)
    check_one_task(listed, settings, read)
    choose_recordings(listed, read)
    if listed.label is not None:
        check_one_diagnosis(listed, listed.label)
        listed.exclude_where(listed.table[listed.label].isna(), f"with no {listed.label}")
        choose_classes(listed, listed.label, settings.classes)
    if settings.target is not None and not listed.table.empty:
        read_scores(listed, settings.target)
    listed.exclude_where(listed.table.duplicated(["subject", "file"]), "as a second row for the same file")
    if merges := merge_spellings(listed.table["subject"])[1]:
        listed.notes.append(
            f"Ids that differ only in spelling count as different people. If they are not, write {'; '.join(merges)}."
        )
    if listed.table.empty:
        raise ValueError(f"{sources[0]} lists no recording to use. {' '.join(listed.notes)}".strip())
    describe_pooling(listed, settings)
    as_text = ["subject", "file", "session", "task", "run", *listed.entities, *listed.derived, listed.label or "file"]
    for name in listed.table.columns.difference([*as_text, listed.target or "file"]):
        listed.table[name] = typed(listed.table[name])
    listed.table = listed.table.reset_index(drop=True)
    if settings.hide_ids:
        give_pseudonyms(listed)
    return listed


def listed_files(sources: Sequence[CohortSource], settings: CohortSettings) -> list[Path]:
    return [path for part in list_sources(sources, settings).values() for path in part.paths()]


def columns_of(sources: Sequence[CohortSource], settings: CohortSettings, *names: str | None) -> list[str | None]:
    """Each of `names` if every source of the cohort has it, and otherwise None."""
    parts = list_sources(sources, settings).values() if any(names) else ()
    own = [part.table.drop(columns=part.derived) for part in parts]
    return [name if name and all(find_column(table, name) for table in own) else None for name in names]
