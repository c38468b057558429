"""The resamples that the permutation corrections share, and the columns that pass a threshold in each."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy import stats

from fcml._support import AnyArray, FloatArray, IntArray, progress
from fcml.stats._design import Design
from fcml.stats._welch import Welch

# For each column that passes in a resample: the resample, the column, and a strength from 0 to 1.
Passing = tuple[IntArray, IntArray, FloatArray]

_CELLS_AT_ONCE = 2**18
_MOST_AT_ONCE = 256
_COLUMNS_AT_ONCE = 4096


def resamples(n_people: int, equal_var: bool, n: int, rng: np.random.Generator) -> Iterator[AnyArray]:
    """Orders of the people, or without `equal_var` a sign for each."""
    for _ in progress(range(n), n, "Permutations"):
        yield rng.permutation(n_people) if equal_var else rng.choice([-1.0, 1.0], n_people)


def in_batches(drawn: Iterator[AnyArray], n_columns: int) -> Iterator[AnyArray]:
    while batch := list(islice(drawn, int(np.clip(_CELLS_AT_ONCE // n_columns, 1, _MOST_AT_ONCE)))):
        yield np.array(batch)


def restored(adjusted: FloatArray, design: Design) -> FloatArray:
    """Residuals with the spread that the fit took from them."""
    return adjusted / np.sqrt(np.maximum(1 - np.sum(design.nuisance**2, axis=1, keepdims=True), 1e-9))


def passing_when_shuffled(
    adjusted: FloatArray, design: Design, threshold: float, batches: Iterator[AnyArray]
) -> Iterator[Passing]:
    """The strength is partial eta squared."""
    unit, rank = _unit_columns(adjusted), design.tested.shape[1]
    least = stats.beta.isf(threshold, rank / 2, design.df_residual / 2)

    def explained(basis: FloatArray, orders: IntArray) -> FloatArray:
        return sum(np.square(direction[orders] @ unit) for direction in basis.T)  # type: ignore[return-value]

    for orders in batches:
        share = explained(design.tested, orders)
        # The constant alone explains nothing of centred columns, in any order.
        if design.nuisance.shape[1] > 1:
            share /= np.maximum(1 - explained(design.nuisance, orders), 1e-12)
        places = np.flatnonzero(share > least)
        rows, columns = np.divmod(places, unit.shape[1])
        yield rows, columns, np.minimum(share.ravel()[places], 1)


def passing_when_flipped(
    adjusted: FloatArray, design: Design, threshold: float, batches: Iterator[AnyArray]
) -> Iterator[Passing]:
    """Each resample gets the whole test, with its own degrees of freedom. The strength falls as p rises."""
    unit, rank = _unit_columns(restored(adjusted, design)), design.tested.shape[1]
    welch, varying = Welch(design, design.tested), unit.any(axis=0)
    # No smaller Wald statistic passes even on the most degrees of freedom, which spares most columns the test.
    least = rank * stats.f.isf(threshold, rank, design.df_residual)
    for signs in batches:
        rows, columns = np.nonzero(welch.may_exceed(least, unit, signs) & varying)
        p = np.ones(len(rows))
        for start in range(0, len(rows), _COLUMNS_AT_ONCE):
            part = slice(start, start + _COLUMNS_AT_ONCE)
            statistic, df = welch.f_test(signs[rows[part]].T * unit[:, columns[part]])
            p[part] = stats.f.sf(statistic, rank, df)
        passes = p < threshold
        yield rows[passes], columns[passes], 1 - p[passes] / threshold


def _unit_columns(values: FloatArray) -> FloatArray:
    sizes = np.linalg.norm(values, axis=0)
    return values / np.where(sizes > 0, sizes, 1)
