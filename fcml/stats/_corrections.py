"""Corrections for many tests: Holm's, the false discovery rate, the max statistic and the network-based statistic."""

from collections.abc import Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fcml._support import AnyArray, BoolArray, FloatArray, IntArray, check_choice, holm, listing, progress
from fcml.features._column_names import parse_connection
from fcml.stats._design import Design, unit_columns
from fcml.stats._welch import Welch

# `correct` needs only p-values. "permutation" and "nbs" resample the people, so only `anova` and `ancova` offer them.
_METHODS = ("holm", "fdr", None)
CORRECTIONS = ("holm", "fdr", "permutation", "nbs", None)
# These bound the memory that one batch of resamples takes.
_CELLS_AT_ONCE = 2**18
_MOST_AT_ONCE = 256
_COLUMNS_AT_ONCE = 4096
# Sizes of components that differ by less than this, and statistics that differ by less than this share, are equal.
_TIE = 1e-9


def correct(p: ArrayLike, method: str | None = "holm") -> FloatArray:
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
        return stats.false_discovery_control(values, axis=None).reshape(values.shape)
    return holm(values)


def with_correction(table: pd.DataFrame, method: str | None) -> pd.DataFrame:
    """Insert the column `p_corrected` after `p`, and return the same table."""
    table.insert(table.columns.get_loc("p") + 1, "p_corrected", correct(table["p"], method))
    return table


@dataclass(frozen=True)
class Resampling:
    """How to draw `n` resamples in which the groups do not differ.

    With `equal_var` the people are shuffled. Without it everyone must keep their own spread, so each person's
    residuals change sign at random, in all columns alike (a wild bootstrap).
    """

    design: Design
    equal_var: bool
    n: int
    rng: np.random.Generator

    def draws(self) -> Iterator[AnyArray]:
        """Yield an order of the people or, without `equal_var`, a sign for each."""
        n_people = len(self.design.tested)
        for _ in progress(range(self.n), self.n, "Permutations"):
            yield self.rng.permutation(n_people) if self.equal_var else self.rng.choice([-1.0, 1.0], n_people)

    def batches(self, n_columns: int) -> Iterator[AnyArray]:
        """Yield the draws as rows of arrays, as many at a time as memory allows for `n_columns`."""
        draws = self.draws()
        while batch := list(islice(draws, int(np.clip(_CELLS_AT_ONCE // n_columns, 1, _MOST_AT_ONCE)))):
            yield np.array(batch)


def max_statistic(
    versions: Sequence[FloatArray], observed: FloatArray, uncorrected: FloatArray, resampling: Resampling
) -> FloatArray:
    """Correct each column's p by comparing its statistic with the largest over all columns in each resample.

    `observed` is partial eta squared or, without `equal_var`, Wald's statistic. Flipped residuals are symmetric, so
    only the observed statistic needs a correction for skew. Each of the `versions` of the residuals gets the same
    draws, and the largest p counts.
    """
    design = resampling.design
    if resampling.equal_var:
        largest = [[design.explained_share(each, order).max() for each in versions] for order in resampling.draws()]
    else:
        welch, residuals = Welch(design), [_restore_spread(each, design) for each in versions]
        largest = [[welch.wald(signs[:, None] * each).max() for each in residuals] for signs in resampling.draws()]
    ordered = np.sort(largest, axis=0).max(axis=1)
    p = (1 + resampling.n - np.searchsorted(ordered, observed * (1 - _TIE) - 1e-12)) / (1 + resampling.n)
    return p if resampling.equal_var else np.maximum(p, uncorrected)


def _restore_spread(adjusted: FloatArray, design: Design) -> FloatArray:
    """Give each person's residuals back the spread that fitting the covariates took from them."""
    return adjusted / np.sqrt(np.maximum(1 - np.sum(design.nuisance**2, axis=1, keepdims=True), 1e-9))


class _Passing(NamedTuple):
    """The connections that pass the threshold in a batch: each one's resample, column, and strength from 0 to 1."""

    resamples: IntArray
    columns: IntArray
    strengths: FloatArray


@dataclass(frozen=True)
class ConnectionGraph:
    """The graph that the columns form. A channel is a separate node in each measure, band and window.

    `is_connection` marks the columns that name two channels, and `ends` has the two nodes of each of those.
    """

    is_connection: BoolArray
    ends: IntArray
    n_nodes: int

    @classmethod
    def of(cls, names: Iterable[str]) -> "ConnectionGraph":
        parsed = [c if (c := parse_connection(name)) and c.a != c.b else None for name in names]
        nodes: dict[tuple[str, str], int] = {}
        ends = [nodes.setdefault((c.view, channel), len(nodes)) for c in parsed if c for channel in (c.a, c.b)]
        if not ends:
            raise ValueError(
                "The network-based statistic needs columns that name a pair of channels, as coh2:alpha:O1~O2 does, "
                f"and these are {listing(names)}. Give single pairs, or use the correction 'permutation'."
            )
        return cls(np.array([c is not None for c in parsed]), np.reshape(ends, (-1, 2)).T, len(nodes))

    def components(self, passing: _Passing) -> tuple[IntArray, FloatArray]:
        """Label each passing connection's component, and give that component's size.

        The size is the count of connections plus half their mean strength, which only decides between equal counts.
        Counts alone tie so often that the test would reject well below its level.
        """
        rows, columns, strengths = passing
        # Each resample gets nodes of its own, so that one search serves the whole batch.
        a, b = self.ends[:, columns] + rows * self.n_nodes
        n = (rows.max(initial=0) + 1) * self.n_nodes
        labels = connected_components(coo_array((np.ones(len(a)), (a, b)), shape=(n, n)), directed=False)[1][a]
        counts = np.bincount(labels)[labels]
        return labels, counts + np.bincount(labels, strengths)[labels] / (2 * counts)


def network_statistic(
    versions: Sequence[FloatArray],
    tests: pd.DataFrame,
    graph: ConnectionGraph,
    threshold: float,
    resampling: Resampling,
) -> tuple[IntArray, FloatArray]:
    """Compare each component of the connections with p below `threshold` with the largest in each resample.

    Return each column's component, numbered from 1 for the largest, and its p. Outside any component they are 0 and 1.
    `versions` is as in `max_statistic`.
    """
    own = tests[graph.is_connection]
    columns = np.flatnonzero(own["p"] < threshold)
    component, p = np.zeros(len(tests), int), np.ones(len(tests))
    if not len(columns):
        return component, p
    strengths = (own["partial_eta2"] if resampling.equal_var else 1 - own["p"] / threshold).to_numpy()[columns]
    labels, sizes = graph.components(_Passing(np.zeros_like(columns), columns, strengths))

    find_passing = _passing_when_shuffled if resampling.equal_var else _passing_when_flipped
    as_large = np.zeros((len(versions), len(sizes)))
    same_draws = [resampling, *(replace(resampling, rng=deepcopy(resampling.rng)) for _ in versions[1:])]
    for counts, adjusted, draws in zip(as_large, versions, same_draws, strict=True):
        for passing in find_passing(adjusted[:, graph.is_connection], draws, threshold):
            largest = np.zeros(passing.resamples.max(initial=0) + 1)
            np.maximum.at(largest, passing.resamples, graph.components(passing)[1])
            counts[:] += len(largest) - np.searchsorted(np.sort(largest), sizes - _TIE)

    places, by_size = np.flatnonzero(graph.is_connection)[columns], np.argsort(-sizes, kind="stable")
    component[places[by_size]] = pd.factorize(labels[by_size])[0] + 1
    p[places] = (1 + as_large.max(axis=0)) / (1 + resampling.n)
    return component, p


def _passing_when_shuffled(adjusted: FloatArray, resampling: Resampling, threshold: float) -> Iterator[_Passing]:
    """Find the connections that pass in each order of the people. Their strength is partial eta squared."""
    design = resampling.design
    unit, rank = unit_columns(adjusted), design.df_tested
    least = stats.beta.isf(threshold, rank / 2, design.df_residual / 2)

    def explained(basis: FloatArray, orders: IntArray) -> FloatArray:
        return sum(np.square(direction[orders] @ unit) for direction in basis.T)  # type: ignore[return-value]

    for orders in resampling.batches(unit.shape[1]):
        share = explained(design.tested, orders)
        # The constant alone explains nothing of centred columns, in any order.
        if design.nuisance.shape[1] > 1:
            share /= np.maximum(1 - explained(design.nuisance, orders), 1e-12)
        places = np.flatnonzero(share > least)
        rows, columns = np.divmod(places, unit.shape[1])
        yield _Passing(rows, columns, np.minimum(share.ravel()[places], 1))


def _passing_when_flipped(adjusted: FloatArray, resampling: Resampling, threshold: float) -> Iterator[_Passing]:
    """Find the connections that pass Welch's test under each set of signs. Their strength falls as p rises."""
    design = resampling.design
    unit, rank = unit_columns(_restore_spread(adjusted, design)), design.df_tested
    welch, varying = Welch(design), unit.any(axis=0)
    # No smaller Wald statistic passes even on the most degrees of freedom, which spares most columns the test.
    least = rank * stats.f.isf(threshold, rank, design.df_residual)
    for signs in resampling.batches(unit.shape[1]):
        rows, columns = np.nonzero(welch.may_exceed(least, unit, signs) & varying)
        p = np.ones(len(rows))
        for start in range(0, len(rows), _COLUMNS_AT_ONCE):
            part = slice(start, start + _COLUMNS_AT_ONCE)
            statistic, df = welch.f_test(signs[rows[part]].T * unit[:, columns[part]])
            p[part] = stats.f.sf(statistic, rank, df)
        passes = p < threshold
        yield _Passing(rows[passes], columns[passes], 1 - p[passes] / threshold)


def component_table(tests: pd.DataFrame, signs: pd.Series | None = None) -> pd.DataFrame:
    """Describe each component in a row. Given each feature's sign, also count its connections by sign."""
    rows = []
    for number, own in tests[tests["component"] > 0].groupby("component"):
        links = [c for name in own["feature"] if (c := parse_connection(name))]
        channels = dict.fromkeys(name for c in links for name in (c.a, c.b))
        by_sign = [] if signs is None else [(signs[own["feature"]] == sign).sum() for sign in (1, -1)]
        rows.append([number, links[0].view, len(own), *by_sign, own["p_corrected"].iloc[0], " ".join(channels)])
    counts = ["n_connections", *([] if signs is None else ["n_higher", "n_lower"])]
    return pd.DataFrame(rows, columns=["component", "graph", *counts, "p_corrected", "channels"])


def other_columns(tests: pd.DataFrame) -> pd.DataFrame:
    """Select the tests of the features that are not connections."""
    return tests[~ConnectionGraph.of(tests["feature"]).is_connection]
