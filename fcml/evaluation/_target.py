"""What validation asks of the thing to be predicted, be it a class or a score."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.evaluation._predictions import Predictions

# From the name of each of the model's outputs, and their sign, to the table of drivers.
DriverTable: TypeAlias = Callable[[AnyArray, int], pd.DataFrame]


class Metrics(Protocol):
    """Of one set of predictions. A higher `headline` is better, and `remarks` gives notes and warnings."""

    @property
    def headline(self) -> float: ...

    def estimates(self) -> dict[str, float]: ...

    def resampled(self, rng: np.random.Generator) -> dict[str, FloatArray]: ...

    def remarks(self, leaves_one_out: bool) -> tuple[list[str], list[str]]: ...


class Target(Protocol):
    """`values` and `strata` have an entry for each person. `chance` has the headline metric, and one more."""

    headline: ClassVar[str]
    undefined_at_site: ClassVar[str]

    @property
    def values(self) -> AnyArray: ...

    @property
    def strata(self) -> IntArray: ...

    @property
    def chance(self) -> dict[str, float]: ...

    def limits(self, metric: str) -> tuple[float, float]: ...

    def reassigned(self, donors: IntArray) -> Self: ...

    def check_scorable(self) -> None: ...

    def check_estimator(self, estimator: Any) -> None: ...

    def check_splits(self, splits: Sequence[tuple[IntArray, IntArray]], name_of: Callable[[int], str]) -> None: ...

    def findings(self) -> Iterator[str]: ...

    def confounding(self, column: pd.Series) -> Iterator[str]: ...

    def unequal_amounts(self, amounts: FloatArray, unit: str) -> str | None: ...

    def baseline_model(self, C: float) -> Any: ...

    def own_baselines(self) -> Iterator[tuple[str, Any, FloatArray]]:
        """The name, the estimator and the input, a row for each person, of each baseline that only this target has."""

    def subgroups(self) -> dict[Any, IntArray]:
        """The people of each group within which the metrics are also given."""

    def predict(self, fitted: Any, rows: IntArray, owner: IntArray, in_full: bool) -> tuple[AnyArray, ...]: ...

    def loss(self, fitted: Any, rows: IntArray, owner: IntArray, persons: IntArray) -> FloatArray: ...

    def scores(self, predictions: Predictions, partitions: bool) -> Metrics: ...

    def prediction_columns(self, predictions: Predictions) -> dict[str, AnyArray]: ...

    def result_fields(self, scores: Any, drivers: DriverTable) -> dict[str, Any]: ...
