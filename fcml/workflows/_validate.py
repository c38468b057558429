"""`fcml validate`: an external test of a saved model on a labelled cohort."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcml._support import Label, documented
from fcml.cohort import CohortLike
from fcml.evaluation import Result
from fcml.evaluation._classification import check_prevalence
from fcml.evaluation._external import evaluate_external
from fcml.evaluation._precompute import power_table
from fcml.models import (
    FittedRecipe,
    PredictedCohort,
    TrainedModel,
    open_model,
    open_new_people,
    predict_new_people,
    relabel,
)
from fcml.recipes._methods import external_test_methods
from fcml.workflows._description import changes_as_options, command_line, describe_run, described, shown_folder
from fcml.workflows._outputs import write_outputs
from fcml.workflows._request import Request, requested


@documented
def validate(
    model: TrainedModel | str | Path,
    cohort: CohortLike,
    *,
    map: Mapping[Any, Label] | Sequence[str] | str | None = None,
    out: str | Path | None = None,
    **options: object,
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
        classes, fitted = class_map(map), open_model(model)
        check_prevalence(request.changes.get("evaluation.prevalence"), fitted.outcome.target, fitted.control)
        predicted = predict_labelled(fitted, request, classes)
    opened, extracted = predicted.opened, predicted.extracted
    result = evaluate_external(
        opened.people,
        predicted.outputs,
        fitted.for_external_test(extracted),
        power=power_table([each.facts for each in extracted]),
        warnings=[*predicted.findings(), *fitted.outcome.scale_warnings(opened.listed.target)],
        seed=opened.recipe.evaluation.seed,
    )
    result.predictions["warnings"] = predicted.own_warnings()
    mapping = ["--map", ",".join(f"{theirs}={ours}" for theirs, ours in classes.items())] if classes else []
    arguments = [*changes_as_options(request.changes), *mapping]
    about = describe_run(
        request.sources,
        opened.recipe,
        opened.listed,
        opened.people,
        methods=external_test_methods(opened.settled_recipe(), opened.layout, str(fitted), result),
        command=command_line(
            "validate", [model, *request.sources], opened.listed, arguments, shown_folder(request.out)
        ),
        extracted=extracted,
    )
    result = described(result, replace(about, trained=str(fitted), n_predictors=fitted.n_predictors))
    if request.out is not None:
        from fcml.report import result_files

        result.notes.extend(write_outputs(request.out, result_files(result)))
    return result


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
    """Apply a model to the new people of a cohort whose labels or scores are known."""
    model.outcome.check_test(request.changes.get("cohort.target"), classes)
    opened = open_new_people(model, request.sources, request.changes, request.runner, labelled=True)
    if model.classes.size:
        relabel(model, opened, classes)
    return predict_new_people(model, opened)
