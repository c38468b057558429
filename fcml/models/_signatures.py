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
# With fewer features than this, different people can be as alike as two parts of one recording.
_FEWEST_COLUMNS = 100
_LEAST_SIMILARITY = 0.7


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


def _id_digest(person: str) -> str:
    return hashlib.sha256(f"fcml {person}".encode()).hexdigest()[:12]


def describe_signatures(
    starts: FloatArray, features: FloatArray, persons: Sequence[str], known: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """A row for each recording: its first samples, and its standardised features. `known` ones are kept too."""
    signed, owners = _signatures(features), pd.factorize(np.asarray(persons))[0]
    others = [
        _similarity(one, signed[owners != owner]).max(initial=0) for one, owner in zip(signed, owners, strict=True)
    ]
    # Halfway from the likeness of different people to that of a copy. A few true copies must not set it.
    limit = max(_LEAST_SIMILARITY, (1 + float(np.quantile(others, 0.9))) / 2)
    found = {"starts": _signatures(starts), "features": signed}
    found = {name: np.vstack([each, *([known[name]] if known else [])]) for name, each in found.items()}
    return {
        # Sorted, so that their order says nothing of class or person.
        **{name: np.unique(each, axis=0) for name, each in found.items()},
        "limit": max(limit, known["limit"]) if known else limit,
        "is_partial": bool(known and known["is_partial"]),
        "ids": sorted({*map(_id_digest, persons), *(known["ids"] if known else ())}),
    }


def were_in_training(known: Mapping[str, Any], starts: FloatArray, features: FloatArray) -> BoolArray:
    same = [_similarity(one, known["starts"]).max() > _SAME_START for one in _signatures(starts)]
    alike = [_similarity(one, known["features"]).max() > known["limit"] for one in _signatures(features)]
    return np.array(same) & starts.any(axis=1) | np.array(alike) & (features.shape[1] >= _FEWEST_COLUMNS)


def ids_in_training(known: Mapping[str, Any], persons: Sequence[str]) -> list[str]:
    digests = set(known["ids"])
    return [person for person in dict.fromkeys(persons) if _id_digest(person) in digests]
