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
from fcml.models import TrainedModel, open_model, predict_new_people
from fcml.recipes._methods import external_test_methods
from fcml.workflows._description import changes_as_options, command_line, describe_run, described
from fcml.workflows._outputs import write_outputs
from fcml.workflows._request import requested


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
    {example_model_and_new_site}
    >>> validate(model, new_table, label="group").predictions["subject"].nunique()
    12
    """
    with requested("validate", cohort, out, options, model=model) as request:
        classes, fitted = class_map(map), open_model(model)
        check_prevalence(request.changes.get("evaluation.prevalence"), fitted.outcome.target, fitted.control)
        predicted = predict_new_people(fitted, request.sources, request.changes, request.runner, classes)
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
        command=command_line("validate", [model, *request.sources], opened.listed, arguments, request.folder),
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
