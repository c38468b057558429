"""Cleaning each recording and computing its features: in workers that read the files, through the cache."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from fcml._support import AnyArray, FloatArray, counted, listing, run_each, single_threaded
from fcml.cleaning import Layout, Log, Settings, prepare
from fcml.evaluation import Inspector, SignalFacts
from fcml.extraction._cache import Cache
from fcml.extraction._headers import OpenedCohort, OpenedFile, Problem
from fcml.extraction._quality import QualityPlan
from fcml.readers import open_recording
from fcml.recipes import FeaturePlan

_MOST_CASES = 30
_EPOCHS_IN_SPECTRUM = 60
Plan: TypeAlias = FeaturePlan | QualityPlan


@dataclass(frozen=True)
class Extracted:
    """`spectrum` has a row of frequencies and one of decibels, averaged over channels."""

    blocks: dict[str, AnyArray]
    facts: SignalFacts
    log: Log
    spectrum: FloatArray


def plan_features(opened: OpenedCohort) -> FeaturePlan:
    plan = FeaturePlan(opened.recipe, opened.layout)
    # A trial run shows a band without bins at once, and compiles kernels here rather than in every worker.
    plan.compute(plan.noise())
    opened.notes.extend(plan.notes)
    return plan


def extract(opened: OpenedCohort, plan: Plan | None) -> Iterator[tuple[int, Extracted]]:
    """Each usable recording's row and outcome. The unusable ones are refused together, after the last."""
    if opened.recipe.epochs.equalize and opened.recipe.epochs.count is None:
        equalize(opened)
    tally, short = _Tally(), []
    for row, extracted in each_recording(opened, plan):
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


def equalize(opened: OpenedCohort) -> None:
    count, row = min((extracted.log.n_epochs, row) for row, extracted in each_recording(opened, None))
    opened.recipe = replace(opened.recipe, epochs=replace(opened.recipe.epochs, count=count))
    shortest = opened.listed.table.at[row, "subject"]
    opened.notes.append(f"Each recording is cut to its first {counted(count, 'epoch')}, as many as {shortest} has.")


def each_recording(opened: OpenedCohort, plan: Plan | None) -> Iterator[tuple[int, Extracted]]:
    work = partial(_extract, opened.recipe.settings, opened.layout, plan, opened.runner.cache)
    title = "Cleaning" if plan is None else "Features"
    outcomes = run_each(work, opened.files.values(), len(opened.files), opened.runner.n_jobs, title)
    problems = {}
    for row, outcome in zip(opened.files, outcomes, strict=True):
        if isinstance(outcome, Problem):
            problems[row] = outcome
        else:
            yield row, outcome
    opened.refuse(problems)


def _extract(
    settings: Settings, layout: Layout, plan: Plan | None, cache: Cache, located: OpenedFile
) -> Extracted | Problem:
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
            return Problem(str(error), type(error))
        # Overlapping epochs hold less signal than their lengths add up to.
        overlap = 0 if settings.epochs.events else settings.epochs.overlap
        seconds = prepared.epochs.shape[-1] / layout.sfreq * (overlap + prepared.log.n_epochs * (1 - overlap))
        arrays |= {"facts.fingerprint": inspector.facts[0].fingerprint, "facts.power": inspector.facts[0].power}
        some = QualityPlan(layout.sfreq).compute(prepared.epochs[:: -(-len(prepared.epochs) // _EPOCHS_IN_SPECTRUM)])
        arrays["facts.spectrum"] = np.array([some["freqs"], some["spectrum"]])
        cached = {"log": asdict(prepared.log), "seconds": seconds}, arrays
        cache.put(key, *cached)
    saved, arrays = cached
    log = Log(**saved["log"])
    facts = SignalFacts(
        saved["seconds"], arrays.pop("facts.fingerprint"), log.flat, log.bridged, arrays.pop("facts.power")
    )
    spectrum = arrays.pop("facts.spectrum")
    return Extracted(arrays, facts, log, spectrum)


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
