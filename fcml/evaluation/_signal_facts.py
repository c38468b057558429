"""What the audit and the band-power baseline need to know of each recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import FloatArray
from fcml.features import BandPower, Sample, as_samples, is_mne, read_sample
from fcml.signal import RESTING_BANDS, bridged_pairs, fingerprint, is_constant


@dataclass(frozen=True)
class SignalFacts:
    """`seconds` counts samples where the rate is unknown. `power` is empty where it cannot be had."""

    seconds: float
    fingerprint: FloatArray
    flat: list[str]
    bridged: list[str]
    power: FloatArray


def power_table(facts: Sequence[SignalFacts]) -> FloatArray | None:
    sizes = {len(each.power) for each in facts}
    return np.array([each.power for each in facts]) if len(sizes) == 1 and 0 not in sizes else None


def holds_signals(X: Any) -> bool:
    if getattr(X, "ndim", None) == 2:
        return False
    # Indexing a lazy cohort would read a file.
    if isinstance(X, Sequence) and not isinstance(X, list | tuple):
        return True
    return _is_signal(X.iloc[0] if hasattr(X, "iloc") else X[0])


def signal_columns(X: Any) -> list[Any]:
    """The columns of a table that hold a signal in each cell, as a `ColumnTransformer` would name them."""
    if isinstance(X, pd.DataFrame):
        places = np.flatnonzero(X.dtypes.to_numpy() == np.dtype(object))
        return [
            X.columns[at] if isinstance(X.columns[at], str) else int(at) for at in places if _is_signal(X.iat[0, at])
        ]
    is_mixed = isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype == object
    return [place for place, cell in enumerate(X[0]) if _is_signal(cell)] if is_mixed else []


def _is_signal(item: Any) -> bool:
    if is_mne(item, "BaseEpochs") or is_mne(item, "BaseRaw"):
        return True
    return np.ndim(item) in (2, 3) and np.shape(item)[-1] > np.shape(item)[-2]


class Inspector:
    """Collects the facts of samples, a chunk at a time."""

    def __init__(self, sfreq: float | None, ch_names: Sequence[str] | None) -> None:
        self.sfreq, self.ch_names = sfreq, ch_names
        self.facts: list[SignalFacts] = []
        self.knows_rate = sfreq is not None
        self._power: BandPower | None = None

    def __call__(self, chunk: Any) -> None:
        for item in as_samples(chunk):
            try:
                sample = read_sample(item, self.sfreq or 1.0, self.ch_names)
            except ValueError:  # input for a user's own transformer, which is no signal that fcml knows
                continue
            self.knows_rate |= sample.sfreq != 1
            self.facts.append(self._facts(item, sample))

    def _facts(self, item: Any, sample: Sample) -> SignalFacts:
        names = sample.names_or_numbers
        longest = sample.at_least(sample.longest)[0]
        flat = is_constant(longest).all(axis=0)
        return SignalFacts(
            seconds=sum(len(stack) * stack.shape[-1] for stack in sample.stacks) / sample.sfreq,
            fingerprint=np.nan_to_num(fingerprint(longest)),
            flat=np.array(names)[flat].tolist(),
            bridged=[f"{names[a]}~{names[b]}" for a, b in bridged_pairs(longest)],
            power=self._band_power(item, sample.sfreq),
        )

    def _band_power(self, item: Any, sfreq: float) -> FloatArray:
        try:
            if self._power is None:
                bands = {name: edges for name, edges in RESTING_BANDS.items() if edges[1] <= sfreq / 2}
                self._power = BandPower(sfreq=self.sfreq, ch_names=self.ch_names, bands=bands).fit([item])
            return np.asarray(self._power.transform([item]))[0]
        except ValueError:  # too short, too slow or partly flat: the result then has no such baseline
            return np.empty(0)
