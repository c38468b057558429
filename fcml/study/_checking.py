"""`fcml check`: what was read, what was dropped, and what looks wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from fcml._support.messages import counted, listing
from fcml.evaluation._audit import audit, join_copies
from fcml.evaluation._baselines import power_table
from fcml.study import _columns
from fcml.study._extraction import Extracted, describe_interpolation, extract
from fcml.study._plan import FeaturePlan
from fcml.study._recipe import Recipe
from fcml.study._survey import Runner, Survey, survey_cohort


@dataclass(frozen=True)
class Checkup:
    """`table` has a row for each recording or person, used or not. `unusable` names those that would stop a run."""

    table: pd.DataFrame
    summary: str
    notes: list[str]
    warnings: list[str]
    unusable: list[str]


def audit_cohort(survey: Survey, extracted: Sequence[Extracted]) -> list[str]:
    facts, covariates = [each.facts for each in extracted], _columns.demographics(survey)
    if (sites := _columns.sites(survey)) is not None:
        covariates = covariates.assign(site=sites)
    table = power_table(facts)
    return audit(join_copies(_columns.people(survey), facts, table), facts, table, covariates)


def check_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> Checkup:
    survey = survey_cohort(
        sources, replace(recipe, read=replace(recipe.read, skip_unusable=True)), runner, for_features=False
    )
    extracted, roster, layout = dict(extract(survey, None)), survey.roster, survey.layout
    rows = [
        {
            "subject": roster.table.at[row, "subject"],
            "label": label,
            "seconds": f"{survey.located[row].header.seconds:.0f}",
            "epochs": str(each.log.n_epochs),
            "dropped": listing(f"{count} {cause}" for cause, count in each.log.dropped.items()),
            "interpolated": describe_interpolation(each.log),
        }
        for (row, each), label in zip(extracted.items(), _columns.labels(survey), strict=True)
    ]
    rows += [
        {"subject": each["subject"], "label": each["label"], "excluded": each["reason"]} for each in roster.excluded
    ]
    table = pd.DataFrame(rows, dtype=object).fillna("")
    findings = audit_cohort(survey, list(extracted.values()))
    try:
        roster.notes += FeaturePlan(recipe, layout).notes
    except ValueError as error:
        findings.append(f"The features of the recipe {recipe.name} cannot be computed: {error}")
    people = _columns.people(survey)
    classes = (
        ""
        if roster.label is None
        else f" ({listing(f'{name} {size}' for name, size in zip(people.classes, people.class_sizes, strict=True))})"
    )
    return Checkup(
        table.loc[:, (table != "").any()],
        f"Usable: {counted(len(people), 'person')}{classes}, at {layout.sfreq:g} Hz. "
        f"Channels: {listing(layout.outputs, 64)}.",
        roster.notes,
        findings,
        [
            f"{each['subject']} ({Path(str(each['file'])).name}): {each['reason']}"
            for each in roster.excluded
            if each["unusable"]
        ],
    )
