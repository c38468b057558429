"""Errors and correlations of pooled predictions of a score, and of resamples of the people."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.stats import rankdata

from fcml._support import FloatArray
from fcml.evaluation._people import person_weights
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._thresholds import N_RESAMPLES
from fcml.signal import blocks

_FELT_BIAS = 0.05


def _unit_ranks(values: FloatArray) -> FloatArray:
    """Along the last axis, centred and of length 1; or 0 where all are tied."""
    ranks = rankdata(values, axis=-1) - (values.shape[-1] + 1) / 2
    return ranks / np.maximum(np.linalg.norm(ranks, axis=-1, keepdims=True), 1e-12)


def _spearman(truth: FloatArray, predicted: FloatArray) -> FloatArray:
    """NaN where the truth does not vary. Predictions that do not vary order nobody, and score 0."""
    return np.where(np.ptp(truth, axis=-1) > 0, np.sum(_unit_ranks(truth) * _unit_ranks(predicted), axis=-1), np.nan)


def _errors(truth: FloatArray, predicted: FloatArray, weights: FloatArray | None = None) -> dict[str, FloatArray]:
    def mean(values: FloatArray) -> FloatArray:
        return np.average(values, axis=-1, weights=weights, keepdims=True)

    squared, variance = mean((predicted - truth) ** 2), mean((truth - mean(truth)) ** 2)
    r2 = 1 - squared / np.where(np.ptp(truth, axis=-1, keepdims=True) > 0, variance, np.nan)
    return {"mae": mean(np.abs(predicted - truth))[..., 0], "rmse": np.sqrt(squared)[..., 0], "r2": r2[..., 0]}


@dataclass(frozen=True)
class ScoreMetrics:
    """`values` has each person's true score. `partitions` says that each repeat tests everyone once."""

    values: FloatArray
    predictions: Predictions
    partitions: bool

    @cached_property
    def _pooled(self) -> dict[str, float]:
        found = self.predictions
        errors = _errors(self.values[found.person], found.predicted, person_weights(found.person))
        return {name: float(value) for name, value in errors.items()}

    @cached_property
    def _repeats(self) -> list[Predictions]:
        found = self.predictions
        return [found[found.repeat == each] for each in np.unique(found.repeat)] if self.partitions else [found]

    @property
    def headline(self) -> float:
        return self._pooled["r2"]

    def estimates(self) -> dict[str, float]:
        correlations = [_spearman(self.values[each.person], each.predicted) for each in self._repeats]
        return self._pooled | {"spearman": float(np.mean(correlations))}

    def resampled(self, rng: np.random.Generator) -> dict[str, FloatArray]:
        """Resample people, and score each resample on one repeat, picked at random."""
        found = self.predictions
        counts = np.unique(found.person, return_counts=True)[1]
        by_person, starts = np.lexsort((found.repeat, found.person)), np.cumsum(counts) - counts
        parts = []
        for block in blocks(N_RESAMPLES, len(counts)):
            drawn = rng.integers(len(counts), size=(block.stop - block.start, len(counts)))
            choice = rng.random((len(drawn), 1 if self.partitions else len(counts)))
            choice = choice if self.partitions else np.take_along_axis(choice, drawn, axis=1)
            picked = by_person[starts[drawn] + (choice * counts[drawn]).astype(int)]
            truth, predicted = self.values[found.person[picked]], found.predicted[picked]
            parts.append(_errors(truth, predicted) | {"spearman": _spearman(truth, predicted)})
        resampled = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        # Where predictions barely vary, error and variance move together, and resampling leaves R² almost fixed.
        # Without this further spread, intervals held the truth of simulated noise as seldom as 3 times in 10.
        spread = np.exp(rng.normal(size=len(resampled["r2"])) / np.sqrt(len(counts)))
        return resampled | {"r2": 1 - (1 - resampled["r2"]) * spread}

    def _pooling_bias(self, found: Predictions) -> float:
        """What the correlation would be, on average, if scores were shuffled within each fold."""
        fold = np.unique(found.fold if self.partitions else found.repeat, return_inverse=True)[1]
        means = np.bincount(fold, _unit_ranks(self.values[found.person])) / np.bincount(fold)
        return float(means[fold] @ _unit_ranks(found.predicted))

    def remarks(self, leaves_one_out: bool) -> tuple[list[str], list[str]]:
        cause = "a fold that tests higher scores trains on lower ones"
        if leaves_one_out:
            return [], [
                f"Spearman's correlation is pooled over leave-one-out folds, which biases it downwards: {cause}, so "
                "a model that learns nothing can score as low as -1. Go by R², or use k-fold."
            ]
        if (bias := np.mean([self._pooling_bias(each) for each in self._repeats])) < -_FELT_BIAS:
            return [
                f"Pooling the folds biases Spearman's correlation downwards, here by about {-bias:.2f}: {cause}. "
                "A negative value is no sign of an inverse relation."
            ], []
        return [], []
