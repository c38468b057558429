"""The features of each of a cohort's recordings, from workers that read the files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from fcml._support import counted, run_each
from fcml.extraction._cleaning_notes import CleaningTally, whom
from fcml.extraction._headers import OpenedCohort
from fcml.extraction._recording import Extracted, Plan, extract_recording
from fcml.extraction._unusable import Problem
from fcml.recipes import FeaturePlan


def plan_features(opened: OpenedCohort) -> FeaturePlan:
    plan = FeaturePlan(opened.recipe, opened.layout)
    # A trial run shows a band without bins at once, and compiles kernels here rather than in every worker.
    plan.compute(plan.noise())
    opened.notes.extend(plan.notes)
    return plan


def extract(
    opened: OpenedCohort, plan: Plan | None, outcomes: Mapping[int, Extracted | Problem] | None = None
) -> Iterator[tuple[int, Extracted]]:
    """Each usable recording's row and outcome, unless `outcomes` has them. The unusable are refused after the last."""
    if opened.recipe.epochs.equalize and opened.recipe.epochs.count is None:
        cut_to(opened, *shortest(opened))
    tally, short = CleaningTally(), []
    for row, extracted in each_recording(opened, plan, outcomes):
        tally.add(subject := opened.listed.table.at[row, "subject"], extracted.log)
        opened.shared_notes.add(row, subject, extracted.log.notes)
        if isinstance(plan, FeaturePlan) and plan.is_too_short(extracted.log.n_epochs):
            short.append(subject)
        yield row, extracted
    opened.notes.extend(tally.notes(len(opened.files)))
    if short:
        opened.notes.append(
            f"Less than one run of features.segment_size ({opened.recipe.features.segment_size}) is left of "
            f"{whom(short, len(opened.files))}. All that is left is used, so those features may be biased."
        )


def shortest(opened: OpenedCohort) -> tuple[int, str]:
    """The fewest epochs that a usable recording has, and whose it is."""
    count, row = min((extracted.log.n_epochs, row) for row, extracted in each_recording(opened, None))
    return count, opened.listed.table.at[row, "subject"]


def cut_to(opened: OpenedCohort, count: int, whose: str) -> None:
    opened.recipe = replace(opened.recipe, epochs=replace(opened.recipe.epochs, count=count))
    opened.notes.append(f"Each recording is cut to its first {counted(count, 'epoch')}, as many as {whose} has.")


def each_recording(
    opened: OpenedCohort, plan: Plan | None, outcomes: Mapping[int, Extracted | Problem] | None = None
) -> Iterator[tuple[int, Extracted]]:
    found = ((row, each) for row, (each,) in outcomes_of(opened, [plan])) if outcomes is None else outcomes.items()
    problems = {}
    for row, outcome in found:
        if isinstance(outcome, Problem):
            problems[row] = outcome
        else:
            yield row, outcome
    opened.refuse(problems)


def outcomes_of(opened: OpenedCohort, plans: Sequence[Plan | None]) -> Iterator[tuple[int, list[Extracted | Problem]]]:
    """Each recording's row, with an outcome for each plan."""
    work = partial(extract_recording, opened.recipe.settings, opened.layout, plans, opened.runner.cache)
    title = "Features" if any(plans) else "Cleaning"
    outcomes = run_each(work, opened.files.values(), len(opened.files), opened.runner.n_jobs, title)
    return zip(opened.files, outcomes, strict=True)
