"""`fcml validate`: an external test of a saved model on a labelled cohort."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedGroupKFold, cross_val_predict

from fcml._support import FloatArray, Label, column_key, documented, listing
from fcml.classifiers import ridge_logistic
from fcml.evaluation import BAND_POWER_C, Result, check_prevalence, fit_external, power_table, score_external
from fcml.models import (
    FittedRecipe,
    PredictedCohort,
    ScoreOutcome,
    TrainedModel,
    open_model,
    open_new_people,
    predict_new_people,
    relabel,
)
from fcml.recipes import methods_paragraph
from fcml.workflows._background import background, with_record
from fcml.workflows._outputs import write_outputs
from fcml.workflows._request import Request, requested
from fcml.workflows._study_details import with_details

_BASELINE_FOLDS = 5


@documented
def validate(
    model: TrainedModel | str | Path,
    cohort: Any,
    *,
    map: Mapping[Any, Label] | Sequence[str] | str | None = None,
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
        arguments, fitted = [*request.changes_as_options(), *mapping], open_model(model)
        check_prevalence(request.changes.get("evaluation.prevalence"), fitted.outcome.target, fitted.control)
        if isinstance(fitted.outcome, ScoreOutcome):
            predicted = _predict_scored(fitted, request, classes)
            result = _validate_score(predicted, fitted.outcome)
        else:
            predicted = predict_labelled(fitted, request, classes)
            result = _validate_classes(predicted)
        command = request.command_line(predicted.opened.listed, *arguments, model=model)
        return _recorded(request, predicted, result, command)


def class_map(given: Mapping[Any, Label] | Sequence[str] | str | None) -> dict[str, str]:
    """Read the option `map` as a dict from the cohort's labels to the model's classes."""
    if isinstance(given, Mapping):
        return {str(theirs): str(ours) for theirs, ours in given.items()}
    found: dict[str, str] = {}
    for pair in (pair for each in ([given] if isinstance(given, str) else given or ()) for pair in each.split(",")):
        theirs, _, ours = (part.strip() for part in pair.rpartition("="))
        if not theirs or not ours or found.setdefault(theirs, ours) != ours:
            raise ValueError(
                f"--map takes each label once, with the model's class, as in --map AD=A,HC=C; got {pair!r}."
            )
    return found


def predict_labelled(model: FittedRecipe, request: Request, classes: Mapping[str, str]) -> PredictedCohort:
    """Apply a classifier to the new people of a labelled cohort. `classes` maps the cohort's labels to the model's."""
    if request.changes.get("cohort.target"):
        raise ValueError(f"This model tells {listing(model.classes)} apart, and predicts no score: give --label alone.")
    opened = open_new_people(model, request.sources, request.changes, request.runner, labelled=True)
    if opened.listed.label is None:
        raise ValueError("Name the column of diagnoses with --label COLUMN.")
    relabel(model, opened, classes)
    return predict_new_people(model, opened)


def _validate_classes(predicted: PredictedCohort) -> Result:
    model, opened = predicted.model, predicted.opened
    if (power := model.baseline_outputs(predicted.extracted)) is None:
        power = _cross_validated_band_power(predicted)
    result = score_external(
        opened.people,
        model.classes,
        model.control,
        predicted.outputs,
        {} if power is None else {"band power": power},
        predicted.findings(),
        opened.recipe.evaluation.seed,
    )
    if not model.has_baseline and "band power" in result.baselines.index:
        result.notes.append("The model holds no baseline, so band power was cross-validated on these people instead.")
    return result


def _cross_validated_band_power(predicted: PredictedCohort) -> FloatArray | None:
    """Stand in for a baseline that the model lacks, if the cohort has enough people of each class."""
    people, power = predicted.opened.people, power_table([each.facts for each in predicted.extracted])
    smallest = min(people.persons[people.y == name].nunique() for name in predicted.model.classes)
    if power is None or smallest < 3:
        return None
    folds = StratifiedGroupKFold(min(_BASELINE_FOLDS, smallest), shuffle=True, random_state=0)
    options = {"groups": np.asarray(people.persons), "cv": folds, "method": "predict_proba"}
    return cross_val_predict(ridge_logistic(BAND_POWER_C), power, people.y, **options)


def _predict_scored(model: FittedRecipe, request: Request, classes: Mapping[str, str]) -> PredictedCohort:
    """Apply a model of a score to the new people of a cohort in which that score is known."""
    if classes or not request.changes.get("cohort.target"):
        raise ValueError(
            f"This model predicts {model.outcome.target}, and has no classes to map. "
            "Name that column with --target COLUMN."
        )
    opened = open_new_people(model, request.sources, request.changes, request.runner, labelled=True)
    return predict_new_people(model, opened)


def _validate_score(predicted: PredictedCohort, outcome: ScoreOutcome) -> Result:
    people, seed = predicted.opened.people, predicted.opened.recipe.evaluation.seed
    assert people.scores is not None
    findings, baselines = predicted.findings(), {"training mean": np.full(len(people), outcome.score.mean)}
    if column_key(str(people.scores.name)) != column_key(outcome.target):
        findings.append(
            f"The model predicts {outcome.target}. Make sure that {people.scores.name} is on the same scale."
        )
    if people.labels is not None and people.labels.nunique() > 1:
        own = people.scores.groupby(people.persons).mean()
        means = own.groupby(people.labels.groupby(people.persons).first()).mean()
        baselines["diagnosis"] = people.labels.map(means).to_numpy(float)
        people.notes.append("The diagnosis baseline gives each person the mean of their class among these people.")
    if (power := predicted.model.baseline_outputs(predicted.extracted)) is not None:
        baselines["band power"] = outcome.predictions(power)
    return fit_external(people, outcome.predictions(predicted.outputs), baselines, findings, seed)


def _recorded(request: Request, predicted: PredictedCohort, result: Result, command: str | None) -> Result:
    """Add the description of the run to the result, and write its files if they were asked for."""
    model, opened = predicted.model, predicted.opened
    result.predictions["warnings"] = predicted.own_warnings()
    about = background(request, opened, methods_paragraph(opened.recipe, opened.layout, _methods(model)))
    about = with_details(about, opened, predicted.extracted)
    result = with_record(result, replace(about, command=command, trained=str(model), n_predictors=model.n_predictors))
    if request.out is not None:
        result.notes.extend(write_outputs(request.out, result._files()))
    return result


def _methods(model: FittedRecipe) -> Iterator[str]:
    yield f"This was an external test of a saved model. {model}."
    yield "Nothing in the model was changed, and a person's recordings were averaged."
    yield f"Intervals came from resampling {model.outcome.resampled}."
