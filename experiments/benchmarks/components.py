"""The network-based statistic, beside a plain SciPy loop on the same permutations. The tables are simulated."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

import fcml.stats
from experiments.benchmarks.measuring import cpu_timed
from fcml._support import counted


def simulated(rng: np.random.Generator, n_people: int, n_channels: int, n_bands: int) -> tuple[pd.DataFrame, Any]:
    """Connections that are correlated through their channels, and the two nodes of each."""
    pairs = list(combinations(range(n_channels), 2))
    names = [f"coh2:band{band}:E{a}~E{b}" for band in range(n_bands) for a, b in pairs]
    ends = np.vstack([np.array(pairs) + band * n_channels for band in range(n_bands)]).T
    nodes = rng.normal(scale=0.4, size=(n_people, n_bands * n_channels))
    values = rng.normal(size=(n_people, len(names))) + nodes[:, ends[0]] + nodes[:, ends[1]]
    return pd.DataFrame(values, columns=names), ends


def plain_loop(observed: Any, resampled: Iterable[Any], ends: Any, threshold: float) -> Any:
    """Each connection's corrected p, from the p and strength of all connections in the data and in each resample."""
    n_nodes = ends.max() + 1

    def sizes(p: Any, strength: Any) -> Any:
        passes, found = p < threshold, np.zeros(len(p))
        a, b = ends[:, passes]
        labels = connected_components(coo_array((np.ones(len(a)), (a, b)), (n_nodes, n_nodes)), directed=False)[1][a]
        counts = np.bincount(labels)[labels]
        found[passes] = counts + np.bincount(labels, strength[passes])[labels] / counts / 2
        return found

    largest = np.array([sizes(*each).max() for each in resampled])
    return (1 + np.sum(largest[:, None] >= sizes(*observed) - 1e-9, axis=0)) / (1 + len(largest))


def with_scipy(X: Any, y: Any, ends: Any, n_permutations: int, threshold: float = 0.01) -> Any:
    rng, groups = np.random.default_rng(0), np.unique(y)

    def test(labels: Any) -> tuple[Any, Any]:
        samples = [X[labels == group] for group in groups]
        statistic, p = stats.ttest_ind(*samples) if len(groups) == 2 else stats.f_oneway(*samples)
        explained = statistic**2 if len(groups) == 2 else statistic * (len(groups) - 1)
        return p, explained / (explained + len(y) - len(groups))

    return plain_loop(test(y), (test(y[rng.permutation(len(y))]) for _ in range(n_permutations)), ends, threshold)


def _row(sizes: list[int], n_channels: int, n_bands: int, n_permutations: int = 5000) -> dict[str, Any]:
    y = np.repeat(np.arange(len(sizes)), sizes)
    X, ends = simulated(np.random.default_rng(1), len(y), n_channels, n_bands)
    X += 0.8 * np.outer(y == 0, ends[0] == 0)
    found, seconds = cpu_timed(lambda: fcml.stats.anova(X, y, correction="nbs", n_permutations=n_permutations))
    values = np.ascontiguousarray(X)
    expected, peers_seconds = cpu_timed(lambda: with_scipy(values, y, ends, n_permutations))
    if not np.allclose(found["p_corrected"], expected, rtol=0, atol=1e-12):
        raise AssertionError("The components' p-values differ from those of the SciPy loop.")
    return {
        "job": f"{' v '.join(map(str, sizes))} people, {n_bands} x {n_channels} channels, {n_permutations:,} "
        "permutations",
        "fcml (s)": seconds,
        "peer": f"`{'ttest_ind' if len(sizes) == 2 else 'f_oneway'}` and `connected_components`",
        "peer (s)": peers_seconds,
        "speed-up": peers_seconds / seconds,
        "check": f"equal p for {counted(found['component'].max(), 'component')}",
    }


def table() -> pd.DataFrame:
    """In seconds of processor time."""
    with threadpool_limits(1):
        return pd.DataFrame([_row([36, 29], 19, 7), _row([36, 29, 23], 19, 1)])
