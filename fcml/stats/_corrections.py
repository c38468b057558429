"""Corrections for many tests: Holm's, the false discovery rate, the max statistic and the network-based statistic."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.stats import false_discovery_control

from fcml._support import AnyArray, BoolArray, FloatArray, IntArray, check_choice, holm, listing, progress
from fcml.features import parse_connection
from fcml.stats._design import Design
from fcml.stats._welch import Welch

_METHODS = ("holm", "fdr", None)


def correct(p: Any, method: str | None = "holm") -> FloatArray:
    """Adjust p-values for multiple tests.

    Parameters
    ----------
    p : array of float
        The p-values, which count as one family.
    method : {"holm", "fdr", None}, default="holm"
        Holm's method, Benjamini and Hochberg's, or no adjustment.

    Returns
    -------
    array of float
        The adjusted p-values, in the shape of ``p``.

    References
    ----------
    Holm (1979). A simple sequentially rejective multiple test procedure.

    Benjamini and Hochberg (1995). Controlling the false discovery rate: a practical and powerful approach to multiple
    testing.

    Examples
    --------
    >>> from fcml.stats import correct
    >>> correct([0.01, 0.04]).tolist()
    [0.02, 0.04]
    """
    check_choice("correction", method, _METHODS)
    values = np.asarray(p, dtype=float)
    if not np.all((values >= 0) & (values <= 1)):
        raise ValueError("p-values must lie from 0 to 1, with no NaN.")
    if method is None or values.size == 0:
        return values
    if method == "fdr":
        return false_discovery_control(values, axis=None).reshape(values.shape)
    return holm(values)


def with_correction(table: pd.DataFrame, method: str | None) -> pd.DataFrame:
    table.insert(table.columns.get_loc("p") + 1, "p_corrected", correct(table["p"], method))
    return table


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


_TIE = 1e-9


@dataclass(frozen=True)
class Graphs:
    """`ends` has the two nodes of each connection. A channel is another node in each measure, band and window."""

    is_connection: BoolArray
    ends: IntArray
    n_nodes: int

    @classmethod
    def of(cls, names: Iterable[Any]) -> "Graphs":
        parsed = [c if (c := parse_connection(name)) and c.a != c.b else None for name in names]
        nodes: dict[tuple[str, str], int] = {}
        ends = [nodes.setdefault((c.view, channel), len(nodes)) for c in parsed if c for channel in (c.a, c.b)]
        if not ends:
            raise ValueError(
                "The network-based statistic needs columns that name a pair of channels, as coh2:alpha:O1~O2 does, "
                f"and these are {listing(names)}. Give single pairs, or use the correction 'permutation'."
            )
        return cls(np.array([c is not None for c in parsed]), np.reshape(ends, (-1, 2)).T, len(nodes))

    def components(self, passing: Passing) -> tuple[IntArray, FloatArray]:
        """Each passing connection's component, and that component's size. All resamples form one graph.

        The size is the count of connections plus half their mean strength, which only decides between equal counts.
        Counts alone tie so often that the test would reject well below its level.
        """
        rows, columns, strengths = passing
        a, b = self.ends[:, columns] + rows * self.n_nodes
        n = (rows.max(initial=0) + 1) * self.n_nodes
        labels = connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(n, n)), directed=False)[1][a]
        counts = np.bincount(labels)[labels]
        return labels, counts + np.bincount(labels, strengths)[labels] / (2 * counts)

    def test(
        self,
        adjusted: FloatArray,
        design: Design,
        tests: pd.DataFrame,
        *,
        equal_var: bool,
        threshold: float,
        n: int,
        rng: np.random.Generator,
    ) -> tuple[IntArray, FloatArray]:
        """For each column, its component's number, from 1 for the largest, and p. Outside any they are 0 and 1."""
        own = tests[self.is_connection]
        columns = np.flatnonzero(own["p"] < threshold)
        component, p = np.zeros(len(tests), int), np.ones(len(tests))
        if not len(columns):
            return component, p
        strengths = (own["partial_eta2"] if equal_var else 1 - own["p"] / threshold).to_numpy()[columns]
        labels, sizes = self.components((np.zeros_like(columns), columns, strengths))

        batches = in_batches(resamples(len(adjusted), equal_var, n, rng), len(own))
        resampled = passing_when_shuffled if equal_var else passing_when_flipped
        as_large = np.zeros(len(sizes))
        for passing in resampled(adjusted[:, self.is_connection], design, threshold, batches):
            largest = np.zeros(passing[0].max(initial=0) + 1)
            np.maximum.at(largest, passing[0], self.components(passing)[1])
            as_large += len(largest) - np.searchsorted(np.sort(largest), sizes - _TIE)

        places, by_size = np.flatnonzero(self.is_connection)[columns], np.argsort(-sizes, kind="stable")
        component[places[by_size]] = pd.factorize(labels[by_size])[0] + 1
        p[places] = (1 + as_large) / (1 + n)
        return component, p


def component_table(tests: pd.DataFrame, signs: pd.Series | None = None) -> pd.DataFrame:
    """A row for each component. Given each feature's sign, its connections are also counted by sign."""
    rows = []
    for number, own in tests[tests["component"] > 0].groupby("component"):
        links = [c for name in own["feature"] if (c := parse_connection(name))]
        channels = dict.fromkeys(name for c in links for name in (c.a, c.b))
        by_sign = [] if signs is None else [(signs[own["feature"]] == sign).sum() for sign in (1, -1)]
        rows.append([number, links[0].view, len(own), *by_sign, own["p_corrected"].iloc[0], " ".join(channels)])
    counts = ["n_connections", *([] if signs is None else ["n_higher", "n_lower"])]
    return pd.DataFrame(rows, columns=["component", "graph", *counts, "p_corrected", "channels"])


def other_columns(tests: pd.DataFrame) -> pd.DataFrame:
    """The rows of `tests` that are no connection."""
    return tests[~Graphs.of(tests["feature"]).is_connection]
