"""`fcml validate`: an external test of a saved model on a labelled cohort."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcml._support import Label, documented, label_key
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
        fitted = open_model(model)
        classes = class_map(map, fitted.classes)
        check_prevalence(request.changes.get("evaluation.prevalence"), fitted.outcome.target, fitted.control)
        predicted = predict_new_people(fitted, request.sources, request.changes, request.runner, classes)
    opened, extracted = predicted.opened, predicted.extracted
    stored = fitted.state.predictors
    result = evaluate_external(
        replace(opened.people, predictors=predicted.predictors),
        predicted.outputs,
        fitted.for_external_test(extracted),
        power=power_table([each.facts for each in extracted]),
        warnings=[*predicted.findings(), *fitted.outcome.scale_warnings(opened.listed.target)],
        seed=opened.recipe.evaluation.seed,
        threshold=fitted.outcome.threshold,
        baseline_threshold=fitted.baseline_threshold,
        parts=None if stored is None else (predicted.joined_by(stored.clinical), predicted.eeg_outputs),
    )
    result.predictions["warnings"] = predicted.own_warnings()
    pairs = ",".join(f"{theirs}={ours}" for theirs, ours in classes.items())
    # As a word of its own, a label such as -1 would be taken for an option.
    mapping = [f"--map={pairs}"] if pairs.startswith("-") else ["--map", pairs] if pairs else []
    # The contrasts can only be the model's own, so the command needs none.
    changes = {key: value for key, value in request.changes.items() if key != "features.contrasts"}
    arguments = [*changes_as_options(changes), *mapping]
    about = describe_run(
        request.sources,
        opened.recipe,
        opened.listed,
        opened.people,
        methods=external_test_methods(opened.settled_recipe(), opened.layout, str(fitted), result),
        command=command_line("validate", [model, *request.sources], opened.listed, arguments, request.folder),
        extracted=extracted,
        layout=opened.layout,
    )
    result = described(result, replace(about, trained=str(fitted), n_predictors=fitted.n_predictors))
    if request.out is not None:
        from fcml.report import result_files

        result.notes.extend(write_outputs(request.out, result_files(result)))
    return result


def class_map(given: Mapping[Any, Label] | Sequence[str] | str | None, classes: Iterable[str]) -> dict[str, str]:
    """Read the option `map` as a dict from the cohort's labels to the model's `classes`."""
    if isinstance(given, Mapping):
        pairs = [(str(theirs), str(ours)) for theirs, ours in given.items()]
    else:
        texts = [given] if isinstance(given, str) else () if given is None else given
        pairs = [pair for text in texts for pair in _pairs_in(str(text), classes)]
    meanings: dict[str, str] = {}
    for theirs, ours in pairs:
        if meanings.setdefault(label_key(theirs), label_key(ours)) != label_key(ours):
            raise _bad_map(f"{theirs}={ours}")
    return dict(pairs)


def _pairs_in(text: str, classes: Iterable[str]) -> Iterator[tuple[str, str]]:
    """Split text such as "AD=A,HC=C". Names may hold commas and equals signs, so a pair ends with a class if it can."""
    known = "|".join(map(re.escape, sorted(classes, key=len, reverse=True)))
    pair, start = re.compile(rf"(.+?)=\s*({known}|[^,=]+)\s*(,|\Z)", re.IGNORECASE | re.DOTALL), 0
    while start < len(text) or not text:
        if not (found := pair.match(text, start)) or not found[1].strip() or not found[2].strip():
            raise _bad_map(text[start:])
        yield found[1].strip(), found[2].strip()
        start = found.end()


def _bad_map(pair: str) -> ValueError:
    return ValueError(f"--map takes each label once, with the model's class, as in --map AD=A,HC=C; got {pair!r}.")
