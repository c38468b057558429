"""`fcml train`: cross-validate a recipe, then fit it to everyone."""

from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, documented, single_threaded
from fcml.classifiers import TemperatureScaled
from fcml.evaluation import Learner, Result, audit_cohort, has_only_margins, margin_scale
from fcml.models import (
    TrainedModel,
    describe_training,
    export_members,
    save_model,
    train_baseline,
    train_score_baseline,
)
from fcml.recipes import as_document
from fcml.workflows._background import is_simulated
from fcml.workflows._extracted import ExtractedCohort, extract_recordings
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
        (extracted,) = extract_recordings(request, [request.recipe(recipe)])
        run = RecipeRun.of(replace(request, command="evaluate", out=None), extracted, extracted.experiment())
        model = _fitted_to_everyone(extracted, run.permutations.experiment.learner, run.scored)
        if request.out is not None:
            save_model(model, request.out)
        if run.permutations.wanted and before_permutations is not None:
            before_permutations(run.result())
        run.permutations.run(lambda scores: None)
        model.result = run.result()
        return model


def _fitted_to_everyone(cohort: ExtractedCohort, learner: Learner, result: Result) -> TrainedModel:
    recipe = cohort.recipe
    with single_threaded():
        everyone = np.arange(len(learner.table))
        fitted = learner.fit(everyone).model
        scale = margin_scale(learner, everyone) if has_only_margins(fitted) else 1.0
    people, opened, calibration = learner.table, cohort.opened, None
    if isinstance(fitted, TemperatureScaled):
        fitted, calibration = fitted.uncalibrated_, {"scale": fitted.scale_, "offset": 0.0}
    # Where the files were, and who is who, are no part of the model.
    stored = replace(opened.recipe, cohort=replace(opened.recipe.cohort, files=None, where={}))
    numbers = pd.Series([f"person {number + 1}" for number in learner.people.of_row], people.persons.index)
    state = {
        "recipe": as_document(stored),
        "layout": asdict(opened.layout),
        **(_of_classes(cohort, learner.target.values) if result.target is None else _of_score(cohort, learner)),
        "control": people.control,
        "simulated": is_simulated(opened.listed),
        "scheme": result.scheme,
        "metrics": result.metrics.to_dict("index"),
        "warnings": audit_cohort(replace(people, persons=numbers, warnings=[]), [e.facts for e in cohort.extracted]),
        "members": export_members(fitted, recipe.classifier.kind, scale),
        "calibration": calibration,
        "training": describe_training(people, cohort.extracted, cohort.plan, result.predictions),
    }
    if cohort.plan.depends_on_length:
        mend = "equally many trials" if recipe.epochs.events else "--recipe portable, or features.segment_size"
        opened.notes.append(
            f"The features of the recipe {recipe.name} depend on a recording's length, so this model suits only "
            f"recordings about as long as these. For one that will leave this cohort, use {mend}."
        )
    return TrainedModel(state)


def _of_classes(cohort: ExtractedCohort, labels: AnyArray) -> dict[str, Any]:
    classes, sizes = np.unique(labels, return_counts=True)
    return {
        "classes": classes.tolist(),
        "class_names": {label: name for label, name in cohort.opened.listed.class_names.items() if label in classes},
        "class_sizes": sizes.tolist(),
        "baseline": train_baseline(cohort.extracted, cohort.opened.people.y),
    }


def _of_score(cohort: ExtractedCohort, learner: Learner) -> dict[str, Any]:
    scores = learner.target.values
    summary = {"n_people": len(scores), "mean": scores.mean(), "deviation": scores.std(ddof=1)}
    return {
        "classes": [],
        "class_names": {},
        "class_sizes": [],
        "score": {"name": cohort.opened.listed.target, **summary},
        "baseline": train_score_baseline(cohort.extracted, learner.y, learner.people.of_row),
    }
