"""The one pass over the samples: it runs the label-free steps, and collects what the audit needs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from fcml._support import FloatArray
from fcml.evaluation._carrier import HAND_ON_ROWS
from fcml.evaluation._parts import estimators_in, is_estimator, is_label_free, is_search, parts_of
from fcml.evaluation._rows import as_table
from fcml.evaluation._signal_facts import Inspector, SignalFacts, holds_signals, power_table, signal_columns
from fcml.evaluation._source import Source, count_rows


@dataclass(frozen=True)
class Inspection:
    """`signals` has the facts of every row, for each set of signals in `X`. `features` are those that are numbers.

    They can be the user's own array, of any precision: read them a block at a time, and never write to them.
    """

    signals: list[Sequence[SignalFacts]]
    features: FloatArray | None
    time_unit: str = "s"

    @property
    def power(self) -> FloatArray | None:
        tables = [table for facts in self.signals if (table := power_table(facts)) is not None]
        return np.hstack(tables) if tables else None

    @property
    def table(self) -> FloatArray | None:
        return self.power if self.features is None else self.features


def precompute(estimator: Any, source: Source, facts: Sequence[SignalFacts] | None) -> Inspection:
    """`facts` holds durations and fingerprints that are already known, so the signals are not read again."""
    parts, n_rows = parts_of(estimator), count_rows(source.X)
    steps: dict[Source, list[Any]] = {}
    for place, step in _readers(estimator, source):
        steps.setdefault(place, []).extend([step] if is_label_free(step) else [])
    inspectors = []
    for place in _signals_in(source) if facts is None else ():
        own = steps.pop(place, [])
        described = next((step for step in (*own, *parts) if is_label_free(step) and hasattr(step, "sfreq")), None)
        inspectors.append(Inspector(getattr(described, "sfreq", None), getattr(described, "ch_names", None)))
        place.compute(own, inspectors[-1])
    for place, own in steps.items():
        place.compute(own)
    signals = [facts] if facts else [each.facts for each in inspectors if len(each.facts) == n_rows]
    tables = [table for each in source.features() or [source.X] if (table := _numeric_table(each)) is not None]
    time_unit = "s" if all(each.knows_rate for each in inspectors) else "samples"
    return Inspection(list(signals), np.hstack(tables) if len(tables) > 1 else next(iter(tables), None), time_unit)


def release_samples(estimator: Any, source: Source) -> None:
    """Keep the samples from being sent to each worker, unless some step will still read them."""
    if (readers := _readers(estimator, source)) and all(is_label_free(step) for _, step in readers):
        source.X = None


def _readers(estimator: Any, source: Source) -> list[tuple[Source, Any]]:
    # A search may set what its feature steps still lack, so those wait until it asks for them.
    return [] if any(map(is_search, parts_of(estimator))) else list(_first_steps(estimator, source))


def _first_steps(step: Any, source: Source) -> Iterator[tuple[Source, Any]]:
    """The steps that are given rows of `source`, or of some of its columns, as they are."""
    if is_label_free(step) or not any(map(is_label_free, parts_of(step))):
        yield source, step
    elif isinstance(step, Pipeline):
        yield from _first_steps(next(each for _, each in step.steps if is_estimator(each)), source)
    elif isinstance(step, HAND_ON_ROWS):
        params = step.get_params(deep=False)
        for member in estimators_in([value for name, value in params.items() if name != "final_estimator"]):
            yield from _first_steps(member, source)
        if params.get("passthrough") or any(part == "passthrough" for _, part in params.get("transformer_list", ())):
            yield source, step
    else:
        yield source, step
        for _, member, columns in step.transformers if isinstance(step, ColumnTransformer) else ():
            if any(map(is_label_free, parts_of(member))):
                yield from _first_steps(member, source.columns(columns))


def _signals_in(source: Source) -> list[Source]:
    return [source] if holds_signals(source.X) else [source.columns(key) for key in signal_columns(source.X)]


def _numeric_table(X: Any) -> FloatArray | None:
    if isinstance(X, pd.DataFrame):
        numbers = X.select_dtypes("number")
        if not numbers.shape[1]:
            return None
        is_plain = all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in numbers.dtypes)
        return numbers.to_numpy() if is_plain else numbers.to_numpy(float, na_value=np.nan)
    if not (isinstance(X := as_table(X), np.ndarray) and X.dtype.kind in "fiu"):
        return None
    return np.asarray(X, None if X.dtype.kind == "f" else float)
