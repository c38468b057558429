"""Measures of weighted, undirected graphs. A graph is a row of weights, in the order of `np.triu_indices(n, 1)`."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import minimum_spanning_tree

from fcml._support import FloatArray, IntArray, check_choice, check_names
from fcml.signal._compile import kernel

CHANNEL_GRAPH_MEASURES = ("strength",)
GRAPH_MEASURES = (
    *CHANNEL_GRAPH_MEASURES,
    *("clustering", "path_length", "efficiency", "small_world"),
    *("mst_leaf_fraction", "mst_diameter", "mst_betweenness", "mst_hierarchy"),
)

_N_SHUFFLES = 20
_BLOCK_VALUES = 2**17
# Weights that agree to so many decimals of the largest are tied, so that rounding errors choose no link.
_DECIMALS = 12


def graph_measures(values: FloatArray, names: Sequence[str], measures: Sequence[str]) -> list[FloatArray]:
    """Compute an array (n_graphs, n_channels or 1) for each measure, a few graphs at a time to bound the memory."""
    size = math.ceil(_BLOCK_VALUES / len(names) ** 2)
    blocks = (Graphs(values[start : start + size], names) for start in range(0, len(values), size))
    found = [[getattr(block, measure).reshape(len(block.values), -1) for measure in measures] for block in blocks]
    return [np.concatenate(parts) for parts in zip(*found, strict=True)]


def check_graph_measures(measures: str | Iterable[str] | None, what: str) -> list[str]:
    if measures is None:
        return list(GRAPH_MEASURES)
    return check_names(what, measures, "graph measure", lambda name: check_choice(what, name, GRAPH_MEASURES))


class Graphs:
    """This holds a stack of graphs on the same channels, with each graph measure as a property.

    A value of 0 or less is no link, except to the spanning tree, which reads only the order of the values. A measure
    that a graph leaves undefined is NaN. `names` only break the last ties in a tree.
    """

    def __init__(self, values: FloatArray, names: Sequence[str]) -> None:
        self.values, self.names, self.n = values, names, len(names)
        self.weights = np.maximum(values, 0)
        self.a, self.b = _ends(self.n)

    def _matrices(self, links: FloatArray) -> FloatArray:
        matrices = np.zeros((len(links), self.n, self.n))
        matrices[:, self.a, self.b] = matrices[:, self.b, self.a] = links
        return matrices

    def _distances(self, lengths: FloatArray) -> FloatArray:
        matrices = self._matrices(lengths)
        _shortest_paths(matrices)
        return matrices

    @cached_property
    def strength(self) -> FloatArray:
        return self._matrices(self.weights).sum(axis=2)

    @cached_property
    def clustering(self) -> FloatArray:
        roots = self._matrices(np.cbrt(_ratio(self.weights, self.weights.max(axis=1, keepdims=True), 0.0)))
        degrees = np.count_nonzero(roots, axis=2)
        triangles = np.einsum("gij,gij->gi", roots @ roots, roots)
        return _ratio(triangles, degrees * (degrees - 1), 0.0).mean(axis=1)

    @cached_property
    def _pair_distances(self) -> FloatArray:
        return self._distances(_ratio(np.ones(1), self.weights, np.inf))[:, self.a, self.b]

    @cached_property
    def path_length(self) -> FloatArray:
        joined = np.isfinite(self._pair_distances)
        return _ratio(np.where(joined, self._pair_distances, 0).sum(axis=1), joined.sum(axis=1), np.nan)

    @property
    def efficiency(self) -> FloatArray:
        return (1 / self._pair_distances).mean(axis=1)

    @property
    def small_world(self) -> FloatArray:
        # Shuffles of the sorted weights are the same in whatever order the channels come.
        shuffled = (Graphs(weights[_shuffles(len(weights))], self.names) for weights in np.sort(self.weights))
        clustering, path_length = np.array([(g.clustering.mean(), g.path_length.mean()) for g in shuffled]).T
        return _ratio(self.clustering, clustering, np.nan) * path_length / self.path_length

    @cached_property
    def tree(self) -> IntArray:
        """Find the links of each maximum spanning tree, in the shape (n_graphs, n - 1).

        Of tied links, that between the stronger channels goes first, and then that whose names sort first.
        """
        largest = np.abs(self.values).max(axis=1, keepdims=True)
        weight = _ratio(self.values, largest, 0.0).round(_DECIMALS)
        order = np.argsort(-weight, axis=1)
        if (np.diff(np.take_along_axis(weight, order, axis=1)) == 0).any():
            strength = _ratio(self.strength[:, self.a] + self.strength[:, self.b], largest * self.n, 0.0)
            places = np.argsort(np.argsort(self.names))
            first, second = np.sort([places[self.a], places[self.b]], axis=0)
            by_name = np.broadcast_to(first * self.n + second, weight.shape)
            order = np.lexsort((by_name, -strength.round(_DECIMALS), -weight))
        # Distinct ranks leave SciPy no tie to break. All graphs go in one call, as the parts of a large one.
        count, n_links = order.shape
        offsets = self.n * np.arange(count)[:, None]
        ends = (self.a[order] + offsets).ravel(), (self.b[order] + offsets).ravel()
        ranks = np.arange(1.0, count * n_links + 1)
        forest = csr_array((ranks, tuple(end.astype(np.int32) for end in ends)), shape=(count * self.n,) * 2)
        chosen = np.sort(minimum_spanning_tree(forest, overwrite=True).data).astype(int) - 1
        return order.ravel()[chosen].reshape(count, self.n - 1)

    @cached_property
    def _hops(self) -> FloatArray:
        lengths = np.full(self.values.shape, np.inf)
        np.put_along_axis(lengths, self.tree, 1, axis=1)
        return self._distances(lengths)

    @property
    def mst_leaf_fraction(self) -> FloatArray:
        return ((self._hops == 1).sum(axis=2) == 1).sum(axis=1) / (self.n - 1)

    @property
    def mst_diameter(self) -> FloatArray:
        return self._hops.max(axis=(1, 2)) / (self.n - 1)

    @cached_property
    def mst_betweenness(self) -> FloatArray:
        # A path passes through a channel unless both its ends lie in the same branch of that channel.
        graph, a, b = np.arange(len(self.tree))[:, None], self.a[self.tree], self.b[self.tree]
        behind_a = (self._hops[graph, a] < self._hops[graph, b]).sum(axis=2)
        within_branches = np.zeros((len(self.tree), self.n))
        for channel, branch in ((b, behind_a), (a, self.n - behind_a)):
            np.add.at(within_branches, (graph, channel), branch * (branch - 1))
        return 1 - within_branches.min(axis=1) / ((self.n - 1) * (self.n - 2))

    @property
    def mst_hierarchy(self) -> FloatArray:
        return self.mst_leaf_fraction / (2 * self.mst_betweenness)


@kernel
def _shortest_paths(lengths: FloatArray) -> None:
    """Run Floyd-Warshall in place on a stack of matrices. SciPy's call for each graph costs more than the work."""
    n = lengths.shape[1]
    onward = np.empty(n)
    for graph in range(len(lengths)):
        for via in range(n):
            for end in range(n):
                onward[end] = lengths[graph, via, end]
            for start in range(n):
                row = lengths[graph, start]
                first_leg = row[via]
                for end in range(n):
                    row[end] = min(row[end], first_leg + onward[end])


@lru_cache(maxsize=4)
def _ends(n: int) -> tuple[IntArray, ...]:
    return np.triu_indices(n, 1)


@lru_cache(maxsize=2)
def _shuffles(n_links: int) -> IntArray:
    # NumPy promises never to change this generator's stream, which saved models rely on.
    generator = np.random.RandomState(0)
    return np.array([generator.permutation(n_links) for _ in range(_N_SHUFFLES)])


def _ratio(numerator: FloatArray, denominator: FloatArray | IntArray, otherwise: float) -> FloatArray:
    out = np.full(np.broadcast_shapes(numerator.shape, denominator.shape), otherwise)
    return np.divide(numerator, denominator, out=out, where=denominator > 0)
