"""`fcml validate`: an external test of a saved model on a labelled cohort."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, cross_val_predict

from fcml._support import FloatArray
from fcml.classifiers import ridge_logistic
from fcml.evaluation import BAND_POWER_C, Result, power_table, score_external
from fcml.extraction import Runner
from fcml.models import PredictedCohort, TrainedModel, baseline_probabilities
from fcml.workflows._outputs import background, result_files, write_outputs
from fcml.workflows._testing_people import findings_on, predict_labelled
from fcml.workflows._validate_score import validate_score

_BASELINE_FOLDS = 5


def validate_model(
    model: TrainedModel,
    sources: Sequence[Path],
    changes: Mapping[str, Any],
    classes: Mapping[str, str],
    runner: Runner,
    out: Path | None = None,
    command: Sequence[str] = (),
) -> tuple[Result, list[str]]:
    """The result, and the notes on the cohort."""
    validate = _validate_classes if model.target is None else validate_score
    predicted, result = validate(model, sources, changes, classes, runner)
    opened = predicted.opened
    result.predictions["warnings"] = predicted.own_warnings()
    if out is not None:
        from fcml.report import evaluation_report

        about = background(opened, "validate", sources, out, _methods(model))
        about = replace(about, command=shlex.join(command), trained=repr(model))
        write_outputs(out, result_files(result) | {"report.html": evaluation_report(result, {}, about)}, None)
    return result, opened.notes


def _validate_classes(
    model: TrainedModel, sources: Sequence[Path], changes: Mapping[str, Any], classes: Mapping[str, str], runner: Runner
) -> tuple[PredictedCohort, Result]:
    predicted = predict_labelled(model, sources, changes, classes, runner)
    opened = predicted.opened
    result = score_external(
        opened.people,
        model.classes_,
        model._state["control"],
        predicted.probabilities,
        dict(_baselines(predicted)),
        findings_on(predicted),
        opened.recipe.evaluation.seed,
    )
    if model._state["baseline"] is None and "band power" in result.baselines.index:
        result.notes.append("The model holds no baseline, so band power was cross-validated on these people instead.")
    return predicted, result


def _baselines(predicted: PredictedCohort) -> Iterator[tuple[str, FloatArray]]:
    people, model = predicted.opened.people, predicted.model
    if (trained := baseline_probabilities(model._state["baseline"], predicted.extracted)) is not None:
        yield "band power", trained
        return
    power = power_table([each.facts for each in predicted.extracted])
    smallest = min(people.persons[people.y == name].nunique() for name in model.classes_)
    if power is not None and smallest >= 3:
        folds = StratifiedGroupKFold(min(_BASELINE_FOLDS, smallest), shuffle=True, random_state=0)
        options = {"groups": np.asarray(people.persons), "cv": folds, "method": "predict_proba"}
        yield "band power", cross_val_predict(ridge_logistic(BAND_POWER_C), power, people.y, **options)


def _methods(model: TrainedModel) -> Iterator[str]:
    yield f"This was an external test of a saved model. {model!r}."
    yield "Nothing in the model was changed, and a person's recordings were averaged."
    yield f"Intervals came from resampling people{' within each class' if model.target is None else ''}."
