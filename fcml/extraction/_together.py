"""Several recipes' features from the same recordings, which are read once for each distinct cleaning."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from fcml._support import listing
from fcml.extraction._features import cut_to, extract, outcomes_of, shortest
from fcml.extraction._headers import OpenedCohort
from fcml.extraction._recording import Extracted
from fcml.recipes import FeaturePlan


def extract_together(cohorts: Sequence[OpenedCohort], plans: Sequence[FeaturePlan]) -> list[list[Extracted]]:
    """For each cohort, the features of the recordings that all can use."""
    _keep_common(cohorts)
    cleanings = [(opened.recipe.settings, opened.layout) for opened in cohorts]
    found: dict[int, dict[int, Extracted]] = {}
    for first in sorted({cleanings.index(each) for each in cleanings}):
        alike = [place for place, each in enumerate(cleanings) if each == cleanings[first]]
        if cohorts[first].recipe.epochs.equalize and cohorts[first].recipe.epochs.count is None:
            least = shortest(cohorts[first])
            _keep_common(cohorts)
            for place in alike:
                cut_to(cohorts[place], *least)
        by_row = dict(outcomes_of(cohorts[first], [plans[place] for place in alike]))
        for turn, place in enumerate(alike):
            outcomes = {row: each[turn] for row, each in by_row.items()}
            found[place] = dict(extract(cohorts[place], plans[place], outcomes))
    _keep_common(cohorts)
    return [[found[place][row] for row in opened.files] for place, opened in enumerate(cohorts)]


def _recordings(opened: OpenedCohort) -> dict[int, tuple[str, Path]]:
    return {row: (opened.listed.table.at[row, "subject"], file.path) for row, file in opened.files.items()}


def _keep_common(cohorts: Sequence[OpenedCohort]) -> None:
    counts = Counter(each for opened in cohorts for each in set(_recordings(opened).values()))
    if len(cohorts) not in counts.values():
        raise ValueError("These recipes have no recording in common, so they cannot be compared on the same people.")
    for opened in cohorts:
        if lost := {row: each[0] for row, each in _recordings(opened).items() if counts[each] < len(cohorts)}:
            opened.notes.append(f"Left out, as another recipe does not use them: {listing(lost.values(), 50)}.")
            opened.leave_out(pd.Index(list(lost)), "not used by every recipe")
