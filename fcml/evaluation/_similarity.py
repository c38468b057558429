"""Rows that are copies of each other, or too alike to be different people's."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.neighbors import NearestNeighbors

from fcml._support import BoolArray, FloatArray, IntArray
from fcml.signal import blocks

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
    power = power[:, _continuous_columns(power)]
    if power.shape[1] < _FEWEST_POWER_COLUMNS or len(power) < 6:
        return set()
    distances, neighbours = NearestNeighbors(n_neighbors=3).fit(power / power.std(axis=0)).kneighbors()
    nearest = neighbours[:, 0]
    close = distances[:, 0] < _EDITED_COPY * np.minimum(distances[:, -1], distances[nearest, -1])
    return {(int(row), int(nearest[row])) for row in np.flatnonzero(close)}


def copied_rows(table: FloatArray) -> set[tuple[int, int]]:
    """Also where one row is a multiple of the other."""
    columns = _continuous_columns(table)
    if len(columns) < _FEWEST_COLUMNS:
        return set()
    spread = np.concatenate([part.std(axis=0) for part in _column_blocks(table, columns)])
    sizes = np.concatenate([np.linalg.norm(part / spread, axis=1) for part in _row_blocks(table, columns)])
    directions = _directions(len(columns))
    scaled = np.concatenate([part / spread @ directions for part in _row_blocks(table, columns)])
    return _close_pairs(scaled, _COPY_OF_FEATURES) | _close_pairs(
        scaled / np.where(sizes > 0, sizes, 1)[:, None], _COPY_OF_FEATURES
    )


def is_telling(table: FloatArray) -> BoolArray:
    """Whether each row has so many different values that another can equal it only as a copy. Zeros say nothing."""
    ordered = (np.sort(part, axis=1) for part in _row_blocks(table, _continuous_columns(table)))
    counts = [np.sum((np.diff(part, axis=1, prepend=np.nan) != 0) & (part != 0), axis=1) for part in ordered]
    return np.concatenate(counts) >= _FEWEST_COLUMNS - 1


def _continuous_columns(table: FloatArray) -> IntArray:
    """In columns of a few distinct values, such as sex, equal rows are no coincidence."""
    ordered = np.sort(table[:_MOST_ROWS], axis=0)
    n_distinct = 1 + np.count_nonzero(ordered[1:] != ordered[:-1], axis=0)
    return np.flatnonzero(np.isfinite(table).all(axis=0) & (n_distinct >= max(3, min(10, len(table) // 2))))


def _row_blocks(table: FloatArray, columns: IntArray) -> Iterator[FloatArray]:
    """The table can be most of the memory, so it is never copied whole."""
    return (table[block][:, columns].astype(float, copy=False) for block in blocks(len(table), max(1, len(columns))))


def _column_blocks(table: FloatArray, columns: IntArray) -> Iterator[FloatArray]:
    return (table[:, columns[block]].astype(float, copy=False) for block in blocks(len(columns), len(table)))


def _directions(n_columns: int) -> FloatArray:
    """A few, along which distances stay about in proportion."""
    return (
        np.random.default_rng(0).normal(size=(n_columns, _PROJECTED)) if n_columns > _PROJECTED else np.eye(n_columns)
    )


def _close_pairs(rows: FloatArray, share: float) -> set[tuple[int, int]]:
    if rows.shape[1] > _PROJECTED:
        rows = (rows - rows.mean(axis=0)) @ _directions(rows.shape[1])
    distances = pdist(rows[:: -(-len(rows) // _MOST_ROWS)])
    if not distances.any():
        return set()
    # The lower quartile is a distance within classes, however far apart these lie.
    usual = np.quantile(distances[distances > 1e-6 * distances.max()], 0.25)
    return set(KDTree(rows).query_pairs(share * usual))


def rows_look_grouped(table: FloatArray, strata: IntArray) -> bool:
    """Do the rows of a stratum, a class at a site, come in runs or clusters, as several rows of one person do?"""
    kept = np.sort(np.random.default_rng(0).permutation(len(table))[:_MOST_ROWS])
    columns = _continuous_columns(table)
    if len(columns) < 2 or len(table) < 16:
        return False
    products, square, sample = np.zeros(len(table) - 1), 0.0, []
    for residuals in _column_blocks(table, columns):
        for inside in (strata == stratum for stratum in np.unique(strata)):
            # Normal scores, so that a skewed column makes no cluster.
            residuals[inside] = ndtri(rankdata(residuals[inside], axis=0) / (inside.sum() + 1))
        products += np.einsum("ij,ij->i", residuals[1:], residuals[:-1])
        square += float(np.sum(residuals**2)) / len(table)
        sample.append(residuals[kept])
    in_runs = _come_in_runs(products[strata[1:] == strata[:-1]], square)
    return in_runs or _come_in_clusters(np.hstack(sample), strata[kept])


def _come_in_runs(products: FloatArray, square: float) -> bool:
    """From the products of rows that follow each other in a stratum, and the mean product of a row with itself."""
    if len(products) < 10:
        return False
    correlation = products.mean() / square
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
