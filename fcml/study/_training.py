"""`fcml train`: cross-validate a recipe, then fit it to everyone."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from sklearn.base import clone

from fcml._support.parallel import single_threaded
from fcml.evaluation import Result
from fcml.evaluation._calibration import has_only_margins, margin_scale
from fcml.evaluation._evaluate import run_experiment
from fcml.study._evaluating import open_study
from fcml.study._familiarity import describe_training
from fcml.study._frozen import freeze
from fcml.study._model import TrainedModel
from fcml.study._outputs import is_simulated
from fcml.study._recipe import Recipe
from fcml.study._recipe_file import as_document
from fcml.study._survey import Runner


def train_model(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> tuple[TrainedModel, Result, list[str]]:
    """The model, its cross-validation, and the notes on the cohort."""
    study = open_study(sources, recipe, runner)
    experiment = study.experiment()
    result, people = run_experiment(experiment, recipe.evaluation.permutations), experiment.people
    with single_threaded():
        fitted = clone(experiment.estimator).fit(experiment.X, people.y)
        everyone = np.arange(len(people.of_row))
        scale = margin_scale(experiment.estimator, experiment.X, people, everyone) if has_only_margins(fitted) else 1.0
    state = {
        "recipe": as_document(study.survey.recipe),
        "layout": asdict(study.survey.layout),
        "classes": people.classes.tolist(),
        "class_sizes": people.class_sizes.tolist(),
        "simulated": is_simulated(study.survey),
        "scheme": result.scheme,
        "metrics": result.metrics.to_dict("index"),
        "warnings": result.warnings,
        "members": freeze(fitted, scale),
        "training": describe_training(study.extracted),
    }
    return TrainedModel(state), result, study.survey.roster.notes
