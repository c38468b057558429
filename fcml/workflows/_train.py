"""`fcml train`: cross-validate a recipe, then fit it to everyone."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from fcml._support import single_threaded
from fcml.evaluation import Result, has_only_margins, margin_scale, run_experiment
from fcml.extraction import Runner
from fcml.models import TrainedModel, describe_training, export_members
from fcml.recipes import Recipe, as_document
from fcml.workflows._extracted import extract_cohort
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
    state = {
        "recipe": as_document(cohort.opened.recipe),
        "layout": asdict(cohort.opened.layout),
        "classes": learner.target.names.tolist(),
        "class_sizes": learner.target.sizes.tolist(),
        "simulated": is_simulated(cohort.opened),
        "scheme": result.scheme,
        "metrics": result.metrics.to_dict("index"),
        "warnings": result.warnings,
        "members": export_members(fitted, recipe.classifier.kind, scale),
        "training": describe_training(cohort.extracted),
    }
    return TrainedModel(state), result, cohort.opened.listed.notes
