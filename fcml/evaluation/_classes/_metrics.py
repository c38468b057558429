"""Scores of pooled predictions of classes, and of resamples of the people."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from fcml._support import FloatArray, IntArray
from fcml.evaluation._classes._auc import mean_known, pooling_bias, rank_auc, scored_classes
from fcml.evaluation._people import person_weights
from fcml.evaluation._thresholds import N_RESAMPLES
from fcml.signal import blocks

if TYPE_CHECKING:
    from fcml.evaluation._classes._target import Classes
    from fcml.evaluation._predictions import Predictions

_CALIBRATION_BINS = 5
_FELT_BIAS = 0.01


def balanced_weights(person: IntArray, labels: IntArray) -> FloatArray:
    """For each prediction, such that the classes count equally and the weights sum to 1."""
    weights = person_weights(person)
    totals = np.bincount(labels, weights)
    return weights / totals[labels] / np.count_nonzero(totals)


@dataclass(frozen=True)
class ClassScores:
    """`partitions` says that each repeat tests everyone once. A score that needs an absent class is NaN."""

    classes: "Classes"
    predictions: "Predictions"
    partitions: bool

    @cached_property
    def _labels(self) -> IntArray:
        return self.classes.codes[self.predictions.person]

    @cached_property
    def _weights(self) -> FloatArray:
        return balanced_weights(self.predictions.person, self._labels)

    @cached_property
    def _by_repeat(self) -> IntArray:
        """Indices of predictions, (n_repeats, n_people)."""
        found = self.predictions
        return np.lexsort((found.person, found.repeat)).reshape(found.repeat.max() + 1, -1)

    @property
    def headline(self) -> float:
        return float(self._weights @ (self.predictions.predicted == self._labels))

    @cached_property
    def is_auc_biased(self) -> bool:
        found = self.predictions
        if not self.partitions:
            return pooling_bias(found.scores, self._labels, found.repeat) < -_FELT_BIAS
        biases = [pooling_bias(found.scores[each], self._labels[each], found.fold[each]) for each in self._by_repeat]
        return bool(np.mean(biases) < -_FELT_BIAS)

    @cached_property
    def is_auc_within_folds(self) -> bool:
        return self.partitions and self.is_auc_biased and bool(np.isfinite(self._rank_auc(True)).all())

    def _rank_auc(self, within_folds: bool) -> FloatArray:
        found, order = self.predictions, self._by_repeat
        return rank_auc(found.scores[order], self._labels[order[0]], found.fold[order] if within_folds else None)

    def _auc(self) -> float:
        """Within each repeat, or over all splits if there are no repeats."""
        if self.partitions:
            return float(self._rank_auc(self.is_auc_within_folds).mean())
        labels, weights = self._labels, person_weights(self.predictions.person)
        areas = [
            roc_auc_score(labels == k, self.predictions.scores[:, k], sample_weight=weights)
            for k in scored_classes(len(self.classes.names))
            if 0 < np.mean(labels == k) < 1
        ]
        return float(np.mean(areas)) if areas else np.nan

    def confusion(self) -> FloatArray:
        """True classes down and predicted across, in people: a person tested twice counts half each time."""
        counts = np.zeros((len(self.classes.names),) * 2)
        np.add.at(counts, (self._labels, self.predictions.predicted), person_weights(self.predictions.person))
        return counts.round(9)

    def estimates(self) -> dict[str, float]:
        return {name: float(value) for name, value in self._rates(self.confusion(), self._auc()).items()}

    def _rates(self, confusion: FloatArray, auc: Any) -> dict[str, Any]:
        """From confusion matrices along the last two axes."""
        names, control = self.classes.names, self.classes.control
        right, sizes = np.diagonal(confusion, axis1=-2, axis2=-1), confusion.sum(axis=-1)
        with np.errstate(invalid="ignore"):
            recall = right / sizes
            balanced = np.where(np.count_nonzero(sizes, axis=-1) > 1, mean_known(recall, -1), np.nan)
            rates = {"accuracy": right.sum(axis=-1) / sizes.sum(axis=-1), "balanced_accuracy": balanced, "auc": auc}
            if control is not None:
                ill = names != control
                called_ill = confusion[..., ill, :][..., ill].sum(axis=(-2, -1))
                rates["sensitivity"] = called_ill / sizes[..., ill].sum(axis=-1)
                rates["specificity"] = recall[..., np.argmin(ill)]
        return rates | {f"recall_{name}": recall[..., index] for index, name in enumerate(names)}

    def resampled(self, rng: np.random.Generator) -> dict[str, FloatArray]:
        """Resample people within each class, and score each resample on one repeat, picked at random."""
        found, n_people, n_classes = self.predictions, len(self.classes.codes), len(self.classes.names)
        counts = np.bincount(found.person, minlength=n_people)
        by_person, starts = np.lexsort((found.repeat, found.person)), np.cumsum(counts) - counts
        members = [np.flatnonzero((self.classes.codes == k) & (counts > 0)) for k in range(n_classes)]
        labels = np.repeat(np.arange(n_classes), [len(group) for group in members])
        parts = []
        for block in blocks(N_RESAMPLES, len(labels) * n_classes):
            size = block.stop - block.start
            # Each class gains one made-up member, who gets a random guess. Without it, a small class that
            # happened to be all right, or all wrong, would have an interval of no width.
            drawn = np.hstack(
                [np.append(group, -1)[rng.integers(len(group) + 1, size=(size, len(group)))] for group in members]
            )
            made_up = drawn < 0
            drawn[made_up] = rng.choice(np.concatenate(members), made_up.sum())
            choice = rng.random((size, 1 if self.partitions else n_people))
            choice = choice if self.partitions else np.take_along_axis(choice, drawn, axis=1)
            picked = by_person[starts[drawn] + (choice * counts[drawn]).astype(int)]
            predicted = np.where(made_up, rng.integers(n_classes, size=drawn.shape), found.predicted[picked])
            cells = (np.arange(size)[:, None] * n_classes + labels) * n_classes + predicted
            confusion = np.bincount(cells.ravel(), minlength=size * n_classes**2).reshape(size, n_classes, n_classes)
            auc = rank_auc(found.scores[picked], labels, found.fold[picked] if self.is_auc_within_folds else None)
            parts.append(self._rates(confusion.astype(float), auc))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def brier(self) -> float:
        """With classes weighted equally: 0 is perfect, and always saying one half scores 0.25."""
        errors = self.predictions.probabilities - np.eye(len(self.classes.names))[self._labels]
        return float(self._weights @ np.sum(errors**2, axis=1) / 2)

    def calibration(self) -> pd.DataFrame:
        names, rows = self.classes.names, []
        for k in [0] if len(names) == 2 and names[1] == self.classes.control else scored_classes(len(names)):
            stated = self.predictions.probabilities[:, k]
            bins = np.minimum((stated * _CALIBRATION_BINS).astype(int), _CALIBRATION_BINS - 1)
            for inside in (bins == index for index in np.unique(bins)):
                means = [
                    np.average(each[inside], weights=self._weights[inside]) for each in (stated, self._labels == k)
                ]
                rows.append((names[k], *means, person_weights(self.predictions.person)[inside].sum()))
        return pd.DataFrame(rows, columns=["class", "predicted", "observed", "people"])

    def remarks(self, leaves_one_out: bool) -> tuple[list[str], list[str]]:
        """Notes and warnings on how the scores were taken."""
        cause = "each fold trains on fewer of the class that it tests more of"
        if self.is_auc_within_folds:
            return [f"The AUC compares only people of the same fold. Pooled, it would be too low here: {cause}."], []
        if leaves_one_out or self.is_auc_biased:
            folds = "leave-one-out folds" if leaves_one_out else "folds"
            return [], [
                f"The AUC is pooled over {folds}, which biases it downwards: {cause}, so a constant model can score "
                "as low as 0. Stratified k-fold lets fcml correct this."
            ]
        return [], []
