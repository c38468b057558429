"""`fcml features`: a table of the features that depend on one recording alone."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from fcml._support import csv_line, replacing, scratch_for
from fcml.extraction import Runner, extract, open_cohort, plan_features
from fcml.recipes import FEATURE_KINDS, Recipe, for_tables, learnt_steps


def export_features(
    sources: Sequence[Path], recipe: Recipe, runner: Runner, out: Path
) -> tuple[tuple[int, int], list[str]]:
    """The table's shape, and the notes on the cohort."""
    notes: list[str] = []
    opened = open_cohort(sources, for_tables(recipe, notes), runner)
    notes += [step.note for step in learnt_steps(opened.recipe).values()]
    if opened.listed.table["subject"].duplicated().any():
        notes.append(
            "Some people have several recordings, and so several rows: give `subject` as groups to cross-validate."
        )
    plan = plan_features(opened)
    names = plan.names()
    # Rows go to a file without a name, so that memory stays flat and a killed run leaves nothing behind.
    with scratch_for(out) as rows:
        rows.write(csv_line(["subject", *names]).encode())
        for row, extracted in extract(opened, plan):
            subject = csv_line([opened.listed.table.at[row, "subject"]]).removesuffix("\n")
            values = [
                value for kind in plan.steps for value in FEATURE_KINDS[kind].summary(extracted.blocks[kind]).tolist()
            ]
            rows.write(f"{subject},{','.join(map(repr, values))}\n".encode())
        rows.seek(0)
        with replacing(out) as temporary, temporary.open("wb") as stream:
            shutil.copyfileobj(rows, stream)
    return (len(opened.files), len(names)), [*opened.listed.notes, *notes]
