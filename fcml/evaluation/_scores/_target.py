"""Each person's score, and all that validation does differently because the target is a number."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import is_regressor
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

from fcml._support import AnyArray, FloatArray, IntArray, counted
from fcml.classifiers import ridge_regression
from fcml.cohort import PersonTable
from fcml.evaluation._people import People, person_weights
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._scores import _audit
from fcml.evaluation._scores._metrics import ScoreMetrics
from fcml.evaluation._target import DriverTable

_FEWEST_PEOPLE = 4
_LIMITS = {"r2": (-np.inf, 1.0), "spearman": (-1.0, 1.0)}


def predicts_scores(estimator: Any) -> bool:
    return not isinstance(estimator, type) and hasattr(estimator, "__sklearn_tags__") and is_regressor(estimator)


@dataclass(frozen=True)
class Scores:
    """A person's value is the mean over their rows."""

    name: str
    values: FloatArray
    diagnoses: AnyArray | None
    control: Any

    headline: ClassVar[str] = "r2"
    undefined_at_site: ClassVar[str] = "has the same score for everyone"

    @classmethod
    def of(cls, table: PersonTable, people: People) -> "Scores":
        assert table.scores is not None
        by_row = table.scores.to_numpy(float)
        first = by_row[people.first_rows]  # so that equal scores keep their exact value
        values = first + np.bincount(people.of_row, by_row - first[people.of_row]) / np.bincount(people.of_row)
        diagnoses = None if table.labels is None else people.one_each(table.y, "diagnosis")
        return cls(str(table.scores.name), values, diagnoses, table.control)

    @property
    def strata(self) -> IntArray:
        """The diagnoses, unless one cannot be spread over folds. The score itself never shapes a fold."""
        if self.diagnoses is not None:
            codes = np.unique(self.diagnoses, return_inverse=True)[1]
            if np.bincount(codes).min() > 1:
                return codes
        return np.zeros(len(self.values), int)

    @property
    def chance(self) -> dict[str, float]:
        return {"r2": 0.0, "mae": float(np.abs(self.values - self.values.mean()).mean())}

    def limits(self, metric: str) -> tuple[float, float]:
        return _LIMITS.get(metric, (0.0, np.inf))

    def reassigned(self, donors: IntArray) -> "Scores":
        return replace(self, values=self.values[donors])

    def check_scorable(self) -> None:
        if len(self.values) < _FEWEST_PEOPLE:
            raise ValueError(
                f"Scoring predictions of {self.name} needs at least {_FEWEST_PEOPLE} people, got {len(self.values)}."
            )
        if np.ptp(self.values) == 0:
            raise ValueError(
                f"{self.name} is {self.values[0]:g} for everyone, so there is nothing to predict. "
                "Choose people whose scores differ."
            )

    def check_estimator(self, estimator: Any) -> None:
        if not predicts_scores(estimator):
            raise ValueError(f"To predict {self.name}, estimator must be a scikit-learn regressor, got {estimator!r}.")

    def check_splits(self, splits: Sequence[tuple[IntArray, IntArray]], name_of: Callable[[int], str]) -> None:
        for number, (train, _) in enumerate(splits):
            if (n_left := len(np.unique(train))) < 2:
                raise ValueError(
                    f"Leaving out {name_of(number)} leaves {counted(n_left, 'person')} to learn from: hold out fewer."
                )
        if np.ptp(self.values[np.concatenate([test for _, test in splits])]) == 0:
            raise ValueError(f"Everyone whom the splits test has the same {self.name}: hold out more people.")

    def findings(self) -> Iterator[str]:
        if self.diagnoses is not None:
            yield from _audit.mostly_diagnosis(self.name, self.values, self.diagnoses)

    def confounding(self, column: pd.Series) -> Iterator[str]:
        return _audit.confounding(self.name, self.values, column)

    def unequal_amounts(self, amounts: FloatArray, unit: str) -> str | None:
        return _audit.unequal_amounts(self.name, self.values, amounts)

    def baseline_model(self, C: float) -> Any:
        return ridge_regression()

    def own_baselines(self) -> Iterator[tuple[str, Any, FloatArray]]:
        yield "training mean", DummyRegressor(), np.zeros((len(self.values), 1))
        if len(self.subgroups()) > 1:
            yield "diagnosis", LinearRegression(), pd.get_dummies(self.diagnoses).to_numpy(float)

    def subgroups(self) -> dict[Any, IntArray]:
        names = () if self.diagnoses is None else np.unique(self.diagnoses)
        return {name: np.flatnonzero(self.diagnoses == name) for name in names}

    def predict(self, fitted: Any, rows: IntArray, owner: IntArray, in_full: bool) -> tuple[AnyArray, ...]:
        by_row = np.asarray(fitted.model.predict(fitted.inputs(rows)), float).ravel()
        if len(by_row) != len(rows) or not np.isfinite(by_row).all():
            raise ValueError("The estimator did not give one finite number a row: check its input and its arguments.")
        means = np.bincount(owner, by_row) / np.bincount(owner)
        return means, np.empty((len(means), 0)), np.empty((len(means), 0))

    def loss(self, fitted: Any, rows: IntArray, owner: IntArray, persons: IntArray) -> FloatArray:
        """For importances: each person's squared error over the score's variance, so that a rise is a loss of R²."""
        return (self.predict(fitted, rows, owner, False)[0] - self.values[persons]) ** 2 / self.values.var()

    def scores(self, predictions: Predictions, partitions: bool) -> ScoreMetrics:
        return ScoreMetrics(self.values, predictions, partitions)

    def prediction_columns(self, predictions: Predictions) -> dict[str, AnyArray]:
        columns = {"label": self.values[predictions.person], "prediction": predictions.predicted}
        return columns | ({} if self.diagnoses is None else {"diagnosis": self.diagnoses[predictions.person]})

    @staticmethod
    def merits(predictions: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
        """For each row of a result's predictions, a value and a weight whose products sum to R²."""
        weights, truth = person_weights(pd.factorize(predictions["subject"])[0]), predictions["label"].to_numpy(float)
        weights /= weights.sum()
        variance = weights @ (truth - weights @ truth) ** 2
        return 1 - (predictions["prediction"].to_numpy(float) - truth) ** 2 / variance, weights

    def result_fields(self, scores: ScoreMetrics, drivers: DriverTable) -> dict[str, Any]:
        return {
            "confusion": pd.DataFrame(),
            "brier": np.nan,
            "calibration": pd.DataFrame(),
            "drivers": drivers(np.array([self.name], object), 1),
            "control": self.control,
            "target": self.name,
        }
