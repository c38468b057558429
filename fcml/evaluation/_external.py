"""The result of a model that was trained elsewhere, on people who took no part in it."""

from collections.abc import Mapping

import numpy as np

from fcml.cohort import PersonTable
from fcml.evaluation._breakdown import Breakdown
from fcml.evaluation._comparison import paired_test
from fcml.evaluation._drivers import DriverTally
from fcml.evaluation._fitting import prediction_table
from fcml.evaluation._intervals import baseline_table, lead_of, metrics_table, scores_by_class, scores_by_site
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._result import Result
from fcml.evaluation._splits import EXTERNAL
from fcml.evaluation._target import Target


def external_result(
    table: PersonTable,
    people: People,
    target: Target,
    predictions: Predictions,
    baselines: Mapping[str, Predictions],
    warnings: list[str],
    seed: int,
) -> Result:
    metrics, found = metrics_table(target, predictions, EXTERNAL, seed), prediction_table(people, target, predictions)
    # People of one class alone have no balanced accuracy.
    scored = metrics.dropna().index
    lead = "accuracy" if "accuracy" in scored and target.headline not in scored else target.headline
    (_, second), rows = target.chance, {}
    for name, other in baselines.items():
        scores = metrics_table(target, other, EXTERNAL, seed)
        test = paired_test(found, prediction_table(people, target, other), True)
        rows[name] = [*scores.loc[lead], scores.loc[second, "estimate"], *lead_of(test, target)]
    by_site, site_notes = scores_by_site(table, people, target, predictions, EXTERNAL, seed)
    by_class, class_notes = scores_by_class(target, predictions, EXTERNAL, seed)
    return Result(
        metrics=metrics,
        predictions=found,
        p_value=None,
        warnings=warnings,
        null_scores=np.empty(0),
        baselines=baseline_table(target, metrics.loc[lead], rows),
        scheme=EXTERNAL.description,
        by_site=by_site,
        by_class=by_class,
        notes=[*site_notes, *class_notes],
        _breakdown=Breakdown(table, people, target, predictions, EXTERNAL, seed),
        **target.result_fields(target.scores(predictions, True), DriverTally().table),
    )
