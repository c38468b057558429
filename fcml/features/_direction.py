"""Keeping the sense of measures that change when a pair's channels are swapped."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import FloatArray, IntArray
from fcml.channels import front_to_back
from fcml.features._matrices import measure_of, parse_connection
from fcml.signal import MEASURES


def neutral_values(columns: Iterable[str]) -> FloatArray:
    """For each column, the value that means no coupling or no lead."""
    return np.array([measure.neutral if (measure := measure_of(name)) else 0.0 for name in columns])


def check_directed_groups(
    measures: Sequence[str], pairs: Any, labels: Sequence[str], indices: IntArray, counts: IntArray
) -> None:
    """Refuse the means in which leads would cancel. `indices` holds `counts` pairs for each of `labels`."""
    directed = [name for name in measures if MEASURES[name].directed]
    if not directed:
        return
    if "global" in labels and not isinstance(pairs, Mapping):
        raise ValueError(
            f"{directed[0]} has a direction, and the pairs of 'global' share none, so their mean says nothing. Use "
            "'distance-groups', or groups of your own that point one way, such as {'front-back': ['F3~P3', 'F4~P4']}."
        )
    for label, group in zip(labels, np.split(indices, np.cumsum(counts)[:-1]), strict=True):
        if len({frozenset(pair) for pair in group.tolist()}) < len(group):
            raise ValueError(f"The group {label} holds a pair both ways round, so its {directed[0]} cancels. Keep one.")


def pointing_backwards(features: pd.DataFrame) -> pd.DataFrame:
    """With the values of directed pairs turned to run from front to back, so that they can be averaged."""
    directed = [name for name in features if (measure := measure_of(name)) and measure.directed]
    links = {name: link for name in directed if (link := parse_connection(name))}
    order = front_to_back({end for link in links.values() for end in (link.a, link.b)})
    rank = {name: place for place, name in enumerate(order)}
    turned = features.columns.isin([name for name, link in links.items() if rank[link.a] > rank[link.b]])
    if not turned.any():
        return features
    values = np.where(turned, 2 * neutral_values(features.columns) - features, features)
    return pd.DataFrame(values, features.index, features.columns)
