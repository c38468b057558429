"""`fcml check`: what was read, what was dropped, and what looks wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from fcml._support import counted, listing, table_text
from fcml.evaluation import audit_cohort
from fcml.extraction import QualityPlan, Runner, extract, lines_by_reason, open_cohort
from fcml.recipes import FeaturePlan, Recipe
from fcml.workflows._outputs import background, write_outputs
from fcml.workflows._quality import describe_quality


@dataclass(frozen=True)
class Checkup:
    """`table` has a row for each recording or person, used or not.

    `unusable` has a line for each reason to stop a run.
    """

    table: pd.DataFrame
    summary: str
    notes: list[str]
    warnings: list[str]
    unusable: list[str]
    n_unusable: int


def check_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner, out: Path | None = None) -> Checkup:
    opened = open_cohort(
        sources, replace(recipe, read=replace(recipe.read, skip_unusable=True)), runner, for_features=False
    )
    listed, layout = opened.listed, opened.layout
    extracted = dict(extract(opened, None if out is None else QualityPlan(layout.sfreq)))
    # What all recordings share is in the notes, once.
    faults = [each.log.interpolated.items() for each in extracted.values()]
    shared = set(faults[0]).intersection(*faults) if len(faults) > 1 else set()
    rows = [
        {
            "subject": listed.table.at[row, "subject"],
            "label": label,
            "seconds": f"{opened.files[row].header.seconds:.0f}",
            "epochs": str(each.log.n_epochs),
            "dropped": listing(f"{count} {cause}" for cause, count in each.log.dropped.items()),
            "interpolated": listing(
                (f"{name} ({fault})" for name, fault in each.log.interpolated.items() if (name, fault) not in shared),
                25,
            ),
        }
        for (row, each), label in zip(extracted.items(), opened.people.y, strict=True)
    ]
    rows += [
        {"subject": each["subject"], "label": each["label"], "excluded": each["reason"]} for each in listed.excluded
    ]
    table = pd.DataFrame(rows, dtype=object).fillna("")
    findings = audit_cohort(opened.people, [each.facts for each in extracted.values()])
    try:
        listed.notes += FeaturePlan(recipe, layout).notes
    except ValueError as error:
        findings.append(f"The features of the recipe {recipe.name} cannot be computed: {error}")
    sizes = pd.Series(opened.people.y).groupby(opened.people.persons.to_numpy()).first().value_counts().sort_index()
    classes = "" if listed.label is None else f" ({listing(f'{name} {size}' for name, size in sizes.items())})"
    unusable = listed.excluded_table().query("unusable == True")
    checkup = Checkup(
        table.loc[:, (table != "").any()],
        f"Usable: {counted(sizes.sum(), 'person')}{classes}, at {layout.sfreq:g} Hz. "
        f"Channels: {listing(layout.outputs, 64)}.",
        listed.notes,
        findings,
        lines_by_reason(unusable, 50),
        len(unusable),
    )
    if out is not None:
        from fcml.report import quality_report

        quality = describe_quality(
            opened,
            extracted,
            summary=checkup.summary,
            warnings=findings,
            unusable=checkup.unusable,
            recordings=checkup.table,
        )
        page = quality_report(quality, background(opened, "check", sources, out, None))
        write_outputs(out, {"report.html": page, "recordings.csv": table_text(checkup.table)}, recipe)
    return checkup
