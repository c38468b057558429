"""Rows that are copies of each other, or too alike to be different people's."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.neighbors import NearestNeighbors

from fcml._support import BoolArray, FloatArray, IntArray

# Rows are copies when they lie this close, as a share of the usual distance between rows.
_COPY_OF_SIGNAL = 0.05
_COPY_OF_FEATURES = 0.001
_EDITED_COPY = 0.25
_FEWEST_COLUMNS = 5
_FEWEST_POWER_COLUMNS = 50
_MOST_ROWS = 1000
_PROJECTED = 24


def copied_signals(fingerprints: Sequence[FloatArray]) -> set[tuple[int, int]]:
    return _close_pairs(np.array(fingerprints), _COPY_OF_SIGNAL)


def edited_copies(power: FloatArray) -> set[tuple[int, int]]:
    """Recordings whose band power is far closer to each other's than to anyone else's, as after a trim or a filter."""
    power = _continuous_columns(power)
    if power.shape[1] < _FEWEST_POWER_COLUMNS or len(power) < 6:
        return set()
    distances, neighbours = NearestNeighbors(n_neighbors=3).fit(power / power.std(axis=0)).kneighbors()
    nearest = neighbours[:, 0]
    close = distances[:, 0] < _EDITED_COPY * np.minimum(distances[:, -1], distances[nearest, -1])
    return {(int(row), int(nearest[row])) for row in np.flatnonzero(close)}


def copied_rows(table: FloatArray) -> set[tuple[int, int]]:
    """Also where one row is a multiple of the other."""
    table = _continuous_columns(table)
    if table.shape[1] < _FEWEST_COLUMNS:
        return set()
    scaled = table / table.std(axis=0)
    sizes = np.linalg.norm(scaled, axis=1, keepdims=True)
    return _close_pairs(scaled, _COPY_OF_FEATURES) | _close_pairs(
        scaled / np.where(sizes > 0, sizes, 1), _COPY_OF_FEATURES
    )


def is_telling(table: FloatArray) -> BoolArray:
    """Whether each row has so many different values that another can equal it only as a copy. Zeros say nothing."""
    ordered = np.sort(_continuous_columns(table), axis=1)
    return np.sum((np.diff(ordered, axis=1, prepend=np.nan) != 0) & (ordered != 0), axis=1) >= _FEWEST_COLUMNS - 1


def _continuous_columns(table: FloatArray) -> FloatArray:
    """In columns of a few distinct values, such as sex, equal rows are no coincidence."""
    table = table[:, np.isfinite(table).all(axis=0)]
    n_distinct = 1 + np.count_nonzero(np.diff(np.sort(table[:_MOST_ROWS], axis=0), axis=0), axis=0)
    return table[:, n_distinct >= max(3, min(10, len(table) // 2))]


def _close_pairs(rows: FloatArray, share: float) -> set[tuple[int, int]]:
    if rows.shape[1] > _PROJECTED:
        rows = (rows - rows.mean(axis=0)) @ np.random.default_rng(0).normal(size=(rows.shape[1], _PROJECTED))
    distances = pdist(rows[:: -(-len(rows) // _MOST_ROWS)])
    if not distances.any():
        return set()
    # The lower quartile is a distance within classes, however far apart these lie.
    usual = np.quantile(distances[distances > 1e-6 * distances.max()], 0.25)
    return set(KDTree(rows).query_pairs(share * usual))


def rows_look_grouped(table: FloatArray, strata: IntArray) -> bool:
    """Do the rows of a stratum, a class at a site, come in runs or clusters, as several rows of one person do?"""
    kept = np.sort(np.random.default_rng(0).permutation(len(table))[:_MOST_ROWS])
    table = _continuous_columns(table)
    if table.shape[1] < 2 or len(table) < 16:
        return False
    residuals = np.empty(table.shape)
    for inside in (strata == stratum for stratum in np.unique(strata)):
        # Normal scores, so that a skewed column makes no cluster.
        residuals[inside] = ndtri(rankdata(table[inside], axis=0) / (inside.sum() + 1))
    return _come_in_runs(residuals, strata) or _come_in_clusters(residuals[kept], strata[kept])


def _come_in_runs(residuals: FloatArray, labels: IntArray) -> bool:
    follows = labels[1:] == labels[:-1]
    if follows.sum() < 10:
        return False
    products = np.einsum("ij,ij->i", residuals[1:][follows], residuals[:-1][follows])
    correlation = products.mean() / np.mean(np.sum(residuals**2, axis=1))
    return bool(correlation > 0.15 and products.mean() > 4 * np.sqrt(np.mean(products**2) / len(products)))


def _come_in_clusters(residuals: FloatArray, strata: IntArray) -> bool:
    """Against rows with the same spread along each principal axis, but shuffled so that no cluster is left."""
    variances, axes = np.linalg.eigh(residuals @ residuals.T)
    components = (axes * np.sqrt(np.maximum(variances, 0)))[:, -min(residuals.shape) :]
    distances, neighbours = _nearest(components)
    closeness = np.median(distances) / np.median(_nearest(np.random.default_rng(0).permuted(components, axis=0))[0])
    # The strata now have the same mean and spread, so a neighbour shares a row's only if it is the same person's.
    chance = np.sum((np.bincount(strata) / len(strata)) ** 2)
    excess = np.mean(strata[neighbours] == strata) - chance
    telling = excess > max(0.5 * (1 - chance), 4.5 * np.sqrt(chance * (1 - chance) / len(strata)))
    return bool((closeness < 0.5 and residuals.shape[1] >= _FEWEST_COLUMNS) or (closeness < 0.95 and telling))


def _nearest(rows: FloatArray) -> tuple[FloatArray, IntArray]:
    distances = squareform(pdist(rows)) + np.diag(np.full(len(rows), np.inf))
    return distances.min(axis=1), distances.argmin(axis=1)
