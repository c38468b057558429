"""`fcml check`: what was read, what was dropped, and what looks wrong."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from fcml._support import counted, listing
from fcml.evaluation import audit_cohort
from fcml.extraction import Runner, describe_interpolation, extract, open_cohort
from fcml.recipes import FeaturePlan, Recipe


@dataclass(frozen=True)
class Checkup:
    """`table` has a row for each recording or person, used or not. `unusable` names those that would stop a run."""

    table: pd.DataFrame
    summary: str
    notes: list[str]
    warnings: list[str]
    unusable: list[str]


def check_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> Checkup:
    opened = open_cohort(
        sources, replace(recipe, read=replace(recipe.read, skip_unusable=True)), runner, for_features=False
    )
    extracted, listed, layout = dict(extract(opened, None)), opened.listed, opened.layout
    rows = [
        {
            "subject": listed.table.at[row, "subject"],
            "label": label,
            "seconds": f"{opened.files[row].header.seconds:.0f}",
            "epochs": str(each.log.n_epochs),
            "dropped": listing(f"{count} {cause}" for cause, count in each.log.dropped.items()),
            "interpolated": describe_interpolation(each.log),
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
    return Checkup(
        table.loc[:, (table != "").any()],
        f"Usable: {counted(sizes.sum(), 'person')}{classes}, at {layout.sfreq:g} Hz. "
        f"Channels: {listing(layout.outputs, 64)}.",
        listed.notes,
        findings,
        [
            f"{each['subject']} ({Path(str(each['file'])).name}): {each['reason']}"
            for each in listed.excluded
            if each["unusable"]
        ],
    )
