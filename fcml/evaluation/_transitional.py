"""The former interfaces, until their callers have moved."""  # TRANSITIONAL

from __future__ import annotations

from dataclasses import replace
from typing import Any

from fcml._support import IntArray
from fcml.cohort import PersonTable
from fcml.evaluation._design import Design, check_design, check_target
from fcml.evaluation._evaluate import run_experiment
from fcml.evaluation._experiment import Experiment, set_up_experiment
from fcml.evaluation._external import evaluate_external
from fcml.evaluation._result import Result
from fcml.evaluation._routing import Learner
from fcml.evaluation._splits import Scheme
from fcml.evaluation._target import SavedModel

BAND_POWER_C = 0.01


def old_check_design(table: PersonTable, scheme: Scheme | None) -> Any:
    return check_target(table) if scheme is None else check_design(table, scheme)


def old_set_up_experiment(estimator: Any, X: Any, first: Any, *rest: Any) -> Experiment:
    if isinstance(first, Design):
        return set_up_experiment(estimator, X, first, *rest)
    return set_up_experiment(estimator, X, check_design(first, rest[0]), *rest[1:])


def old_run_experiment(experiment: Experiment, *counts: int) -> Result:
    return run_experiment(experiment, *counts[-1:])


def has_only_margins(fitted: Any) -> bool:
    return not hasattr(fitted, "predict_proba") and hasattr(fitted, "decision_function")


def margin_scale(learner: Learner, rows: IntArray) -> float:
    return learner.target.margin_scale(learner.fit(rows))


def score_external(
    table: Any, classes: Any, control: Any, outputs: Any, baselines: Any, found: Any, seed: int
) -> Result:
    saved = SavedModel(classes=classes, band_power=baselines.get("band power"))
    return evaluate_external(replace(table, control=control), outputs, saved, warnings=found, seed=seed)


def fit_external(table: Any, predicted: Any, baselines: Any, found: Any, seed: int) -> Result:
    power = baselines["band power"][:, None] if "band power" in baselines else None
    saved = SavedModel(training_mean=baselines["training mean"][0], band_power=power)
    table = replace(table, notes=table.notes[:-1]) if "diagnosis" in baselines else table
    return evaluate_external(table, predicted[:, None], saved, warnings=found, seed=seed)
