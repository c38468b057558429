"""Rows that are copies of each other, or too alike to be different people's."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist, squareform

from fcml._support.types import FloatArray, IntArray

# Rows are copies when they lie this close, as a share of the usual distance between rows.
_COPY_OF_SIGNAL = 0.05
_COPY_OF_FEATURES = 0.001
_FEWEST_COLUMNS = 5
_MOST_ROWS = 1000
_PROJECTED = 24


def copied_signals(fingerprints: Sequence[FloatArray]) -> set[tuple[int, int]]:
    return _close_pairs(np.array(fingerprints), _COPY_OF_SIGNAL)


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


def rows_look_grouped(table: FloatArray, labels: IntArray) -> bool:
    """Do rows of one class come in runs, or in tight clusters, as several rows of one person do?"""
    kept = np.sort(np.random.default_rng(0).permutation(len(table))[:_MOST_ROWS])
    table = _continuous_columns(table)
    if table.shape[1] < 2 or len(table) < 16:
        return False
    residuals = table / table.std(axis=0)
    for label in np.unique(labels):
        residuals[labels == label] -= residuals[labels == label].mean(axis=0)
    return _come_in_runs(residuals, labels) or _come_in_clusters(residuals[kept])


def _come_in_runs(residuals: FloatArray, labels: IntArray) -> bool:
    follows = labels[1:] == labels[:-1]
    if follows.sum() < 10:
        return False
    products = np.einsum("ij,ij->i", residuals[1:][follows], residuals[:-1][follows])
    correlation = products.mean() / np.mean(np.sum(residuals**2, axis=1))
    return bool(correlation > 0.15 and products.mean() > 4 * np.sqrt(np.mean(products**2) / len(products)))


def _come_in_clusters(residuals: FloatArray) -> bool:
    """Against rows with the same spread along each principal axis, but shuffled so that no cluster is left."""
    variances, axes = np.linalg.eigh(residuals @ residuals.T)
    components = (axes * np.sqrt(np.maximum(variances, 0)))[:, -min(residuals.shape) :]
    shuffled = np.random.default_rng(0).permuted(components, axis=0)
    return bool(_nearest(components) < 0.5 * _nearest(shuffled))


def _nearest(rows: FloatArray) -> float:
    return float(np.median(np.partition(squareform(pdist(rows)), 1, axis=1)[:, 1]))
