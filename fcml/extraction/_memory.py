"""Refusing an extraction that cannot fit in memory. Every need here is a lower bound."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from typing import TypeVar

import numpy as np

from fcml._support import PROCESS_BYTES, MemoryLimit, bytes_held, counted, local_jobs, memory_limit
from fcml.cleaning import WorkingMemory, working_memory
from fcml.extraction._opened import OpenedCohort, OpenedFile
from fcml.recipes._feature_kinds import FEATURE_KINDS
from fcml.recipes._plan import FeaturePlan

Outcome = TypeVar("Outcome")

# So many recordings show the size of the rest, of which marks may yet leave only this share.
_FEWEST_TO_JUDGE, _LEAST_SHARE = 3, 0.5


def check_recordings_fit(opened: OpenedCohort, is_cached: Callable[[OpenedFile], bool]) -> None:
    """Refuse recordings that cannot be cleaned in memory, as many at a time as there are jobs."""
    if not (n_jobs := min(local_jobs(opened.runner.n_jobs), len(opened.files))):
        return
    limit, rows, settings = memory_limit(), list(opened.files), opened.settings
    by_header = {row: WorkingMemory.at_most(file.header, opened.layout, settings) for row, file in opened.files.items()}

    @cache
    def as_marked(row: int) -> WorkingMemory:
        file = opened.files[row]
        return WorkingMemory(0, 0) if is_cached(file) else working_memory(file.parts, opened.layout, settings)

    def need(sizes: Iterable[WorkingMemory]) -> float:
        """One job is at its peak, while the others hold no less than the shortest signal."""
        *others, largest = sorted(sizes, key=lambda each: each.peak)
        shortest = min((each.signal for each in others), default=0)
        return largest.peak + len(others) * shortest + _processes(n_jobs) * PROCESS_BYTES

    # A header does not show what marks leave out, so files are opened, but only those that seem too large.
    for start in range(len(rows) - n_jobs + 1):
        together = rows[start : start + n_jobs]
        if need(by_header[row] for row in together) <= limit.n_bytes:
            continue
        if (needed := need(map(as_marked, together))) > limit.n_bytes:
            longest = max(rows, key=lambda row: by_header[row].peak)
            row = max([*together, longest], key=lambda row: as_marked(row).peak)
            what = f"{n_jobs} recordings at a time" if n_jobs > 1 else opened.files[row].path.name
            raise limit.refusal(f"Cleaning {what}", needed, _lighter_cleaning(opened, as_marked(row), n_jobs, limit))


def _processes(n_jobs: int) -> int:
    return n_jobs + (n_jobs > 1)


def _lighter_cleaning(opened: OpenedCohort, largest: WorkingMemory, n_jobs: int, limit: MemoryLimit) -> Iterator[str]:
    fewer = next((n for n in range(n_jobs - 1, 0, -1) if n * largest.peak <= limit.room(_processes(n))), 0)
    if fewer or (n_jobs > 1 and largest.peak + PROCESS_BYTES <= limit.n_bytes):
        yield f"--jobs {fewer or 1}"
        share, alone = limit.room(_processes(n_jobs)) / (n_jobs * largest.peak or 1), ""
    else:
        share, alone = limit.room() / (largest.peak or 1), " with --jobs 1" * (n_jobs > 1)
    n_channels, sfreq = len(opened.layout.outputs), opened.layout.sfreq
    if (seconds := int(share * largest.signal / (8 * n_channels * sfreq))) >= 1:
        yield f"--duration {seconds}{alone}"
    if (n_kept := int(share * n_channels)) >= 2 and not opened.is_layout_fixed:
        yield f"at most {n_kept} of the {n_channels} channels (clean.drop){alone}"
    yield "a machine with more memory"


def check_features_fit(cohorts: Sequence[OpenedCohort], plans: Sequence[FeaturePlan], copies: Sequence[float]) -> None:
    """Refuse cohorts whose columns of features cannot be held, in so many `copies` of each."""
    each = sum(
        n_copies * len(plan.names_of(kind)) * np.dtype(FEATURE_KINDS[kind].dtype).itemsize
        for plan, n_copies in zip(plans, copies, strict=True)
        for kind in plan.steps
        if FEATURE_KINDS[kind].learnt is None
    )
    _check_held(min(cohorts, key=lambda opened: len(opened.files)), each, memory_limit())


def while_they_fit(opened: OpenedCohort, outcomes: Iterable[tuple[int, Outcome]]) -> Iterator[tuple[int, Outcome]]:
    """Pass on outcomes that will all be kept, and stop as soon as the first show that the rest cannot be.

    No plan tells the size of features such as time courses, which may grow with a recording's length.
    """
    limit, most = memory_limit(), opened.settings.epochs.duration or np.inf
    seconds = {row: min(file.header.seconds, most) for row, file in opened.files.items()}
    held, least_each, least_rate, n_rows, shortest = 0, np.inf, np.inf, len(seconds), min(seconds.values())
    for n_done, (row, outcome) in enumerate(outcomes, 1):
        held += (size := bytes_held(outcome))
        if size:
            least_each, least_rate = min(least_each, size), min(least_rate, size / seconds[row])
        if held and n_done >= _FEWEST_TO_JUDGE:
            to_come = (n_rows - n_done) * _LEAST_SHARE * min(least_each, least_rate * shortest)
            _check_held(opened, (held + to_come) / n_rows, limit, usual=held / n_done)
        yield row, outcome


def _check_held(opened: OpenedCohort, each: float, limit: MemoryLimit, usual: float = 0) -> None:
    """Refuse a cohort that holds at least `each` bytes for a row. The advice goes by the `usual` size, if larger."""
    n_rows, noun = len(opened.files), "person" if opened.layout.by else "recording"
    if (need := n_rows * each + PROCESS_BYTES) > limit.n_bytes:
        n_fitting = int(limit.room() / max(each, usual, 1))
        mends = [f"at most {counted(n_fitting, noun)}"] * (n_fitting > 0)
        mends.append("fewer pairs, channels, bands or measures (features.pairs, clean.drop, features.measures)")
        raise limit.refusal(f"Holding the features of {counted(n_rows, noun)}", need, mends)
