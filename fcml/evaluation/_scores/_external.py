"""The fit of a saved model of a score, on people who took no part in its training."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fcml._support import FloatArray
from fcml.cohort import PersonTable
from fcml.evaluation._external import external_result
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._result import Result
from fcml.evaluation._scores._target import Scores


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

    others = {name: pooled(theirs) for name, theirs in baselines.items()}
    result = external_result(table, people, target, pooled(predicted), others, warnings, seed)
    return replace(result, notes=[*table.notes, *result.notes])
