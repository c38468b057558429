"""`fcml train`: cross-validate a recipe, then fit it to everyone."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from sklearn.base import clone

from fcml._support import single_threaded
from fcml.evaluation import Result, has_only_margins, margin_scale, run_experiment
from fcml.extraction import Runner
from fcml.models import TrainedModel, describe_training, freeze
from fcml.recipes import Recipe, as_document
from fcml.workflows._evaluate import extract_cohort
from fcml.workflows._outputs import is_simulated


def train_model(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> tuple[TrainedModel, Result, list[str]]:
    """The model, its cross-validation, and the notes on the cohort."""
    study = extract_cohort(sources, recipe, runner)
    experiment = study.experiment()
    result, people = run_experiment(experiment, recipe.evaluation.permutations), experiment.people
    with single_threaded():
        fitted = clone(experiment.estimator).fit(experiment.X, people.y)
        everyone = np.arange(len(people.of_row))
        scale = margin_scale(experiment.estimator, experiment.X, people, everyone) if has_only_margins(fitted) else 1.0
    state = {
        "recipe": as_document(study.opened.recipe),
        "layout": asdict(study.opened.layout),
        "classes": people.classes.tolist(),
        "class_sizes": people.class_sizes.tolist(),
        "simulated": is_simulated(study.opened),
        "scheme": result.scheme,
        "metrics": result.metrics.to_dict("index"),
        "warnings": result.warnings,
        "members": freeze(fitted, scale),
        "training": describe_training(study.extracted),
    }
    return TrainedModel(state), result, study.opened.listed.notes
