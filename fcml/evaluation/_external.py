"""External validation: the scores of a saved model on people who took no part in its training."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fcml._support import FloatArray
from fcml.cohort import PersonTable
from fcml.evaluation._added_value import compare_three
from fcml.evaluation._design import Design, target_type
from fcml.evaluation._people import People
from fcml.evaluation._result import Result, build_result, with_rivals
from fcml.evaluation._splits import EXTERNAL, Scheme
from fcml.evaluation._target import Predictions, SavedModel
from fcml.evaluation._threshold import Threshold, with_saved_threshold


def evaluate_external(
    table: PersonTable,
    outputs: FloatArray,
    saved: SavedModel,
    *,
    power: FloatArray | None = None,
    warnings: Iterable[str] = (),
    seed: int = 0,
    threshold: Threshold | None = None,
    baseline_threshold: Threshold | None = None,
    parts: tuple[FloatArray, FloatArray] | None = None,
) -> Result:
    """Score a saved model's `outputs`, and compare them with the baselines.

    `outputs` has a row for each row of `table`, and a column for each of the model's classes or one for its score. The
    labels of `table` must be among those classes. `power` is the band power of the recordings, on which a classifier's
    baseline is cross-validated if none was saved with it. For a model with predictors, `parts` are the outputs of
    its clinical model and of its EEG model. The model and the baseline decide by any thresholds.
    """
    people = People.of(table)
    target = target_type(table.scores).of_new_people(table, people, saved)

    def by_person(by_row: FloatArray, own: Threshold | None = threshold) -> Predictions:
        found = Predictions.in_fold(0, 0, np.arange(len(people)), target.decide(target.pool(by_row, people.of_row)))
        if threshold is None:
            return found
        # A baseline that was cross-validated on these people takes its threshold from them too.
        return (own or threshold.wish.threshold_for(target, found)).applied(target, found)

    baselines = target.external_baselines(table, saved, power)
    design = Design(table, people, target, Scheme(None, seed), EXTERNAL)
    result = build_result(
        design,
        by_person(outputs),
        {name: by_person(theirs, baseline_threshold) for name, theirs in baselines.outputs.items()},
        notes=baselines.opening_notes,
        warnings=[*warnings, *baselines.warnings],
    )
    result = result if threshold is None else with_saved_threshold(result, threshold)
    if parts is not None and table.predictors is not None:
        result = with_rivals(result, design, clinical=by_person(parts[0]), eeg=by_person(parts[1]))
        if len(np.unique(target.values)) < max(2, outputs.shape[1]):
            result.notes.append("What the EEG adds is not tested, since that needs people of every class.")
        else:
            added_value = compare_three(design, by_person(parts[0]), by_person(parts[1]), by_person(outputs))
            result = replace(result, added_value=added_value, _predictors=tuple(table.predictors))
    # The metrics that need an absent class are left out.
    return replace(result, metrics=result.metrics.dropna(), notes=[*result.notes, *baselines.closing_notes])
