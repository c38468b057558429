"""The inner folds of searches, calibration and stacking: over people, and each with every class."""

from copy import deepcopy
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_regressor
from sklearn.linear_model import RidgeClassifierCV
from sklearn.model_selection import (
    KFold,
    RepeatedKFold,
    RepeatedStratifiedKFold,
    ShuffleSplit,
    StratifiedGroupKFold,
    StratifiedKFold,
    StratifiedShuffleSplit,
    check_cv,
)

from fcml._support import AnyArray, IntArray
from fcml.evaluation._rows import Identities
from fcml.evaluation._splits import expand, quiet_splits

OVER_ROWS = (
    "Some inner folds are over rows, since fcml cannot tell whose rows reach them. The outer folds are over people, "
    "so the scores hold, but tuning may suffer. Put the search around any sampler, bagging or boosting."
)
_USUAL_FOLDS = 5


def inner_folds(step: Any, y: Any, numbers: IntArray | None, who: Identities) -> Any:
    """The step's `cv` for these rows. `numbers` says which rows of the cohort they are, if that is known."""
    if numbers is None and who.has_repeats:
        who.warnings.append(OVER_ROWS)
    if y is None and numbers is None:
        return step.cv
    unit_of_row, units = pd.factorize(np.arange(len(y)) if numbers is None else who.units[numbers])
    first = np.unique(unit_of_row, return_index=True)[1]
    labels = np.zeros(len(first), int) if y is None else np.asarray(y)[first]
    over_people = len(units) < len(unit_of_row) or _reads_groups(step.cv)
    if who.table.scores is not None:
        return list(expand(_unit_splits(step.cv, units), unit_of_row)) if over_people else step.cv
    # These fit no class, or leave one out in closed form.
    if not over_people and (is_regressor(step) or (isinstance(step, RidgeClassifierCV) and step.cv is None)):
        return step.cv
    cv = _with_every_class(step, labels, who)
    if not over_people and not isinstance(cv, KFold | RepeatedKFold | ShuffleSplit):
        return cv
    if isinstance(cv, float):
        cv = StratifiedShuffleSplit(1, test_size=cv, random_state=0)
    splits = quiet_splits(check_cv(cv, labels, classifier=True), labels, units)
    if any(len(np.unique(labels[train])) < len(np.unique(labels)) for train, _ in splits):
        who.warnings.append(_lacks_a_class(step))
    return list(expand(splits, unit_of_row)) if over_people else splits


def _unit_splits(cv: Any, units: AnyArray) -> list[tuple[Any, Any]]:
    """For a score, which has no classes to spread. A table is often sorted, so a mere number of folds shuffles."""
    if cv is None or isinstance(cv, Integral):
        cv = KFold(min(_USUAL_FOLDS if cv is None else int(cv), len(units)), shuffle=True, random_state=0)
    elif isinstance(cv, float):
        cv = ShuffleSplit(1, test_size=cv, random_state=0)
    return quiet_splits(cv, np.zeros(len(units), int), units)


def _reads_groups(cv: Any) -> bool:
    return hasattr(cv, "get_metadata_routing") and bool(cv.get_metadata_routing().consumes("split", ["groups"]))


def _with_every_class(step: Any, labels: AnyArray, who: Identities) -> Any:
    """Stratified folds are cut to as many as the smallest class has people."""
    cv, smallest = step.cv, int(np.unique(labels, return_counts=True)[1].min())
    if smallest < 2:
        who.warnings.append(_lacks_a_class(step))
    if cv is None or isinstance(cv, Integral):
        asked = _USUAL_FOLDS if cv is None else int(cv)
    elif isinstance(cv, StratifiedKFold | StratifiedGroupKFold | RepeatedStratifiedKFold):
        asked = cv.get_n_splits() // getattr(cv, "n_repeats", 1)
    else:
        return cv
    if asked <= (allowed := max(2, smallest)):
        return cv
    who.notes.append(
        f"{type(step).__name__} used fewer than {asked} inner folds where a class had fewer training people than that."
    )
    if isinstance(cv, RepeatedStratifiedKFold):
        return RepeatedStratifiedKFold(n_splits=allowed, n_repeats=cv.n_repeats, random_state=cv.random_state)
    if isinstance(cv, StratifiedKFold | StratifiedGroupKFold):
        return type(cv)(allowed, shuffle=cv.shuffle, random_state=deepcopy(cv.random_state))
    return allowed


def _lacks_a_class(step: Any) -> str:
    return (
        f"Some inner folds of {type(step).__name__} lack a class, so its tuning or calibration is unreliable. "
        "Use stratified inner folds, with at least two training people in each class."
    )


def note_failed_scores(fitted: Any, who: Identities) -> None:
    scores = [each for name, each in vars(fitted).get("cv_results_", {}).items() if name.startswith("mean_test_")]
    if not all(np.isfinite(each).all() for each in scores):
        who.warnings.append(
            f"Some candidates of {type(fitted).__name__} scored NaN in the inner folds, as when a fit fails or a fold "
            "lacks a class. They were not chosen on merit: use stratified inner folds, or another scoring."
        )
