"""One sample split by condition, and the arithmetic that makes a row of it.

A row has a block of columns for each term. A term is one condition, or a contrast of two.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.features._column_names import with_condition


@dataclass(frozen=True)
class Split:
    """For each term, the signals of its one or two conditions, or what a step has made of them."""

    terms: dict[str, tuple[Any, ...]]

    def map(self, change: Callable[[Any], Any]) -> "Split":
        return Split({name: tuple(map(change, sides)) for name, sides in self.terms.items()})

    @property
    def sides(self) -> list[Any]:
        return [side for sides in self.terms.values() for side in sides]

    @property
    def nbytes(self) -> int:
        return sum(side.nbytes for side in self.sides)


def row_of(block: AnyArray | Split, make_row: Callable[[AnyArray], FloatArray] = np.asarray) -> FloatArray:
    """Make a row of a block or, if it is split, of each condition's block. A contrast is the first less the second."""
    if not isinstance(block, Split):
        return make_row(block)
    return np.concatenate(
        [rows[0] - rows[1] if len(rows) > 1 else rows[0] for rows in block.map(make_row).terms.values()]
    )


def terms_in(X: Iterable[object]) -> list[str]:
    """Name the terms of a step's input, which has none unless it comes from `ByCondition`."""
    return list(first.terms) if isinstance(first := next(iter(X), None), Split) else []


def pooled(X: Any, y: Any = None) -> tuple[Any, Any]:
    """Make each condition of split samples a sample of its own, so that one fit serves all conditions."""
    if not terms_in(X):
        return X, y
    sides = [each.sides for each in X]
    return [side for own in sides for side in own], None if y is None else np.repeat(np.asarray(y), len(sides[0]))


def names_by_term(names: Sequence[str] | AnyArray, terms: Iterable[str]) -> AnyArray:
    """Repeat the names for each term. Without terms, they stay as they are."""
    return np.array([with_condition(name, term) for term in terms for name in names] or names, dtype=object)


def evenly_spread(total: int, count: int) -> IntArray:
    """Choose `count` of `total` places: the middle one of each of `count` equal parts."""
    return (2 * np.arange(count) + 1) * total // (2 * count)
