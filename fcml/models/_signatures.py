"""Recognising the training recordings again, without keeping their values.

A signature is the signs of 512 random projections. Two are alike as far as the angle between their vectors is small.
"""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, BoolArray, FloatArray

_N_BITS = 512
_N_BUCKETS = 2048
_SAME_START = 0.95
_SAME_FEATURES = 0.999
# With fewer features than this, different people can be as alike as two parts of one recording.
_FEWEST_COLUMNS = 100
_LEAST_SIMILARITY, _MOST_SIMILARITY = 0.7, 0.99
_DEVIATIONS = 4.5
_MOST_ROWS = 500


@cache
def _projections(n_columns: int) -> tuple[AnyArray, AnyArray, FloatArray]:
    """Model files depend on these, so they come from the generator whose stream NumPy keeps fixed."""
    rng = np.random.RandomState(n_columns)
    buckets, signs = rng.permutation(n_columns) % _N_BUCKETS, rng.choice([-1.0, 1.0], n_columns)
    return buckets, signs, rng.standard_normal((min(n_columns, _N_BUCKETS), _N_BITS))


def _signatures(rows: FloatArray) -> AnyArray:
    buckets, signs, planes = _projections(rows.shape[1])
    return np.packbits(np.array([np.bincount(buckets, signs * row) for row in rows]) @ planes > 0, axis=1)


def _similarity(signature: AnyArray, others: AnyArray) -> FloatArray:
    return np.cos(np.pi * np.bitwise_count(signature ^ others).sum(axis=1) / _N_BITS)


def _shares_start(starts: AnyArray, features: AnyArray, owners: AnyArray) -> BoolArray:
    """Whether each starts as another person's recording does and yet is no copy, as with a calibration signal."""
    shared = np.zeros(len(starts), bool)
    for row, owner in enumerate(owners):
        twins = (_similarity(starts[row], starts) > _SAME_START) & (owners != owner)
        shared[row] = (_similarity(features[row], features[twins]) < _SAME_FEATURES).any()
    return shared


def _likeness_limit(signed: AnyArray, owners: AnyArray) -> float:
    """The similarity of features that different people do not reach."""
    rows = np.arange(len(signed))[:: -(-len(signed) // _MOST_ROWS)]
    others = [_similarity(signed[row], signed[owners != owners[row]]) for row in rows]
    # Halfway from the likeness of different people to that of a copy. A few true copies must not set it.
    halfway = (1 + np.quantile([each.max(initial=0) for each in others], 0.9)) / 2
    # Features that move together, as powers do, make strangers alike more often than a small cohort's nearest pairs
    # show. The spread over all pairs shows it, and Fisher's z makes that about normal.
    pairs = np.concatenate(others)
    z = np.arctanh(pairs[np.abs(pairs) < _MOST_SIMILARITY])
    centre = max(0, z.mean()) if len(z) else 0
    tail = np.tanh(centre + _DEVIATIONS * np.sqrt(np.mean((z - centre) ** 2))) if len(z) else 1
    return float(max(_LEAST_SIMILARITY, halfway, min(tail, _MOST_SIMILARITY)))


def _id_digest(person: str) -> str:
    return hashlib.sha256(f"fcml {person}".encode()).hexdigest()[:12]


def describe_signatures(
    starts: FloatArray, features: FloatArray, persons: Sequence[str], known: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A row for each recording: its first samples, and its standardised features. `known` ones are kept too."""
    signed, owners = _signatures(features), pd.factorize(np.asarray(persons))[0]
    limit = _likeness_limit(signed, owners)
    found = {"starts": _signatures(starts), "features": signed}
    found["common_starts"] = found["starts"][_shares_start(found["starts"], signed, owners)]
    found = {name: np.vstack([each, (known or {}).get(name, each[:0])]) for name, each in found.items()}
    return {
        # Sorted, so that their order says nothing of class or person.
        **{name: np.unique(each, axis=0) for name, each in found.items()},
        "limit": max(limit, known["limit"]) if known else limit,
        "is_partial": bool(known and known["is_partial"]),
        "ids": sorted({*map(_id_digest, persons), *(known["ids"] if known else ())}),
    }


def were_in_training(
    known: Mapping[str, Any], starts: FloatArray, features: FloatArray, persons: Sequence[str]
) -> BoolArray:
    """A start that different people have, here or in training, counts only together with the same features."""
    begun, signed = _signatures(starts), _signatures(features)
    common = known.get("common_starts", begun[:0])
    is_common = _shares_start(begun, signed, pd.factorize(np.asarray(persons))[0]) | (
        _nearest(begun, common) > _SAME_START
    )
    likeness = _nearest(signed, known["features"])
    same = (_nearest(begun, known["starts"]) > _SAME_START) & starts.any(axis=1)
    alike = (likeness > known["limit"]) & (features.shape[1] >= _FEWEST_COLUMNS)
    return same & (~is_common | (likeness >= _SAME_FEATURES)) | alike


def _nearest(signatures: AnyArray, others: AnyArray) -> FloatArray:
    return np.array([_similarity(one, others).max(initial=-1) for one in signatures])


def ids_in_training(known: Mapping[str, Any], persons: Sequence[str]) -> list[str]:
    digests = set(known["ids"])
    return [person for person in dict.fromkeys(persons) if _id_digest(person) in digests]
