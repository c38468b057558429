"""Each person's class, and all that validation does differently because the target is a class."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import is_classifier, is_regressor
from sklearn.utils.multiclass import type_of_target

from fcml._support import AnyArray, FloatArray, IntArray, listing
from fcml.classifiers import ridge_logistic
from fcml.cohort import PersonTable
from fcml.evaluation._classes import _audit
from fcml.evaluation._classes._decisions import pooled_probabilities, predict_people
from fcml.evaluation._classes._metrics import ClassScores, balanced_weights
from fcml.evaluation._learner import Fitted
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._target import DriverTable


@dataclass(frozen=True)
class Classes:
    """`names` are sorted, and `codes` has each person's place among them."""

    names: AnyArray
    codes: IntArray
    control: Any

    headline: ClassVar[str] = "balanced_accuracy"
    undefined_at_site: ClassVar[str] = "lacks a class"

    @classmethod
    def of(cls, table: PersonTable, people: People) -> "Classes":
        if table.y.dtype.kind == "f" and type_of_target(table.y) == "continuous":
            raise ValueError(
                "y holds continuous values, but a classifier needs classes. To predict a score, give a regressor, "
                "such as fcml.classifiers.ridge_regression()."
            )
        names, codes = np.unique(people.one_each(table.y, "diagnosis"), return_inverse=True)
        return cls(names, codes, table.control)

    @property
    def values(self) -> AnyArray:
        return self.names[self.codes]

    @property
    def strata(self) -> IntArray:
        """What stratified folds spread evenly."""
        return self.codes

    @property
    def sizes(self) -> IntArray:
        return np.bincount(self.codes, minlength=len(self.names))

    def reassigned(self, donors: IntArray) -> "Classes":
        return replace(self, codes=self.codes[donors])

    def check_scorable(self) -> None:
        if len(self.names) < 2:
            raise ValueError(f"A classifier needs at least 2 classes, but all are labelled {listing(self.names)}.")
        if self.sizes.min() < 2 and (advice := _audit.score_advice(self)):
            raise ValueError(f"{advice} As classes, they have too few people each.")
        if len(lone := self.names[self.sizes < 2]):
            raise ValueError(
                f"The class {listing(lone)} has one person only, and each needs at least two. "
                "Leave it out (on the command line, list the others with --classes)."
            )

    def check_estimator(self, estimator: Any) -> None:
        known = not isinstance(estimator, type) and hasattr(estimator, "__sklearn_tags__")
        if not known or not (
            is_classifier(estimator) or (hasattr(estimator, "predict") and not is_regressor(estimator))
        ):
            raise ValueError(f"estimator must be a scikit-learn classifier or regressor, got {estimator!r}.")

    def check_splits(self, splits: Sequence[tuple[IntArray, IntArray]], name_of: Callable[[int], str]) -> None:
        """The splits hold the numbers of people."""
        for number, (train, _) in enumerate(splits):
            if len(absent := np.delete(self.names, self.codes[train])):
                raise ValueError(
                    f"Without {name_of(number)}, nobody of the class {listing(absent)} is left to learn from. "
                    "Use stratified folds, or leave that class out."
                )
        if len(untested := np.delete(self.names, np.concatenate([self.codes[test] for _, test in splits]))):
            raise ValueError(f"No split tests anybody of the class {listing(untested)}: hold out more people.")

    def findings(self) -> Iterator[str]:
        yield from filter(None, [_audit.score_advice(self)])
        yield from _audit.small_classes(self)

    def confounding(self, column: pd.Series) -> Iterator[str]:
        return _audit.confounding(self, column)

    def unequal_amounts(self, amounts: FloatArray, unit: str) -> str | None:
        return _audit.unequal_amounts(self, amounts, unit)

    def baseline_model(self, C: float) -> Any:
        return ridge_logistic(C)

    def own_baselines(self) -> Iterator[tuple[str, Any, FloatArray]]:
        return iter(())

    def subgroups(self) -> dict[Any, IntArray]:
        return {}

    def limits(self, metric: str) -> tuple[float, float]:
        return 0.0, 1.0

    def predict(self, fitted: Fitted, rows: IntArray, owner: IntArray, in_full: bool) -> tuple[AnyArray, ...]:
        return predict_people(fitted, self.names, rows, owner, in_full)

    def loss(self, fitted: Fitted, rows: IntArray, owner: IntArray, persons: IntArray) -> FloatArray:
        """For importances: the Brier score of each of `persons`, whom `owner` numbers. Classes weigh equally."""
        codes, n_classes = self.codes[persons], len(self.names)
        errors = pooled_probabilities(fitted, self.names, rows, owner) - np.eye(n_classes)[codes]
        return (errors**2).sum(axis=1) / 2 * len(self.codes) / (n_classes * self.sizes[codes])

    def scores(self, predictions: Predictions, partitions: bool) -> ClassScores:
        return ClassScores(self, predictions, partitions)

    @property
    def chance(self) -> dict[str, float]:
        """Where an external test lacks a class, a model that never names it scores more than one that guesses."""
        n_present = int(np.count_nonzero(self.sizes))
        return {self.headline: 1 / (n_present if n_present > 1 else len(self.names)), "auc": 0.5}

    def prediction_columns(self, predictions: Predictions) -> dict[str, AnyArray]:
        columns = {"label": self.values[predictions.person], "prediction": self.names[predictions.predicted]}
        columns |= {f"p_{name}": predictions.probabilities[:, k] for k, name in enumerate(self.names)}
        if not np.array_equal(predictions.scores, predictions.probabilities):
            columns |= {f"margin_{name}": predictions.scores[:, k] for k, name in enumerate(self.names)}
        return columns

    @staticmethod
    def merits(predictions: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        """For each row of a result's predictions, a value and a weight whose products sum to the headline score."""
        weights = balanced_weights(pd.factorize(predictions["subject"])[0], pd.factorize(predictions["label"])[0])
        return (predictions["prediction"] == predictions["label"]).to_numpy(float), weights

    def result_fields(self, scores: ClassScores, drivers: DriverTable) -> dict[str, Any]:
        confusion = pd.DataFrame(scores.confusion(), self.names, self.names)
        # With two classes the score is that of the second; turn it towards the patients.
        is_turned = len(self.names) == 2 and self.names[1] == self.control
        towards = self.names if len(self.names) > 2 else self.names[:1] if is_turned else self.names[1:]
        return {
            "confusion": confusion.rename_axis(index="label", columns="prediction"),
            "brier": scores.brier(),
            "calibration": scores.calibration(),
            "drivers": drivers(towards, -1 if is_turned else 1),
            "control": self.control,
        }
