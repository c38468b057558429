"""`fcml train`: cross-validate a recipe, then fit it to everyone."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcml._support import documented
from fcml.evaluation import Result
from fcml.models import TrainedModel, save_model, train_model
from fcml.workflows._background import is_simulated
from fcml.workflows._extracted import extract_recordings
from fcml.workflows._one_recipe import RecipeRun
from fcml.workflows._request import requested


@documented
def train(
    cohort: Any,
    *,
    recipe: str | Path | None = None,
    out: str | Path | None = None,
    before_permutations: Callable[[Result], object] | None = None,
    **options: Any,
) -> TrainedModel:
    """Cross-validate a recipe and fit it to everyone, as ``fcml train`` does.

    Parameters
    ----------
    {cohort}
    {recipe}
    out : path, optional
        Save the model to this file, before any permutations.
    before_permutations : callable, optional
        If there are permutations, it is given the result so far before they start, as ``print`` could be.
    {options}

    Returns
    -------
    TrainedModel
        The fitted model, whose ``result`` holds the cross-validation.

    {train_options}

    See Also
    --------
    predict : Apply a model to new recordings.
    validate : Test a model on a labelled cohort.

    Examples
    --------
    {example_cohort}
    >>> from fcml.workflows import train
    >>> model = train(table, label="group", cv=2, permutations=0)
    >>> sorted(model.classes_)
    ['AD', 'control']
    """
    with requested("train", cohort, out, options, [recipe]) as request:
        (ready,) = extract_recordings(request, [request.recipe(recipe)])
        run = RecipeRun.of(replace(request, command="evaluate", out=None), ready, ready.experiment())
        learner, simulated = run.permutations.experiment.learner, is_simulated(ready.listed)
        model = train_model(ready.opened, ready.plan, ready.extracted, learner, run.scored, simulated)
        if request.out is not None:
            save_model(model, request.out)
        if run.permutations.wanted and before_permutations is not None:
            before_permutations(run.result())
        run.permutations.run(lambda scores: None)
        model.result = run.result()
        return model
