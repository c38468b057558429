"""Cleaning each recording and computing its features: in workers that read the files, through the cache."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, replace
from functools import partial

import numpy as np

from fcml._support.messages import counted, listing
from fcml._support.parallel import run_each, single_threaded
from fcml._support.types import AnyArray
from fcml.cohort._layout import Layout
from fcml.cohort._opening import open_recording
from fcml.cohort._preparing import Log, prepare
from fcml.cohort._settings import Settings
from fcml.evaluation._signal_facts import Inspector, SignalFacts
from fcml.study._cache import Cache
from fcml.study._plan import FeaturePlan
from fcml.study._survey import Located, Survey


@dataclass(frozen=True)
class Extracted:
    blocks: dict[str, AnyArray]
    facts: SignalFacts
    log: Log


def plan_features(survey: Survey) -> FeaturePlan:
    plan = FeaturePlan(survey.recipe, survey.layout)
    # A trial run shows a band without bins at once, and compiles kernels here rather than in every worker.
    plan.compute(plan.noise())
    survey.roster.notes += plan.notes
    return plan


def extract(survey: Survey, plan: FeaturePlan | None) -> Iterator[tuple[int, Extracted]]:
    """Each usable recording's row and outcome. The unusable ones are refused together, after the last."""
    if survey.recipe.epochs.equalize and survey.recipe.epochs.count is None:
        equalize(survey)
    tally = _Tally()
    for row, extracted in each_recording(survey, plan):
        tally.add(survey.roster.table.at[row, "subject"], extracted.log)
        yield row, extracted
    survey.roster.notes += tally.notes(len(survey.located))


def equalize(survey: Survey) -> None:
    count, row = min((extracted.log.n_epochs, row) for row, extracted in each_recording(survey, None))
    survey.recipe = replace(survey.recipe, epochs=replace(survey.recipe.epochs, count=count))
    shortest = survey.roster.table.at[row, "subject"]
    survey.roster.notes.append(
        f"Each recording is cut to its first {counted(count, 'epoch')}, as many as {shortest} has."
    )


def each_recording(survey: Survey, plan: FeaturePlan | None) -> Iterator[tuple[int, Extracted]]:
    work = partial(_extract, survey.recipe.settings, survey.layout, plan, survey.runner.cache)
    title = "Cleaning" if plan is None else "Features"
    outcomes = run_each(work, survey.located.values(), len(survey.located), survey.runner.n_jobs, title)
    problems = {}
    for row, outcome in zip(survey.located, outcomes, strict=True):
        if isinstance(outcome, str):
            problems[row] = outcome
        else:
            yield row, outcome
    survey.refuse(problems)


def _extract(
    settings: Settings, layout: Layout, plan: FeaturePlan | None, cache: Cache, located: Located
) -> Extracted | str:
    reading = replace(settings.read, skip_unusable=False, task=None, session=None, run=None)
    key = (located.digest, reading, settings.clean, settings.epochs, layout, plan and plan.settings)
    if (cached := cache.get(key)) is None:
        # Freeing one large block makes glibc keep smaller ones for reuse, which saves a third of the cleaning time.
        np.empty(30 * 2**20, np.uint8)
        try:
            with single_threaded():
                prepared = prepare(open_recording(located.path, settings.read), layout, settings)
                inspector = Inspector(layout.sfreq, layout.outputs)
                inspector([prepared.epochs])
                arrays = {} if plan is None else plan.compute(prepared.epochs)
        except ValueError as error:
            return str(error)
        # Overlapping epochs hold less signal than their lengths add up to.
        overlap = 0 if settings.epochs.events else settings.epochs.overlap
        seconds = prepared.epochs.shape[-1] / layout.sfreq * (overlap + prepared.log.n_epochs * (1 - overlap))
        arrays |= {"facts.fingerprint": inspector.facts[0].fingerprint, "facts.power": inspector.facts[0].power}
        cached = {"log": asdict(prepared.log), "seconds": seconds}, arrays
        cache.put(key, *cached)
    saved, arrays = cached
    log = Log(**saved["log"])
    flat = [name for name, fault in log.interpolated.items() if fault.endswith("flat")]
    facts = SignalFacts(saved["seconds"], arrays.pop("facts.fingerprint"), flat, log.bridged, arrays.pop("facts.power"))
    return Extracted(arrays, facts, log)


def describe_interpolation(log: Log) -> str:
    return listing((f"{name} ({fault})" for name, fault in log.interpolated.items()), 25)


class _Tally:
    """Sums up the logs of a cohort without keeping them."""

    def __init__(self) -> None:
        self._who: dict[str, list[str]] = defaultdict(list)
        self._dropped: Counter[str] = Counter()
        self._interpolated: list[str] = []
        self._kept = self._components = 0

    def add(self, subject: str, log: Log) -> None:
        for note in log.notes:
            self._who[note].append(subject)
        self._dropped.update(log.dropped)
        self._interpolated += [f"{subject} {describe_interpolation(log)}"] if log.interpolated else []
        self._kept += log.n_epochs
        self._components += log.components_removed

    def notes(self, n_recordings: int) -> Iterable[str]:
        for note, who in self._who.items():
            yield f"{note}." if len(who) == n_recordings else f"{note}: {listing(who)}."
        if self._dropped:
            causes = listing(f"{count:,} {cause}" for cause, count in self._dropped.items())
            yield f"Epochs kept: {self._kept:,}. Dropped: {causes}."
        if self._interpolated:
            yield f"Channels interpolated: {listing(self._interpolated, 30)}."
        if self._components:
            yield f"ICA removed {counted(self._components, 'component')} in all."
