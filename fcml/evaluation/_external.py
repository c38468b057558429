"""Scores of a model that was trained elsewhere, on people who took no part in it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, FloatArray, listing
from fcml.cohort import PersonTable
from fcml.evaluation._breakdown import Breakdown
from fcml.evaluation._classes._target import Classes
from fcml.evaluation._comparison import paired_test
from fcml.evaluation._drivers import DriverTally
from fcml.evaluation._fitting import prediction_table
from fcml.evaluation._intervals import LEAD, lead_of, lead_over_chance, metrics_table, scores_by_site
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._result import Result
from fcml.evaluation._splits import EXTERNAL


def score_external(
    table: PersonTable,
    classes: AnyArray,
    control: Any,
    probabilities: FloatArray,
    baselines: Mapping[str, FloatArray],
    warnings: list[str],
    seed: int,
) -> Result:
    """The labels of `table` are among the model's `classes`. Probabilities have a row for each of its rows."""
    people = People.of(table)
    target = Classes(classes, np.searchsorted(classes, people.one_each(table.y, "diagnosis")), control)

    def pooled(by_row: FloatArray) -> Predictions:
        means, zeros = pd.DataFrame(by_row).groupby(people.of_row).mean().to_numpy(), np.zeros(len(people), int)
        return Predictions(np.arange(len(people)), zeros, zeros, means.argmax(axis=1), means, means)

    predictions = pooled(probabilities)
    metrics, found = (
        metrics_table(target, predictions, EXTERNAL, seed).dropna(),
        prediction_table(people, target, predictions),
    )
    lead = target.headline if target.headline in metrics.index else "accuracy"
    chance = target.chance[target.headline]
    rows = {"chance": [chance, chance, chance, 0.5, *lead_over_chance(metrics.loc[lead], chance)]}
    for name, theirs in baselines.items():
        other = pooled(theirs)
        scores, test = (
            metrics_table(target, other, EXTERNAL, seed),
            paired_test(found, prediction_table(people, target, other), True),
        )
        rows[name] = [*scores.loc[lead], scores.loc["auc", "estimate"], *lead_of(test, target)]
    by_site, notes = scores_by_site(table, people, target, predictions, EXTERNAL, seed)
    if len(absent := classes[target.sizes == 0]):
        warnings = [*warnings, f"Nobody here is of the class {listing(absent)}, so the scores say nothing of it."]
    return Result(
        metrics=metrics,
        predictions=found,
        p_value=None,
        warnings=warnings,
        null_scores=np.empty(0),
        baselines=pd.DataFrame.from_dict(rows, "index", columns=["estimate", "low", "high", "auc", *LEAD]),
        scheme=EXTERNAL.description,
        by_site=by_site,
        notes=notes,
        _breakdown=Breakdown(table, people, target, predictions, EXTERNAL, seed),
        **target.result_fields(target.scores(predictions, True), DriverTally().table),
    )
