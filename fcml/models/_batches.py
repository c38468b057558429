"""Whether a batch of new people departs from the training people in a way that they share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import orth

from fcml._support import AnyArray, FloatArray

_SIZES = (3, 5, 10, 20)
_N_BATCHES = 200
_MOST_PEOPLE = 120
# Batches drawn from few people understate the spread, so this is stricter than the 5% of false alarms that is meant.
_QUANTILE = 0.975


def describe_batches(rows: FloatArray, labels: AnyArray) -> dict[str, Any]:
    """`rows` has one for each person. The limits come from batches of them, held out in turn."""
    rng = np.random.default_rng(0)
    some = rng.permutation(len(rows))[:_MOST_PEOPLE]
    sizes = [size for size in _SIZES if 3 * size <= len(some)]
    limits = [np.quantile(_held_out(rows[some], labels[some], size, rng), _QUANTILE) for size in sizes]
    return _frame(rows, labels) | {"sizes": sizes, "limits": limits, "n_people": len(some)}


def _frame(rows: FloatArray, labels: AnyArray) -> dict[str, Any]:
    mean, deviation = rows.mean(axis=0), rows.std(axis=0)
    frame = {"mean": mean, "scale": np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)}
    means = standardised(frame, np.array([rows[labels == name].mean(axis=0) for name in np.unique(labels)]))
    return frame | {"directions": orth((means - means.mean(axis=0)).T, rcond=1e-4)}


def standardised(frame: Mapping[str, Any], rows: FloatArray) -> FloatArray:
    return (rows - frame["mean"]) * frame["scale"]


def _held_out(rows: FloatArray, labels: AnyArray, size: int, rng: np.random.Generator) -> list[float]:
    """Half of the batches are of one class, as those from a clinic can be."""
    pools = [own for name in np.unique(labels) if len(own := np.flatnonzero(labels == name)) >= 2 * size]
    found = []
    for number in range(_N_BATCHES):
        pool = pools[number // 2 % len(pools)] if pools and number % 2 else np.arange(len(rows))
        batch = rng.choice(pool, size, replace=False)
        found.append(_shared_departure(_frame(np.delete(rows, batch, axis=0), np.delete(labels, batch)), rows[batch]))
    return found


def _shared_departure(frame: Mapping[str, Any], rows: FloatArray) -> float:
    """The mean inner product between different people, without the directions in which the classes differ."""
    z = standardised(frame, rows)
    z -= z @ frame["directions"] @ frame["directions"].T
    return float((np.sum(z.sum(axis=0) ** 2) - np.sum(z**2)) / (len(z) * (len(z) - 1) * z.shape[1]))


def batch_excess(references: Sequence[Mapping[str, Any]], rows: FloatArray) -> float | None:
    """The batch's departure over its limit, against the reference that is most like it. None if it cannot be told."""
    found = []
    for each in (each for each in references if each["sizes"] and len(rows) >= _SIZES[0]):
        sizes, limits = np.array(each["sizes"]), np.array(each["limits"])
        # A limit is in proportion to the variance of the difference between two means.
        factors = limits / (1 / sizes + 1 / (each["n_people"] - sizes))
        size = min(len(rows), sizes[-1])
        limit = np.interp(size, sizes, factors) * (1 / size + 1 / (each["n_people"] - size))
        found.append(_shared_departure(each, rows) / max(limit, 1e-9))
    return min(found, default=None)
