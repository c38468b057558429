"""What a report says of a run beside its results, and what it must keep private."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from fcml._support import counted, find_column, listing, versions
from fcml.cohort import CohortSource, ListedCohort, PersonTable, names_anyone, without_file_names
from fcml.evaluation import Result
from fcml.extraction import Extracted
from fcml.recipes import Recipe, references_of
from fcml.stats import demographics
from fcml.workflows._request import Request

if TYPE_CHECKING:
    from fcml.report import Background


class Analysed(Protocol):
    """A cohort at any stage after it is opened."""

    @property
    def recipe(self) -> Recipe: ...
    @property
    def listed(self) -> ListedCohort: ...
    @property
    def people(self) -> PersonTable: ...


def with_record(result: Result, about: "Background", **record: Any) -> Result:
    """With the notes on its cohort, and all that `Result.save` needs to write what the command does."""
    from fcml.report import RunRecord

    return replace(result, notes=[*about.notes, *result.notes], _run=RunRecord(about, **record))


def is_simulated(listed: ListedCohort) -> bool:
    column = find_column(listed.table, "simulated")
    return column is not None and bool((listed.table[column] == "yes").any())


def background(request: Request, cohort: Analysed, methods: str, incomplete: PersonTable | None = None) -> "Background":
    """`incomplete` holds those who were left out of `cohort.people` for a missing covariate."""
    from fcml.report import Background

    listed, people = cohort.listed, cohort.people
    summary = demographics(people.per_person(people.demographics), people.y[~people.persons.duplicated()])
    return Background(
        cohort=cohort_title(request.sources[0], listed),
        recipe=cohort.recipe.name,
        simulated=is_simulated(listed),
        flow=_flow(people, listed.excluded_table(), incomplete),
        excluded=left_out(listed, request.sources),
        demographics=summary.drop(columns=["statistic", *(["missing"] if (summary["missing"] == "0").all() else [])]),
        notes=discreet(listed.notes, listed, request.sources),
        true_ids=listed.true_ids,
        methods=methods,
        versions=versions(),
        command=request.command_line(listed, "--recipe", request.shown_out / "recipe.toml"),
    )


def _flow(table: PersonTable, excluded: pd.DataFrame, incomplete: PersonTable | None) -> pd.DataFrame:
    """People by class: all who were listed, those lost for each reason, and those analysed."""
    tables = {"Analysed": table} | ({} if incomplete is None else {"Left out: a missing covariate": incomplete})
    kept = [pd.DataFrame({"subject": own.persons, "label": own.y, "stage": stage}) for stage, own in tables.items()]
    stages = "Left out: " + excluded["reason"].mask(excluded["unusable"].astype(bool), "unusable recording").astype(str)
    people = pd.concat([*kept, excluded[["subject", "label"]].assign(stage=stages)]).drop_duplicates("subject")
    counts = pd.crosstab(people["stage"].to_numpy(), people["label"].fillna("").replace("", "no label").to_numpy())
    counts = pd.concat([counts.sum().to_frame("Listed").T, counts.drop("Analysed"), counts.loc[["Analysed"]]])
    counts.insert(counts.shape[1], "all", counts.sum(axis=1), allow_duplicates=True)
    counts.insert(0, "people", counts.index, allow_duplicates=True)
    return counts


if TYPE_CHECKING:
    from fcml.report import Background


def with_details(about: "Background", cohort: Analysed, extracted: Sequence[Extracted]) -> "Background":
    """A table of features has nothing `extracted`."""
    return replace(
        about,
        class_names=dict(cohort.listed.class_names),
        prevalence=cohort.recipe.evaluation.prevalence,
        references=references_of(cohort.recipe, bool(extracted)),
        signal=_signal_kept(cohort.people, extracted) if extracted else pd.DataFrame(),
        cleaning=" ".join(_what_cleaning_did(extracted)) if extracted else "",
    )


def _signal_kept(people: PersonTable, extracted: Sequence[Extracted]) -> pd.DataFrame:
    """A row for each class. A person's recordings are added up."""
    counts = [(e.log.n_epochs, sum(e.log.dropped.values()), len(e.log.interpolated)) for e in extracted]
    table = pd.DataFrame(counts, columns=["kept", "dropped", "interpolated"])
    each = table.groupby([pd.Series(people.y).replace("", "all"), people.persons.to_numpy()]).sum()
    rows = [
        {
            "class": name,
            "people": len(own),
            "median epochs kept": own["kept"].median(),
            "fewest": own["kept"].min(),
            "most": own["kept"].max(),
            "% dropped": 100 * own["dropped"].sum() / (own["kept"] + own["dropped"]).sum(),
            "people with interpolated channels": (own["interpolated"] > 0).sum(),
        }
        for name, own in each.groupby(level=0)
    ]
    return pd.DataFrame(rows)


def _what_cleaning_did(extracted: Sequence[Extracted]) -> Iterator[str]:
    logs = [each.log for each in extracted]
    if channels := Counter(name for log in logs for name in log.interpolated):
        which = listing((f"{name} in {count}" for name, count in channels.most_common()), 20)
        n_mended = sum(bool(log.interpolated) for log in logs)
        yield f"Channels were interpolated in {n_mended} of {counted(len(logs), 'recording')} ({which})."
    else:
        yield f"No channel was interpolated throughout any of the {counted(len(logs), 'recording')}."
    if n_failing := sum(bool(log.dropouts) for log in logs):
        yield f"A channel failed for part of the time in {counted(n_failing, 'recording')}."
    dropped, kept = sum((Counter(log.dropped) for log in logs), Counter[str]()), sum(log.n_epochs for log in logs)
    causes = f" ({listing(f'{cause}: {count}' for cause, count in dropped.most_common())})" if dropped else ""
    yield f"Of {kept + dropped.total()} epochs, {dropped.total() or 'none'} were dropped{causes}."
    if removed := sum(log.components_removed for log in logs):
        yield f"In all, ICA removed {counted(removed, 'component')}."


_FOLDERS = re.compile(r"(?<![^\s('\"=])(?:/|[A-Za-z]:\\)(?:[^/\\\s]+[/\\])+")


def short_path(given: object) -> str:
    """An absolute path becomes relative to the working folder or, if that would spell all of it, loses its folders."""
    if not os.path.isabs(text := str(given)):
        return text
    path, here = Path(text), Path.cwd()
    return os.path.relpath(path) if len(here.parts) > 1 and path.parts[:2] == here.parts[:2] else path.name


def cohort_title(source: CohortSource, listed: ListedCohort) -> str:
    """A file goes with its folder, unless ids are hidden: either may be named after a person."""
    if isinstance(source, Path):
        source = source.absolute()
        if source.is_file() and not listed.true_ids:
            return f"{source.parent.name}/{source.name}"
    return "cohort" if names_anyone(listed, source.name) else source.name


def discreet_arguments(words: Iterable[str], listed: ListedCohort) -> list[str]:
    """Without the arguments that name a hidden person. A plain number is a setting, such as the seed."""
    return ["HIDDEN" if not word.isdecimal() and names_anyone(listed, word) else word for word in words]


def discreet(sentences: Iterable[str], listed: ListedCohort, sources: Sequence[CohortSource]) -> list[str]:
    """Without absolute paths and, if ids are hidden, without the names of files."""
    # The folders that are known go first, since their names may hold spaces.
    known = {os.path.abspath(each.parent) for each in sources} | {os.path.abspath(listed.folder)}
    prefixes = sorted((folder + os.sep for folder in known if Path(folder).name), key=len, reverse=True)
    pattern = re.compile("|".join([*map(re.escape, prefixes), _FOLDERS.pattern]))
    return without_file_names(listed, (pattern.sub("", each) for each in sentences))


def left_out(listed: ListedCohort, sources: Sequence[CohortSource]) -> pd.DataFrame:
    """Those who were not left out by choice."""
    table = listed.excluded_table()
    table = table[~table["by_choice"].astype(bool)].drop(columns=["unusable", "by_choice"])
    table = table.assign(reason=discreet(table["reason"], listed, sources))
    if listed.true_ids:
        return table.drop(columns="file")
    return table.assign(file=[Path(file).name if os.path.isabs(str(file)) else file for file in table["file"]])
