"""From a classifier's output on each row to one prediction for each person."""

from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import softmax
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.classifiers import flat_steps
from fcml.evaluation._classes._calibration import class_margins, has_only_margins, margin_scale

if TYPE_CHECKING:
    from fcml.evaluation._learner import Fitted


def predict_people(
    fitted: "Fitted", names: AnyArray, rows: IntArray, owner: IntArray, calibrate: bool
) -> tuple[IntArray, FloatArray, FloatArray]:
    """Each person's class, mean scores and probabilities. `owner` numbers the people of `rows` from 0."""
    decided, scores, are_margins = _row_outputs(fitted, names, rows)
    in_training = cache(lambda: _row_outputs(fitted, names, fitted.training))
    pooled = _means(scores, owner)
    votes = _means(np.eye(len(names))[decided], owner)
    predicted = votes.argmax(axis=1)
    if (divided := votes.max(axis=1) < 1 - 1e-9).any():
        by_threshold = _thresholded(fitted, names, rows, owner)
        for person in np.flatnonzero(divided):
            own = decided[owner == person], scores[owner == person]
            if by_threshold is not None:
                predicted[person] = by_threshold[person]
            elif _is_users_own(fitted.model) or not _takes_the_highest(*own):
                predicted[person] = _as_it_decides(pooled[person], own, in_training())
            else:
                predicted[person] = pooled[person].argmax()
    if not are_margins:
        return predicted, pooled, pooled
    scale = margin_scale(fitted.learner, fitted.training) if calibrate else 1.0
    return predicted, pooled, softmax(scale * pooled, axis=1)


def pooled_probabilities(fitted: "Fitted", names: AnyArray, rows: IntArray, owner: IntArray) -> FloatArray:
    """Each person's, with margins left uncalibrated."""
    _, scores, are_margins = _row_outputs(fitted, names, rows)
    return softmax(_means(scores, owner), axis=1) if are_margins else _means(scores, owner)


def _means(values: FloatArray, owner: IntArray) -> FloatArray:
    counts = np.bincount(owner)
    means = np.zeros((len(counts), values.shape[1]))
    np.add.at(means, owner, values / counts[owner, None])
    return means


def _row_outputs(fitted: "Fitted", names: AnyArray, rows: IntArray) -> tuple[IntArray, FloatArray, bool]:
    """Each row's class, its scores (n_rows, n_classes), and whether these are margins."""
    model, X = fitted.model, fitted.inputs(rows)
    decided, are_margins = np.searchsorted(names, model.predict(X)), has_only_margins(model)
    scores: FloatArray = np.empty((0, 0))
    if are_margins:
        scores = class_margins(np.asarray(model.decision_function(X)))
    elif hasattr(model, "predict_proba"):
        scores = np.asarray(model.predict_proba(X))
    if scores.shape[1] != len(names):
        return decided, np.eye(len(names))[decided], False
    if not np.isfinite(scores).all():
        raise ValueError("The estimator gave NaN or infinite scores: check its input and its arguments.")
    return decided, scores, are_margins


def _thresholded(fitted: "Fitted", names: AnyArray, rows: IntArray, owner: IntArray) -> IntArray | None:
    """For scikit-learn's classifiers with a threshold: that threshold, applied to each person's mean response."""
    last: Any = flat_steps(fitted.model)[-1]
    if isinstance(last, FixedThresholdClassifier):
        threshold, positive = last.threshold, last.pos_label
    elif isinstance(last, TunedThresholdClassifierCV):
        threshold, positive = last.best_threshold_, _positive_label(last)
    else:
        return None
    place, X = 1 if positive is None else int(np.searchsorted(names, positive)), fitted.inputs(rows)
    if last.response_method == "decision_function" or not hasattr(fitted.model, "predict_proba"):
        response, usual = fitted.model.decision_function(X) * (1 if place else -1), 0.0
    else:
        response, usual = fitted.model.predict_proba(X)[:, place], 0.5
    passes = _means(response[:, None], owner)[:, 0] >= (usual if threshold == "auto" else threshold)
    return np.where(passes, place, 1 - place)


def _positive_label(tuned: TunedThresholdClassifierCV) -> Any:
    """That of its scorer, for which scikit-learn has no public attribute."""
    return getattr(getattr(tuned, "_curve_scorer", None), "_get_pos_label", lambda: None)()


def _is_users_own(model: Any) -> bool:
    """Then it may decide by a rule that its scores do not show."""
    return flat_steps(model)[-1].predict.__module__.split(".")[0] not in ("sklearn", "fcml")


def _takes_the_highest(decided: IntArray, scores: FloatArray) -> bool:
    return bool(np.all(scores[np.arange(len(scores)), decided] >= scores.max(axis=1)))


def _as_it_decides(pooled: FloatArray, *examples: tuple[Any, ...]) -> int:
    """The highest score or, where the examples show another rule, the decision on the most similar scores."""
    decided, scores = (np.concatenate([each[part] for each in examples]) for part in (0, 1))
    nearest = np.linalg.norm(scores - pooled, axis=1).argmin()
    return int(pooled.argmax() if _takes_the_highest(decided, scores) else decided[nearest])
