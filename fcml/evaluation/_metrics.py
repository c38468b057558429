"""Scores of pooled predictions, with intervals that count people."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.metrics import roc_auc_score

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.evaluation._fitting import Predictions
from fcml.evaluation._people import People
from fcml.signal import blocks

_N_RESAMPLES = 2000
_SHARED_VARIANCE = 0.5
_CALIBRATION_BINS = 5


def person_weights(person: IntArray) -> FloatArray:
    """For each prediction, such that each person counts once."""
    return 1 / np.bincount(person)[person]


def balanced_weights(person: IntArray, labels: IntArray) -> FloatArray:
    """For each prediction, such that the classes count equally and the weights sum to 1."""
    weights = person_weights(person)
    totals = np.bincount(labels, weights)
    return weights / totals[labels] / np.count_nonzero(totals)


def confusion_counts(predictions: Predictions, people: People) -> FloatArray:
    """True classes down and predicted across, in people: a person tested twice counts half each time."""
    counts = np.zeros((len(people.classes), len(people.classes)))
    np.add.at(counts, (people.labels[predictions.person], predictions.predicted), person_weights(predictions.person))
    return counts.round(9)


def balanced_accuracy(predictions: Predictions, people: People) -> float:
    labels = people.labels[predictions.person]
    return float(balanced_weights(predictions.person, labels) @ (predictions.predicted == labels))


def metrics_table(predictions: Predictions, people: People, control: Any, partitions: bool, seed: int) -> pd.DataFrame:
    rates = _rates(confusion_counts(predictions, people), people.classes, control)
    estimates: dict[str, Any] = {**rates, "auc": _auc(predictions, people, partitions)}
    resampled = _resampled(predictions, people, control, partitions, np.random.default_rng(seed))
    # Predictions share their training people, so they vary together more than resampling people shows. Repeats
    # bring some of that in; without them, intervals held the truth of simulated cohorts only 9 times in 10.
    stretch = np.sqrt(1 + _SHARED_VARIANCE / (predictions.repeat.max() + 1 if partitions else 1))
    rows = {}
    for name in ["accuracy", "balanced_accuracy", "auc", *list(rates)[2:]]:
        estimate = float(estimates[name])
        low, high = np.clip(estimate + stretch * (np.quantile(resampled[name], [0.025, 0.975]) - estimate), 0, 1)
        rows[name] = estimate, min(low, estimate), max(high, estimate)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])


def _rates(confusion: FloatArray, classes: AnyArray, control: Any) -> dict[str, FloatArray]:
    """From confusion matrices along the last two axes."""
    right, sizes = np.diagonal(confusion, axis1=-2, axis2=-1), confusion.sum(axis=-1)
    recall = right / sizes
    rates = {"accuracy": right.sum(axis=-1) / sizes.sum(axis=-1), "balanced_accuracy": recall.mean(axis=-1)}
    if control is not None:
        ill = classes != control
        rates["sensitivity"] = confusion[..., ill, :][..., ill].sum(axis=(-2, -1)) / sizes[..., ill].sum(axis=-1)
        rates["specificity"] = recall[..., np.argmin(ill)]
    return rates | {f"recall_{name}": recall[..., index] for index, name in enumerate(classes)}


def _scored_classes(n_classes: int) -> range:
    return range(1, 2) if n_classes == 2 else range(n_classes)


def _auc(predictions: Predictions, people: People, partitions: bool) -> float:
    """Of each class against the rest, pooled within each repeat, or over all splits if there are no repeats."""
    if partitions:
        return float(_rank_auc(predictions.scores[_by_repeat(predictions)], people.labels).mean())
    labels, weights = people.labels[predictions.person], person_weights(predictions.person)
    each = _scored_classes(len(people.classes))
    return float(np.mean([roc_auc_score(labels == k, predictions.scores[:, k], sample_weight=weights) for k in each]))


def _by_repeat(predictions: Predictions) -> IntArray:
    """Indices of predictions, (n_repeats, n_people)."""
    return np.lexsort((predictions.person, predictions.repeat)).reshape(predictions.repeat.max() + 1, -1)


def _rank_auc(scores: FloatArray, labels: IntArray) -> FloatArray:
    """For each set of scores (n_people, n_classes) along the first axis."""
    areas = []
    for k in _scored_classes(scores.shape[-1]):
        n_in, n_out = np.sum(labels == k), np.sum(labels != k)
        rank_sum = rankdata(scores[..., k], axis=-1)[:, labels == k].sum(axis=-1)
        areas.append((rank_sum - n_in * (n_in + 1) / 2) / (n_in * n_out))
    return np.mean(areas, axis=0)


def _resampled(
    predictions: Predictions, people: People, control: Any, partitions: bool, rng: np.random.Generator
) -> dict[str, FloatArray]:
    """Resample people within each class, and score each resample on one repeat, picked at random."""
    counts = np.bincount(predictions.person, minlength=len(people))
    by_person, starts = np.lexsort((predictions.repeat, predictions.person)), np.cumsum(counts) - counts
    n_classes = len(people.classes)
    members = [np.flatnonzero((people.labels == k) & (counts > 0)) for k in range(n_classes)]
    labels = np.repeat(np.arange(n_classes), [len(group) for group in members])
    parts = []
    for block in blocks(_N_RESAMPLES, len(labels) * n_classes):
        size = block.stop - block.start
        # Each class gains one made-up member, who gets a random guess. Without it, a small class that
        # happened to be all right, or all wrong, would have an interval of no width.
        drawn = np.hstack(
            [np.append(group, -1)[rng.integers(len(group) + 1, size=(size, len(group)))] for group in members]
        )
        made_up = drawn < 0
        drawn[made_up] = rng.choice(np.concatenate(members), made_up.sum())
        choice = rng.random((size, 1 if partitions else len(people)))
        choice = choice if partitions else np.take_along_axis(choice, drawn, axis=1)
        picked = by_person[starts[drawn] + (choice * counts[drawn]).astype(int)]
        predicted = np.where(made_up, rng.integers(n_classes, size=drawn.shape), predictions.predicted[picked])
        cells = (np.arange(size)[:, None] * n_classes + labels) * n_classes + predicted
        confusion = np.bincount(cells.ravel(), minlength=size * n_classes**2).reshape(size, n_classes, n_classes)
        parts.append(
            _rates(confusion.astype(float), people.classes, control)
            | {"auc": _rank_auc(predictions.scores[picked], labels)}
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def brier_score(predictions: Predictions, people: People) -> float:
    """With classes weighted equally: 0 is perfect, and always saying one half scores 0.25."""
    labels = people.labels[predictions.person]
    errors = predictions.probabilities - np.eye(len(people.classes))[labels]
    return float(balanced_weights(predictions.person, labels) @ np.sum(errors**2, axis=1) / 2)


def calibration_table(predictions: Predictions, people: People, control: Any) -> pd.DataFrame:
    labels = people.labels[predictions.person]
    weights = balanced_weights(predictions.person, labels)
    shown = [0] if len(people.classes) == 2 and people.classes[1] == control else _scored_classes(len(people.classes))
    rows = []
    for k in shown:
        stated = predictions.probabilities[:, k]
        bins = np.minimum((stated * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
        for inside in (bins == index for index in np.unique(bins)):
            means = [np.average(values[inside], weights=weights[inside]) for values in (stated, labels == k)]
            rows.append((people.classes[k], *means, person_weights(predictions.person)[inside].sum()))
    return pd.DataFrame(rows, columns=["class", "predicted", "observed", "people"])
