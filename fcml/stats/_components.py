"""The network-based statistic: connected components of the connections that pass a threshold."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fcml._support import BoolArray, FloatArray, IntArray, listing
from fcml.features import parse_connection
from fcml.stats._design import Design
from fcml.stats._resampling import Passing, in_batches, passing_when_flipped, passing_when_shuffled, resamples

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
