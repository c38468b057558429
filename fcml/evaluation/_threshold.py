"""The threshold: where to call somebody a patient, so as to reach a wished sensitivity or specificity."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from fcml._support import FloatArray, IntArray, quoted
from fcml.classifiers._decisions import likeliest
from fcml.evaluation._classification import Classes
from fcml.evaluation._result import Result
from fcml.evaluation._routing import FittedStage, Learner
from fcml.evaluation._splits import Fold
from fcml.evaluation._target import USUAL_INNER_FOLDS, Predictions, Target

# Log-odds that differ by less than this are tied, and smaller probabilities than that are mostly rounding.
_ROUNDING, _LEAST_PROBABILITY = 1e-9, 1e-12
# A strongly penalised model's noise grows with the root of the number of its training people. So the model that a
# threshold is used on can spread its scores this much wider than those of the inner folds, which chose it.
_WIDER = math.sqrt(USUAL_INNER_FOLDS / (USUAL_INNER_FOLDS - 1))
# A threshold that leaves the other rate below this tells hardly anybody apart.
_HARDLY_ANY = 0.05


@dataclass(frozen=True)
class Wish:
    """The stage that chooses a threshold, such that the `rate`, "sensitivity" or "specificity", reaches `share`."""

    rate: str
    share: float

    @classmethod
    def of(cls, min_sensitivity: float | None, min_specificity: float | None) -> Self | None:
        if min_sensitivity is not None and min_specificity is not None:
            raise ValueError(
                "Give min_sensitivity or min_specificity, but not both: one threshold can be set for only one of them, "
                "and the result shows what is left of the other."
            )
        rate, share = ("specificity", min_specificity) if min_sensitivity is None else ("sensitivity", min_sensitivity)
        if share is None:
            return None
        if not isinstance(share, Real) or not 0 < share < 1:
            raise ValueError(f"min_{rate} must lie above 0 and below 1, such as 0.9 for 90%, got {quoted(share)}.")
        return cls(rate, float(share))

    def __str__(self) -> str:
        return f"a {self.rate} of at least {100 * self.share:g}%"

    def check(self, target: Target) -> None:
        if target.name is not None:
            raise ValueError(f"A score has no {self.rate}, which is that of a diagnosis. Leave out min_{self.rate}.")
        if target.control is None:
            raise ValueError(f"min_{self.rate} needs the healthy class: name it with --control CLASS, or control=.")

    @property
    def is_for_patients(self) -> bool:
        return self.rate == "sensitivity"

    @property
    def _misses(self) -> float:
        """The share of held-out people that may lie on the wrong side, leaving room for a model with wider scores."""
        return min(1 - self.share, float(stats.norm.sf(_WIDER * stats.norm.ppf(self.share))))

    @property
    def fewest_people(self) -> int:
        """With fewer people than this, even the most extreme of their scores is too weak a threshold."""
        return math.ceil(1 / self._misses - 1)

    def fit(self, learner: Learner, held_out: Predictions) -> Threshold:
        return self.threshold_for(learner.target, held_out)

    def threshold_for(self, target: Target, held_out: Predictions) -> Threshold:
        """Place the threshold among the scores of n people.

        On average, k / (n + 1) of new people lie beyond the kth of them. A k that is no whole number lies between two.
        """
        classes, sign = _as_classes(target), 1 if self.is_for_patients else -1
        is_counted = (classes.values[held_out.person] != classes.control) == self.is_for_patients
        scores = np.sort(sign * _log_odds(held_out.outputs[is_counted], _control_of(classes)))
        ranks = np.arange(1, len(scores) + 1)
        return Threshold(self, sign * float(np.interp(self._misses * (len(scores) + 1), ranks, scores)))


@dataclass(frozen=True)
class Threshold:
    """The log-odds of being a patient, of any class, above which somebody is called one. As a stage, it stays fixed."""

    wish: Wish
    log_odds: float

    @property
    def probability(self) -> float:
        return float(expit(self.log_odds))

    def __str__(self) -> str:
        return f"a threshold of {_shown(self.probability)}, set for {self.wish}"

    def decide(self, outputs: FloatArray, control: int, precedence: IntArray) -> IntArray:
        """Give each row the class `control`, or else the likeliest of the others. A tie goes the way of the wish."""
        is_ill = _log_odds(outputs, control) > self.log_odds + (-_ROUNDING if self.wish.is_for_patients else _ROUNDING)
        among_patients = np.where(np.arange(outputs.shape[-1]) == control, -1.0, outputs)
        return np.where(is_ill, likeliest(among_patients, precedence), control)

    def fit(self, learner: Learner, held_out: Predictions) -> Self:
        return self

    def apply(self, learner: Learner, predictions: Predictions) -> Predictions:
        return self.applied(learner.target, predictions)

    def applied(self, target: Target, predictions: Predictions) -> Predictions:
        classes = _as_classes(target)
        predicted = self.decide(predictions.outputs, _control_of(classes), classes.precedence)
        return replace(predictions, predicted=predicted)


def _as_classes(target: Target) -> Classes:
    if not isinstance(target, Classes):
        raise TypeError("Only classes have a threshold.")
    return target


def _control_of(classes: Classes) -> int:
    return int(np.argmax(classes.names == classes.control))


def _log_odds(outputs: FloatArray, control: int) -> FloatArray:
    ill, well = np.delete(outputs, control, axis=-1).sum(axis=-1), outputs[..., control]
    return np.log(np.maximum(ill, _LEAST_PROBABILITY) / np.maximum(well, _LEAST_PROBABILITY))


def wishes_of(learner: Learner) -> tuple[Wish, ...]:
    """Give the learner's stage that chooses a threshold, if it has one. A baseline gets the same."""
    return tuple(stage for stage in learner.stages if isinstance(stage, Wish))


def with_chosen_thresholds(
    result: Result, learner: Learner, folds: Sequence[Fold], stages: Sequence[Sequence[FittedStage]]
) -> Result:
    """Add the threshold that each fold has chosen, if any, to the result of a cross-validation."""
    if not (chosen := [stage for own in stages for stage in own if isinstance(stage, Threshold)]):
        return result
    if not wishes_of(learner):
        return with_saved_threshold(result, chosen[0])
    wish, values = chosen[0].wish, [each.probability for each in chosen]
    table = pd.DataFrame(
        {"repeat": [fold.repeat for fold in folds], "fold": [fold.number for fold in folds], "threshold": values}
    )
    summary = (
        f"Each fold chose its threshold for {wish}, from its training people alone. The median threshold on "
        f"{_thresholded(result)} was {_shown(np.median(values))}, and the folds ranged from {_shown(min(values))} to "
        f"{_shown(max(values))}."
    )
    is_counted = (learner.y != learner.target.control) == wish.is_for_patients
    fewest = min(len(np.unique(learner.people.of_row[fold.train[is_counted[fold.train]]])) for fold in folds)
    found = []
    if fewest < wish.fewest_people:
        whom = "patient" if wish.is_for_patients else "control"
        found.append(
            f"The cohort is too small to promise {wish}. That takes {wish.fewest_people} {whom}s to choose the "
            f"threshold from, and a fold trains on as few as {fewest}. The threshold then lies at the most extreme "
            f"{whom}, which gives about {fewest / (fewest + 1):.0%} on new people, or a little less."
        )
    return _with(result, wish, table, summary, found)


def with_saved_threshold(result: Result, threshold: Threshold) -> Result:
    """Add a saved model's threshold to the result of its external test."""
    table = pd.DataFrame({"repeat": [0], "fold": [0], "threshold": [threshold.probability]})
    summary = f"The model holds {threshold}. It applies to {_thresholded(result)}, and was not changed for this test."
    return _with(result, threshold.wish, table, summary, [])


def _with(result: Result, wish: Wish, table: pd.DataFrame, summary: str, found: list[str]) -> Result:
    rates = result.metrics.reindex(["sensitivity", "specificity"]).dropna()
    reached = " and ".join(f"a {name} of {value:.1%}" for name, value in rates["estimate"].items())
    found = [*found, *_shortfalls(wish, rates)]
    return replace(
        result,
        thresholds=table,
        warnings=[*result.warnings, *found],
        _threshold_warnings=found,
        _threshold_summary=f"{summary} That gave {reached}.",
    )


def _shortfalls(wish: Wish, rates: pd.DataFrame) -> Iterator[str]:
    for name, (estimate, low, high) in rates.iterrows():
        if name == wish.rate and estimate < wish.share - _ROUNDING:
            verdict = "Chance may explain that" if high >= wish.share else "That is more than chance explains"
            yield (
                f"The threshold was set for {wish}, but reached {estimate:.1%} (95% interval {low:.1%} to {high:.1%}). "
                f"{verdict}."
            )
        elif name != wish.rate and estimate < _HARDLY_ANY:
            yield (
                f"For {wish}, the threshold leaves a {name} of {estimate:.1%}, so nearly everyone gets the same "
                "answer. The model is too weak for that, or its probabilities take too few values."
            )


def _thresholded(result: Result) -> str:
    patients = [name for name in result.confusion.index if name != result.control]
    return f"the probability of {patients[0] if len(patients) == 1 else f'any class but {result.control}'}"


def _shown(probability: float) -> str:
    """Write three decimals, or as many more as it takes to tell the probability from 0 and 1."""
    nearest = max(min(probability, 1 - probability), _LEAST_PROBABILITY)
    return f"{probability:.{max(3, 1 - math.floor(math.log10(nearest)))}f}"
