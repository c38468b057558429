"""Class counts: whether a classifier reads the answer from how many of each class it was trained on.

A fold that tests a class trains on less of it. So where the counts could give the labels away, some folds are fitted
again with the same class shares in every training set. Scores that rest on the features hardly move.
"""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import stats
from sklearn.metrics import roc_auc_score

from fcml._support import FloatArray, IntArray, counted
from fcml.classifiers._temperature import TemperatureScaled
from fcml.evaluation._classification import Classes
from fcml.evaluation._fitting import FoldLog, predict_folds
from fcml.evaluation._routing import Learner
from fcml.evaluation._splits import Fold, Folds, expand, with_equal_shares
from fcml.evaluation._target import AUDIT_ALPHA, Predictions

# A balanced accuracy or an AUC that moves by this much is worth a warning.
_NOTABLE_CHANGE = 0.15
# Of the folds with the same counts, no more than this are fitted again.
_MOST_REFITS = 30


def class_count_warnings(
    learner: Learner, folds: Folds, predictions: Predictions, seed: int, n_jobs: int | None, in_full: bool = True
) -> list[str]:
    """Warn if the predictions follow the class counts. `in_full` says that they were made with a `FoldLog`."""
    target = learner.target
    if not isinstance(target, Classes) or not (evened := list(_evened_folds(learner, folds, seed))):
        return []
    # Only a temperature needs the full fit to give margins on the scale of the first ones.
    log = FoldLog() if in_full and isinstance(learner.estimator, TemperatureScaled) else None
    try:
        after = predict_folds(learner, evened, n_jobs, log, "Class counts")
    except ValueError:  # The estimator needs more training people than are left.
        return []
    refitted = {(fold.repeat, fold.number) for fold in evened}
    before = predictions[np.array([key in refitted for key in zip(predictions.repeat, predictions.fold, strict=True)])]
    if len(np.unique(labels := target.codes[before.person])) < 2:
        return []
    first, second = (target.metrics(each, folds.partitions).estimates() for each in (before, after))
    shifts = _lead(before.margins, labels) - _lead(after.margins, labels)
    changes = [first[metric] - second[metric] for metric in ("balanced_accuracy", "auc")]
    if not any(abs(change) >= _NOTABLE_CHANGE and _is_systematic(np.sign(change) * shifts) for change in changes):
        return []
    return [
        "The predictions follow the class counts, and not the features alone: a fold trains on fewer of the class "
        f"that it tests. When {counted(len(evened), 'fold')} were fitted again with the same class shares in each, "
        f"their balanced accuracy went from {first['balanced_accuracy']:.2f} to {second['balanced_accuracy']:.2f} and "
        f"their AUC from {first['auc']:.2f} to {second['auc']:.2f}. Use loo-balanced or stratified folds, or a "
        "classifier with class weights and a weaker penalty."
    ]


def _evened_folds(learner: Learner, folds: Folds, seed: int) -> Iterator[Fold]:
    """Yield the folds to fit again, with equal class shares. There are none if the counts say little of the labels."""
    people, unit_of_row = learner.people, learner.people.unit_of_row
    codes = learner.target.strata[people.first_of_units]
    chosen = [fold for fold in folds.folds if fold.repeat == 0 or not folds.partitions]
    splits = [(np.unique(unit_of_row[fold.train]), np.unique(unit_of_row[fold.test])) for fold in chosen]
    counts = np.array([np.bincount(codes[train], minlength=codes.max() + 1) for train, _ in splits])
    if not counts.all() or not _give_labels_away(counts, [codes[test] for _, test in splits]):
        return
    seen = Counter[bytes]()
    evened = expand(with_equal_shares(splits, codes, seed), unit_of_row)
    for fold, own, (train, _) in zip(chosen, counts, evened, strict=True):
        seen[own.tobytes()] += 1
        if seen[own.tobytes()] <= _MOST_REFITS:
            yield fold._replace(train=np.intersect1d(fold.train, train))


def _give_labels_away(counts: IntArray, tested: list[IntArray]) -> bool:
    """Say whether some class's share of the training people tells who is of that class among the `tested`."""
    labels = np.concatenate(tested)
    shares = np.repeat(counts / counts.sum(axis=1, keepdims=True), [len(each) for each in tested], axis=0)
    areas = (roc_auc_score(labels == k, shares[:, k]) for k in np.unique(labels) if (labels != k).any())
    return any(abs(area - 0.5) >= _NOTABLE_CHANGE for area in areas)


def _lead(margins: FloatArray, labels: IntArray) -> FloatArray:
    """Compute how far each person's own class lies above their mean over the classes."""
    return margins[np.arange(len(labels)), labels] - margins.mean(axis=1)


def _is_systematic(shifts: FloatArray) -> bool:
    """Say whether the shifts lie above 0. Fewer training people move an unstable model too, but either way."""
    least = stats.t.isf(AUDIT_ALPHA / 2, len(shifts) - 1) * stats.sem(shifts)
    return bool(shifts.mean() > least)
