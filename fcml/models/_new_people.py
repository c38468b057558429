"""Opening the recordings of new people as a model's training cohort was opened."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fcml._support import listing
from fcml.cleaning import CHOICES_OF_SIGNAL, Layout
from fcml.cohort import CohortSettings, CohortSource, columns_of, inherited_changes
from fcml.extraction import OpenedCohort, Runner, UnusableError, open_cohort
from fcml.readers import UndescribedFileError
from fcml.recipes import EvaluationSettings, Recipe, changed

_FINDING = ("cohort.subject", "cohort.sites", "cohort.files", "cohort.file_column", "cohort.where")
_CHOOSING = ("read", *_FINDING, *(f"epochs.{name}" for name in CHOICES_OF_SIGNAL))
_TESTING = (
    "cohort.hide_ids",
    "cohort.label",
    "cohort.target",
    "cohort.classes",
    "cohort.covariates",
    "evaluation.cv",
    "evaluation.seed",
    "evaluation.prevalence",
)


def open_new_people(
    trained: Recipe,
    layout: Layout,
    sources: Sequence[CohortSource],
    changes: Mapping[str, Any],
    runner: Runner,
    labelled: bool = False,
) -> OpenedCohort:
    allowed = (*_CHOOSING, *_TESTING) if labelled else _CHOOSING
    if fixed := [key for key in changes if not key.startswith(allowed)]:
        raise ValueError(f"{listing(fixed)} was fixed in training. Only these can be set: {listing(allowed, 20)}.")
    changes = {key: value for key, value in inherited_changes(sources).items() if key.startswith(allowed)} | dict(
        changes
    )
    # The columns that named people and sites in training do so again, where the new table has them.
    finding = changed(replace(trained, cohort=CohortSettings()), changes).cohort
    subject, sites = columns_of(sources, finding, trained.cohort.subject, trained.cohort.sites)
    cohort = CohortSettings(subject=None if subject == "file" else subject, sites=sites)
    as_trained = replace(trained.read, skip_unusable=False, session=None, run=None)

    def attempt(**read: Any) -> OpenedCohort:
        recipe = replace(trained, cohort=cohort, evaluation=EvaluationSettings(), read=replace(as_trained, **read))
        return open_cohort(sources, changed(recipe, changes), runner, layout=layout)

    try:
        # How the training files were laid out says nothing of files that speak for themselves.
        return attempt(sfreq=None, channels=(), axes=(), variable=None)
    except UnusableError as error:
        if UndescribedFileError not in error.causes or (as_trained.sfreq is None and not as_trained.channels):
            raise
    opened = attempt()
    opened.notes.append("Files that state no rate or channels were read with the --sfreq and --channels of training.")
    return opened
