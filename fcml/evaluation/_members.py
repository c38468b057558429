"""What each member of an ensemble predicts by itself, from the fits that the folds make anyway."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.ensemble import VotingClassifier, VotingRegressor

from fcml._support import FloatArray, IntArray
from fcml.classifiers import flat_steps
from fcml.evaluation._drivers import Drivers, input_of
from fcml.evaluation._learner import Fitted
from fcml.evaluation._predictions import Predictions


def member_outputs(fitted: Fitted, rows: IntArray, owner: IntArray) -> list[FloatArray]:
    """For each member, a row for each person: their probabilities, or their predicted score."""
    *steps, last = flat_steps(fitted.model)
    is_soft = isinstance(last, VotingClassifier) and last.voting == "soft"
    if steps or not (is_soft or isinstance(last, VotingRegressor)):
        return []
    X = fitted.inputs(rows)
    outputs = ((each.predict_proba if is_soft else each.predict)(input_of(each, X)) for each in last.estimators_)
    return [pd.DataFrame(by_row).groupby(owner).mean().to_numpy() for by_row in outputs]


class MemberTally:
    """A member is known by its columns, so members that do not name theirs, or that share them, are not scored."""

    def __init__(self) -> None:
        self._parts: dict[tuple[str, ...], list[Predictions]] = defaultdict(list)
        self._n_folds = 0

    def add(self, whole: Predictions, drivers: list[Drivers], outputs: list[FloatArray]) -> None:
        self._n_folds += 1
        if not 1 < len(outputs) == len(drivers) == len({each.names for each in drivers}):
            return
        for member, output in zip(drivers, outputs, strict=True):
            if output.shape[1] == 1:
                own = replace(whole, predicted=output[:, 0])
            else:
                own = replace(whole, predicted=np.argmax(output, axis=1), scores=output, probabilities=output)
            self._parts[member.names].append(own)

    def predictions(self) -> dict[tuple[str, ...], Predictions]:
        return {names: Predictions.joined(own) for names, own in self._parts.items() if len(own) == self._n_folds}
