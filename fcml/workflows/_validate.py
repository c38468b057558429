"""`fcml validate`: an external test of a saved model on a labelled cohort."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, cross_val_predict

from fcml._support import FloatArray, documented
from fcml.classifiers import ridge_logistic
from fcml.evaluation import BAND_POWER_C, Result, check_prevalence, power_table, score_external
from fcml.models import PredictedCohort, TrainedModel, baseline_probabilities
from fcml.recipes import methods_paragraph
from fcml.workflows._background import background, with_record
from fcml.workflows._outputs import write_outputs
from fcml.workflows._request import Request, requested
from fcml.workflows._study_details import with_details
from fcml.workflows._testing_people import as_model, class_map, findings_on, predict_labelled
from fcml.workflows._validate_score import validate_score

_BASELINE_FOLDS = 5


@documented
def validate(
    model: TrainedModel | str | Path,
    cohort: Any,
    *,
    map: Mapping[Any, Any] | Sequence[str] | str | None = None,
    out: str | Path | None = None,
    **options: Any,
) -> Result:
    """Test a saved model on a labelled cohort, as ``fcml validate`` does.

    Parameters
    ----------
    {model}
    {cohort}
    {map}
    out : path, optional
        Write the report and the tables to this folder.
    {options}

    Returns
    -------
    Result
        The model's scores on this cohort. Anyone who was in the model's training is left out, and named in the result's
        ``warnings``.

    {validate_options}

    See Also
    --------
    adapt : Recalibrate a model for a new site.
    predict : Apply a model to new recordings.

    Examples
    --------
    {example_cohort}
    >>> from fcml.workflows import train, validate
    >>> model = train(table, label="group", cv=2, permutations=0)
    {example_new_site}
    >>> validate(model, new_table, label="group").predictions["subject"].nunique()
    12
    """
    with requested("validate", cohort, out, options, model=model) as request:
        classes = class_map(map)
        mapping = ["--map", ",".join(f"{theirs}={ours}" for theirs, ours in classes.items())] if classes else []
        arguments, given = [*request.changes_as_options(), *mapping], model
        model = as_model(model)
        check_prevalence(request.changes.get("evaluation.prevalence"), model.target, model._state.get("control"))
        if model.target is not None:
            predicted, result = validate_score(model, request, classes)
        else:
            predicted = predict_labelled(model, request, classes)
            result = _validate_classes(predicted)
        command = request.command_line(predicted.opened.listed, *arguments, model=given)
        return _recorded(request, predicted, result, command)


def _validate_classes(predicted: PredictedCohort) -> Result:
    model, opened = predicted.model, predicted.opened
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
    return result


def _recorded(request: Request, predicted: PredictedCohort, result: Result, command: str | None) -> Result:
    model, opened = predicted.model, predicted.opened
    result.predictions["warnings"] = predicted.own_warnings()
    about = background(request, opened, methods_paragraph(opened.recipe, opened.layout, _methods(model)))
    about = with_details(about, opened, predicted.extracted)
    n_predictors = sum(len(member["weights"]) for member in model._state["members"])
    result = with_record(result, replace(about, command=command, trained=repr(model), n_predictors=n_predictors))
    if request.out is not None:
        result.notes.extend(write_outputs(request.out, result._files()))
    return result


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
