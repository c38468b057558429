"""Probabilities for classifiers that have only a margin.

The whole pipeline is refitted in inner folds, so that the margins are as poor as on new people. One
temperature then scales them, with classes weighted equally, so the likeliest class is always the predicted one.
"""

from typing import Any

import numpy as np
from sklearn.model_selection import StratifiedKFold

from fcml._support import FloatArray, IntArray
from fcml.classifiers import FLATTEST, best_scale, softened_targets
from fcml.evaluation._learner import Learner
from fcml.evaluation._splits import expand, quiet_splits

_INNER_FOLDS = 3


def has_only_margins(fitted: Any) -> bool:
    return not hasattr(fitted, "predict_proba") and hasattr(fitted, "decision_function")


def class_margins(decision: FloatArray) -> FloatArray:
    """One column for each class, also with two."""
    return np.column_stack([-decision, decision]) / 2 if decision.ndim == 1 else decision


def margin_scale(learner: Learner, rows: IntArray) -> float:
    """The factor by which margins become log-odds, learnt from `rows` alone."""
    people, classes = learner.people, learner.target.strata
    codes = classes[people.of_row[rows]]
    _, first, unit_of_row = np.unique(people.unit_of_row[rows], return_index=True, return_inverse=True)
    sizes = np.bincount(codes[first], minlength=classes.max() + 1)
    if sizes.min() < _INNER_FOLDS:
        return FLATTEST
    margins = np.empty((len(rows), len(sizes)))
    splitter = StratifiedKFold(_INNER_FOLDS, shuffle=True, random_state=0)
    for train, test in expand(quiet_splits(splitter, codes[first]), unit_of_row):
        fitted = learner.fit(rows[train])
        margins[test] = class_margins(fitted.model.decision_function(fitted.inputs(rows[test])))

    return best_scale(margins, softened_targets(codes, sizes, 1 / np.bincount(unit_of_row)[unit_of_row]))
