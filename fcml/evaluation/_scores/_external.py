"""The fit of a saved model of a score, on people who took no part in its training."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fcml._support import FloatArray
from fcml.cohort import PersonTable
from fcml.evaluation._breakdown import Breakdown
from fcml.evaluation._comparison import paired_test
from fcml.evaluation._drivers import DriverTally
from fcml.evaluation._fitting import prediction_table
from fcml.evaluation._intervals import LEAD, lead_of, lead_over_chance, metrics_table, scores_by_class, scores_by_site
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._result import Result
from fcml.evaluation._scores._target import Scores
from fcml.evaluation._splits import EXTERNAL


def fit_external(
    table: PersonTable, predicted: FloatArray, baselines: Mapping[str, FloatArray], warnings: list[str], seed: int
) -> Result:
    """`predicted` and each baseline have a value for each row of `table`."""
    people = People.of(table)
    target = Scores.of(table, people)
    target.check_scorable()

    def pooled(by_row: FloatArray) -> Predictions:
        means = np.bincount(people.of_row, by_row) / np.bincount(people.of_row)
        zeros, nothing = np.zeros(len(people), int), np.empty((len(people), 0))
        return Predictions(np.arange(len(people)), zeros, zeros, means, nothing, nothing)

    predictions = pooled(predicted)
    metrics, found = metrics_table(target, predictions, EXTERNAL, seed), prediction_table(people, target, predictions)
    others = {name: pooled(theirs) for name, theirs in baselines.items()}
    rows = {"chance": [0.0, 0.0, 0.0, target.chance["mae"], *lead_over_chance(metrics.loc["r2"], 0)]}
    for name, other in others.items():
        scores = metrics_table(target, other, EXTERNAL, seed)
        test = paired_test(found, prediction_table(people, target, other), True)
        rows[name] = [*scores.loc["r2"], scores.loc["mae", "estimate"], *lead_of(test, target)]
    by_site, site_notes = scores_by_site(table, people, target, predictions, EXTERNAL, seed)
    by_class, class_notes = scores_by_class(target, predictions, EXTERNAL, seed)
    return Result(
        metrics=metrics,
        predictions=found,
        p_value=None,
        warnings=warnings,
        null_scores=np.empty(0),
        baselines=pd.DataFrame.from_dict(rows, "index", columns=["estimate", "low", "high", "mae", *LEAD]),
        scheme=EXTERNAL.description,
        by_site=by_site,
        by_class=by_class,
        notes=[*table.notes, *site_notes, *class_notes],
        _breakdown=Breakdown(table, people, target, predictions, EXTERNAL, seed),
        **target.result_fields(target.scores(predictions, True), DriverTally().table),
    )
