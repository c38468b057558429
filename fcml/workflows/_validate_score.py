"""The external test of a model that predicts a score."""

from collections.abc import Mapping

import numpy as np

from fcml._support import column_key
from fcml.evaluation import Result, fit_external
from fcml.models import PredictedCohort, TrainedModel, baseline_scores, open_new_people
from fcml.workflows._request import Request
from fcml.workflows._testing_people import findings_on, predict_strangers


def validate_score(model: TrainedModel, request: Request, classes: Mapping[str, str]) -> tuple[PredictedCohort, Result]:
    sources, changes, runner = request.sources, request.changes, request.runner
    if classes or not changes.get("cohort.target"):
        raise ValueError(
            f"This model predicts {model.target}, and has no classes to map. Name that column with --target COLUMN."
        )
    predicted = predict_strangers(model, open_new_people(model._recipe, model._layout, sources, changes, runner, True))
    opened, people = predicted.opened, predicted.opened.people
    assert people.scores is not None
    findings, baselines = findings_on(predicted), {"training mean": np.full(len(people), model._state["score"]["mean"])}
    if column_key(str(people.scores.name)) != column_key(str(model.target)):
        findings.append(f"The model predicts {model.target}. Make sure that {people.scores.name} is on the same scale.")
    if people.labels is not None and people.labels.nunique() > 1:
        own = people.scores.groupby(people.persons).mean()
        means = own.groupby(people.labels.groupby(people.persons).first()).mean()
        baselines["diagnosis"] = people.labels.map(means).to_numpy(float)
        people.notes.append("The diagnosis baseline gives each person the mean of their class among these people.")
    if (power := baseline_scores(model._state["baseline"], predicted.extracted)) is not None:
        baselines["band power"] = power
    return predicted, fit_external(
        people, predicted.probabilities[:, 0], baselines, findings, opened.recipe.evaluation.seed
    )
