"""What a report says beside its results: the flow of people, versions, and the command that repeats the run."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Protocol

import pandas as pd

from fcml._support import find_column, versions
from fcml.cohort import ListedCohort, PersonTable
from fcml.evaluation import Result
from fcml.recipes import Recipe
from fcml.stats import demographics
from fcml.workflows._privacy import cohort_title, discreet, left_out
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
