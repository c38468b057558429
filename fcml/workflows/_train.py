"""`fcml train`: cross-validate a recipe, then fit it to everyone."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, single_threaded
from fcml.classifiers import TemperatureScaled
from fcml.evaluation import Experiment, Result, audit_cohort, has_only_margins, margin_scale, run_experiment
from fcml.extraction import Runner
from fcml.models import TrainedModel, describe_training, export_members, train_baseline, train_score_baseline
from fcml.recipes import Recipe, as_document
from fcml.workflows._extracted import ExtractedCohort, extract_cohort
from fcml.workflows._outputs import is_simulated


def train_model(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> tuple[TrainedModel, Result, list[str]]:
    """The model, its cross-validation, and the notes on the cohort."""
    cohort = extract_cohort(sources, recipe, runner)
    experiment = cohort.experiment()
    result, learner = run_experiment(experiment, recipe.evaluation.permutations), experiment.learner
    with single_threaded():
        everyone = np.arange(len(learner.table))
        fitted = learner.fit(everyone).model
        scale = margin_scale(learner, everyone) if has_only_margins(fitted) else 1.0
    people, opened, calibration = learner.table, cohort.opened, None
    if isinstance(fitted, TemperatureScaled):
        fitted, calibration = fitted.uncalibrated_, {"scale": fitted.scale_, "offset": 0.0}
    # Where the files were, and who is who, are no part of the model.
    stored = replace(opened.recipe, cohort=replace(opened.recipe.cohort, files=None, where={}))
    numbers = pd.Series([f"person {number + 1}" for number in learner.people.of_row], people.persons.index)
    state = {
        "recipe": as_document(stored),
        "layout": asdict(opened.layout),
        **(_of_classes(cohort, learner.target.values) if result.target is None else _of_score(cohort, experiment)),
        "control": people.control,
        "simulated": is_simulated(opened),
        "scheme": result.scheme,
        "metrics": result.metrics.to_dict("index"),
        "warnings": audit_cohort(replace(people, persons=numbers, warnings=[]), [e.facts for e in cohort.extracted]),
        "members": export_members(fitted, recipe.classifier.kind, scale),
        "calibration": calibration,
        "training": describe_training(people, cohort.extracted, cohort.plan, result.predictions),
    }
    if cohort.plan.depends_on_length:
        mend = "equally many trials" if recipe.epochs.events else "--recipe portable, or features.segment_size"
        opened.notes.append(
            f"The features of the recipe {recipe.name} depend on a recording's length, so this model suits only "
            f"recordings about as long as these. For one that will leave this cohort, use {mend}."
        )
    return TrainedModel(state), result, opened.notes


def _of_classes(cohort: ExtractedCohort, labels: AnyArray) -> dict[str, Any]:
    classes, sizes = np.unique(labels, return_counts=True)
    return {
        "classes": classes.tolist(),
        "class_names": {label: name for label, name in cohort.opened.listed.class_names.items() if label in classes},
        "class_sizes": sizes.tolist(),
        "baseline": train_baseline(cohort.extracted, cohort.opened.people.y),
    }


def _of_score(cohort: ExtractedCohort, experiment: Experiment) -> dict[str, Any]:
    learner, scores = experiment.learner, experiment.learner.target.values
    summary = {"n_people": len(scores), "mean": scores.mean(), "deviation": scores.std(ddof=1)}
    return {
        "classes": [],
        "class_names": {},
        "class_sizes": [],
        "score": {"name": cohort.opened.listed.target, **summary},
        "baseline": train_score_baseline(cohort.extracted, learner.y, learner.people.of_row),
    }
