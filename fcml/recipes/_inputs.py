"""The first steps of a recipe's estimator: over cached features, over signals, or over a table's columns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
from sklearn.base import BaseEstimator, clone

from fcml._support import AnyArray, FloatArray
from fcml.features import labelled
from fcml.recipes._feature_kinds import FEATURE_KINDS
from fcml.recipes._plan import FeaturePlan

Steps: TypeAlias = list[tuple[str, Any]]


class Inputs(Protocol):
    def members(self, by_measure: bool) -> Iterator[tuple[str, Steps]]:
        """The name and the steps of each kind of feature or, for an ensemble, of each measure."""


class _Taker(BaseEstimator):
    """A step that only picks from features that are already computed."""

    label_free: ClassVar[bool] = True

    def __sklearn_clone__(self) -> Self:
        return self

    def fit(self, X: Any, y: Any = None) -> Self:
        return self


class Block(_Taker):
    """Takes one kind of feature, or the columns `start` to `stop` of it, from each recording's blocks."""

    def __init__(self, kind: str, labels: Any, start: int | None = None, stop: int | None = None) -> None:
        self.kind = kind
        self.labels = labels
        self.start = start
        self.stop = stop

    @property
    def _output_key(self) -> str:
        return f"{self.kind}[{self.start}:{self.stop}]"

    def transform(self, X: Sequence[dict[str, AnyArray]]) -> Any:
        if FEATURE_KINDS[self.kind].learnt is not None:
            return [labelled(blocks[self.kind], self.labels) for blocks in X]
        return np.stack([blocks[self.kind][self.start : self.stop] for blocks in X])

    def get_feature_names_out(self, input_features: Any = None) -> AnyArray | None:
        """Before a learnt step there are none: it names its columns by the labels that the blocks carry."""
        return None if FEATURE_KINDS[self.kind].learnt else np.array(self.labels[self.start : self.stop], dtype=object)


@dataclass(frozen=True)
class CachedInputs:
    """`X` holds each recording's blocks, as `FeaturePlan.compute` gives them."""

    plan: FeaturePlan

    def members(self, by_measure: bool) -> Iterator[tuple[str, Steps]]:
        for kind, step in self.plan.steps.items():
            if (learnt := FEATURE_KINDS[kind].learnt) is not None:
                yield kind, [("block", Block(kind, learnt.labels(step))), (kind, learnt.estimator())]
                continue
            names = step.get_feature_names_out().tolist()
            measures = getattr(step, "measures_", [""]) if by_measure else [""]
            size = len(names) // len(measures)
            for index, measure in enumerate(measures):
                name = f"{kind}-{measure}" if measure else kind
                yield name, [("block", Block(kind, names, index * size, (index + 1) * size))]


@dataclass(frozen=True)
class SignalInputs:
    """`X` holds clean epochs."""

    plan: FeaturePlan
    control: Any

    def members(self, by_measure: bool) -> Iterator[tuple[str, Steps]]:
        for kind, step in self.plan.steps.items():
            if (learnt := FEATURE_KINDS[kind].learnt) is not None:
                given = {"control": self.control} if learnt.needs_control else {}
                yield kind, [("features", clone(step)), (kind, learnt.estimator(**given))]
            elif by_measure and len(measures := getattr(step, "measures_", ())) > 1:
                yield from ((each, [("features", clone(step).set_params(measures=each))]) for each in measures)
            else:
                yield kind, [("features", clone(step))]


class Columns(_Taker):
    """Takes the columns at `places` from a table of numbers. `key` stands for them among those of one table."""

    def __init__(self, key: str, places: Any, names: Any) -> None:
        self.key = key
        self.places = places
        self.names = names

    @property
    def _output_key(self) -> str:
        return self.key

    def transform(self, X: FloatArray) -> FloatArray:
        return X if len(self.places) == X.shape[1] else X[:, self.places]

    def get_feature_names_out(self, input_features: Any = None) -> AnyArray:
        return np.asarray(self.names, dtype=object)


@dataclass(frozen=True)
class TableInputs:
    """`X` is a table with these columns. Where fcml named them, the part before the first colon is the measure."""

    names: Sequence[str]

    def members(self, by_measure: bool) -> Iterator[tuple[str, Steps]]:
        shared = {prefix: name for name, kind in FEATURE_KINDS.items() for prefix in kind.prefixes}
        places: dict[str, list[int]] = {}
        for place, name in enumerate(self.names):
            prefix = name.split(":")[0] if by_measure and ":" in name else ""
            places.setdefault(shared.get(prefix, prefix), []).append(place)
        for number, (prefix, own) in enumerate(places.items()):
            columns = Columns(f"{by_measure}:{prefix}", np.array(own), np.array(self.names, object)[own])
            yield f"columns-{number}", [("columns", columns)]
