"""What the fast fits of a linear model have in common."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from sklearn.base import clone

from fcml._support import AnyArray, FloatArray, IntArray

Split = tuple[IntArray, IntArray]
_MOST_BYTES_KEPT = 128 * 2**20


class LinearFit(NamedTuple):
    """Of the test rows. `weights` (n_columns, n_scores) are on the table's own columns, if they were asked for."""

    probabilities: FloatArray
    weights: FloatArray | None


class Linear(Protocol):
    table: AnyArray

    def fit(self, codes: IntArray, splits: Sequence[Split], with_weights: bool) -> list[LinearFit]:
        """`codes` has the class of every row of the table, and each split trains on all classes."""


def fit_by_scikit_learn(logistic: Any, training: AnyArray, codes: IntArray, test: AnyArray) -> tuple[Any, FloatArray]:
    """Probabilities, and weights on the columns given."""
    fitted = clone(logistic).fit(training, codes)
    return fitted.predict_proba(test), fitted.coef_.T


class Kept:
    """What a split gives whatever the labels are, for folds that every permutation shares."""

    def __init__(self, is_on: bool) -> None:
        self._room = _MOST_BYTES_KEPT if is_on else 0
        self._found: dict[tuple[bytes, bytes], tuple[AnyArray, ...]] = {}

    def get(self, split: Split, compute: Callable[[], tuple[AnyArray, ...]]) -> tuple[AnyArray, ...]:
        if (found := self._found.get(key := (split[0].tobytes(), split[1].tobytes()))) is None:
            found = compute()
            if (size := sum(each.nbytes for each in found)) <= self._room:
                self._found[key], self._room = found, self._room - size
        return found
