"""Precomputing: the one pass over the samples, which runs the label-free steps and collects what the audit needs."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from fcml._support import FloatArray
from fcml.cleaning import Log
from fcml.evaluation._routing import HAND_ON_ROWS, estimators_in, is_estimator, is_label_free, is_search, parts_of
from fcml.evaluation._rows import Data, Source, as_table, count_rows, holds_signals, signal_columns
from fcml.features import BandPower
from fcml.features._contrast import epoch_count
from fcml.features._samples import Sample, as_samples, is_epochs, read_sample
from fcml.signal import RESTING_BANDS, bridged_pairs, fingerprint, is_constant

if TYPE_CHECKING:
    from mne import BaseEpochs


def precompute(estimator: BaseEstimator, source: Source, facts: Sequence[SignalFacts] | None) -> Inspection:
    """Run the label-free steps on every row, and inspect the signals. If `facts` are known, they are used instead."""
    parts, n_rows = parts_of(estimator), count_rows(source.X)
    steps: dict[Source, list[BaseEstimator]] = {}
    for place, step in (readers := _readers(estimator, source)):
        steps.setdefault(place, []).extend([step] if is_label_free(step) else [])
    inspectors = []
    for place in _signals_in(source) if facts is None else ():
        own = steps.pop(place, [])
        described = next((step for step in (*own, *parts) if is_label_free(step) and hasattr(step, "sfreq")), None)
        inspectors.append(Inspector(getattr(described, "sfreq", None), getattr(described, "ch_names", None)))
        place.compute(own, inspectors[-1])
        is_read_by_those_alone = 0 < len(own) == sum(each is place for each, _ in readers)
        if is_read_by_those_alone and not any(place.output_of(step).depends_on_length for step in own):
            inspectors[-1].facts = [replace(each, length_biases_features=False) for each in inspectors[-1].facts]
    for place, own in steps.items():
        place.compute(own)
    signals = [facts] if facts else [each.facts for each in inspectors if len(each.facts) == n_rows]
    tables = [table for each in source.features() or [source.X] if (table := _numeric_table(each)) is not None]
    time_unit = "s" if all(each.knows_rate for each in inspectors) else "samples"
    return Inspection(list(signals), np.hstack(tables) if len(tables) > 1 else next(iter(tables), None), time_unit)


def release_samples(estimator: BaseEstimator, source: Source) -> None:
    """Drop the samples if no step will read them again, so that they are not sent to each worker."""
    if (readers := _readers(estimator, source)) and all(is_label_free(step) for _, step in readers):
        source.X = ()


@dataclass(frozen=True)
class Inspection:
    """What the audit and the baselines know of `X`.

    `signals` has the facts of every row, for each set of signals in `X`. `features` has all numeric features. It can be
    the user's own array, of any precision: read it a block at a time, and never write to it.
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
        """The best table by which to compare rows: the features, or else band power."""
        return self.power if self.features is None else self.features


@dataclass(frozen=True)
class TrialCounts:
    """The trials of one recording: how many of each condition are `kept`, and the share of all that is `sound`.

    `sound_by_condition` is empty for MNE's epochs, which forget the condition of a trial that they drop.
    """

    kept: dict[str, int]
    sound: float
    sound_by_condition: dict[str, float]

    @classmethod
    def of_log(cls, log: Log) -> TrialCounts | None:
        if not log.trials:
            return None
        sound = {name: own["kept"] + own.get("spare", 0) for name, own in log.trials.items()}
        return cls(
            {name: own["kept"] for name, own in log.trials.items()},
            sum(sound.values()) / sum(own["found"] for own in log.trials.values()),
            {name: sound[name] / own["found"] for name, own in log.trials.items() if own["found"]},
        )

    @classmethod
    def of_epochs(cls, epochs: BaseEpochs) -> TrialCounts | None:
        """Count MNE's epochs, unless they are pieces of a resting recording, as MNE and fcml name those."""
        if epochs.tmin == 0 and set(epochs.event_id) in ({"1"}, {"rest"}):
            return None
        if not epochs.preload:
            epochs = epochs.copy().drop_bad(verbose="error")
        # Trials that the user did not ask for are logged too.
        n_rejected = sum(bool(set(causes) - {"IGNORED", "EQUALIZED_COUNT"}) for causes in epochs.drop_log)
        n_sound = len(epochs) + epochs.drop_log.count(("EQUALIZED_COUNT",))
        kept = {name: int(np.sum(epochs.events[:, 2] == code)) for name, code in epochs.event_id.items()}
        return cls(kept, n_sound / (n_sound + n_rejected), {})


@dataclass(frozen=True)
class SignalFacts:
    """What the audit and the band-power baseline need to know of one recording.

    `seconds` counts samples where the rate is unknown. `power` is empty where it cannot be computed. `trials` is None
    unless the recording was cut around events. `seconds_by_condition` is empty unless it is split by condition.
    """

    seconds: float
    fingerprint: FloatArray
    flat: list[str]
    bridged: list[str]
    power: FloatArray
    trials: TrialCounts | None = None
    seconds_by_condition: dict[str, float] = field(default_factory=dict)
    # This is false only if all that is computed from the recording is known to be unbiased.
    length_biases_features: bool = True


def power_table(facts: Sequence[SignalFacts]) -> FloatArray | None:
    """Stack the band power of the recordings, or return None unless all have the same columns."""
    sizes = {len(each.power) for each in facts}
    return np.array([each.power for each in facts]) if len(sizes) == 1 and 0 not in sizes else None


class Inspector:
    """Collects the facts of samples, a chunk at a time."""

    def __init__(self, sfreq: float | None, ch_names: Sequence[str] | None) -> None:
        self.sfreq, self.ch_names = sfreq, ch_names
        self.facts: list[SignalFacts] = []
        self.knows_rate = sfreq is not None
        self._power: BandPower | None = None

    def __call__(self, chunk: Data) -> None:
        for item in as_samples(chunk):
            names = sorted(item, key=str) if isinstance(item, Mapping) else []
            parts = [item[name] for name in names] if isinstance(item, Mapping) and names else [item]
            try:
                samples = [read_sample(part, self.sfreq or 1.0, self.ch_names) for part in parts]
            except ValueError:  # This is input for a user's own transformer, and no signal that fcml knows.
                continue
            self.knows_rate |= samples[0].sfreq != 1
            facts = list(map(self._facts, parts, samples))
            self.facts.append(_together(list(map(str, names)), parts, facts) if names else facts[0])

    def _facts(self, item: object, sample: Sample) -> SignalFacts:
        names = sample.names_or_numbers
        longest = sample.at_least(sample.longest)[0]
        flat = is_constant(longest).all(axis=0)
        return SignalFacts(
            seconds=sum(len(stack) * stack.shape[-1] for stack in sample.stacks) / sample.sfreq,
            fingerprint=np.nan_to_num(fingerprint(longest)),
            flat=np.array(names)[flat].tolist(),
            bridged=[f"{names[a]}~{names[b]}" for a, b in bridged_pairs(longest)],
            power=self._band_power(item, sample.sfreq),
            trials=TrialCounts.of_epochs(item) if is_epochs(item) else None,
        )

    def _band_power(self, item: object, sfreq: float) -> FloatArray:
        try:
            if self._power is None:
                bands = {name: edges for name, edges in RESTING_BANDS.items() if edges[1] <= sfreq / 2}
                self._power = BandPower(sfreq=self.sfreq, ch_names=self.ch_names, bands=bands).fit([item])
            return np.asarray(self._power.transform([item]))[0]
        except ValueError:  # The signal is too short, too slow or partly flat, so there will be no such baseline.
            return np.empty(0)


def _together(names: Sequence[str], parts: Sequence[object], conditions: Sequence[SignalFacts]) -> SignalFacts:
    """Sum up the facts of a sample that is a dict, which has a name and a part for each condition."""
    # An array does not say what its epochs are, and they are taken for trials.
    counts = [
        epoch_count(part) if each.trials or not is_epochs(part) else None
        for part, each in zip(parts, conditions, strict=True)
    ]
    kept = {name: count for name, count in zip(names, counts, strict=True) if count is not None}
    sound = float(np.mean([each.trials.sound if each.trials else 1 for each in conditions]))
    power = power_table(conditions)
    return replace(
        conditions[0],
        trials=TrialCounts(kept, sound, {}) if len(kept) == len(names) else None,
        seconds_by_condition={name: each.seconds for name, each in zip(names, conditions, strict=True)},
        seconds=sum(each.seconds for each in conditions),
        flat=list(dict.fromkeys(name for each in conditions for name in each.flat)),
        bridged=list(dict.fromkeys(pair for each in conditions for pair in each.bridged)),
        power=np.empty(0) if power is None else power.mean(axis=0),
    )


def _readers(estimator: BaseEstimator, source: Source) -> list[tuple[Source, BaseEstimator]]:
    # A search may set what its feature steps still lack, so those wait until it asks for them.
    return [] if any(map(is_search, parts_of(estimator))) else list(_first_steps(estimator, source))


def _first_steps(step: BaseEstimator, source: Source) -> Iterator[tuple[Source, BaseEstimator]]:
    """Yield each step that reads rows of `source`, or some of its columns, before any learnt step has changed them."""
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


def _numeric_table(X: Data) -> FloatArray | None:
    if isinstance(X, pd.DataFrame):
        numbers = X.select_dtypes("number")
        if not numbers.shape[1]:
            return None
        is_plain = all(isinstance(dtype, np.dtype) and dtype.kind == "f" for dtype in numbers.dtypes)
        return numbers.to_numpy() if is_plain else numbers.to_numpy(float, na_value=np.nan)
    if not (isinstance(X := as_table(X), np.ndarray) and X.dtype.kind in "fiu"):
        return None
    return np.asarray(X, None if X.dtype.kind == "f" else float)
