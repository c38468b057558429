"""The features of each of a cohort's recordings, from workers that read the files, and notes on their cleaning."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

from fcml._support import counted, listing, run_each
from fcml.cleaning import Log
from fcml.extraction._headers import OpenedCohort, Problem
from fcml.extraction._recording import Extracted, Plan, extract_recording
from fcml.recipes import FeaturePlan

_MOST_CASES = 30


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
    tally, short = _Tally(), []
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
            f"{_whom(short, len(opened.files))}. All that is left is used, so those features may be biased."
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


def describe_interpolation(log: Log) -> str:
    return listing((f"{name} ({fault})" for name, fault in log.interpolated.items()), 25)


class _Tally:
    """Sums up the logs of a cohort without keeping them."""

    def __init__(self) -> None:
        self._dropped: Counter[str] = Counter()
        self._interpolated: dict[str, list[str]] = defaultdict(list)
        self._kept = self._components = 0

    def add(self, subject: str, log: Log) -> None:
        self._dropped.update(log.dropped)
        for name, fault in log.interpolated.items():
            self._interpolated[f"{name} ({fault})"].append(subject)
        self._kept += log.n_epochs
        self._components += log.components_removed

    def notes(self, n_recordings: int) -> Iterable[str]:
        if self._dropped:
            causes = listing(f"{count:,} {cause}" for cause, count in self._dropped.items())
            yield f"Epochs kept: {self._kept:,}. Dropped: {causes}."
        if self._interpolated:
            together: dict[tuple[str, ...], list[str]] = defaultdict(list)
            for channel, who in self._interpolated.items():
                together[tuple(who)].append(channel)
            cases = [f"{listing(names, 25)} in {_whom(who, n_recordings)}" for who, names in together.items()]
            more = f"; and {len(cases) - _MOST_CASES} more" if len(cases) > _MOST_CASES else ""
            yield f"Channels interpolated: {'; '.join(cases[:_MOST_CASES])}{more}."
        if self._components:
            yield f"ICA removed {counted(self._components, 'component')} in all."


def _whom(subjects: Sequence[str], n_recordings: int) -> str:
    return "all recordings" if len(subjects) == n_recordings > 1 else listing(dict.fromkeys(subjects))
