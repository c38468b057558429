"""The scores of a saved classifier, on people who took no part in its training."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, FloatArray, listing
from fcml.cohort import PersonTable
from fcml.evaluation._classes._target import Classes
from fcml.evaluation._external import external_result
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._result import Result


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

    if len(absent := classes[target.sizes == 0]):
        warnings = [*warnings, f"Nobody here is of the class {listing(absent)}, so the scores say nothing of it."]
    others = {name: pooled(theirs) for name, theirs in baselines.items()}
    result = external_result(table, people, target, pooled(probabilities), others, warnings, seed)
    return replace(result, metrics=result.metrics.dropna())
