"""The base classes of the transformers that read signals.

A new kind of feature is one module with one class, whose base says what it is computed from:

- `SignalTransformer`: each channel, as in `BandPower`.
- `PairwiseTransformer`: pairs of channels, as in `EnvelopeCorrelation`.
- `TrialTransformer`, in `_trials`: trials around an event, as in `EventRelatedConnectivity`.

The mixin `Segmented`, in `_segments`, adds `segment_size`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from typing import ClassVar, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from fcml._support import (
    MAX_COLUMNS,
    AnyArray,
    FloatArray,
    TakesNames,
    check_count,
    check_limit,
    check_positive,
    documented,
    listing,
    quoted,
    run_each,
    single_threaded,
)
from fcml.channels import Pairs, require_channels, resolve_pairs
from fcml.features._column_names import QUANTITIES, Quantity, measure_of, time_name
from fcml.features._samples import (
    Sample,
    SampleLike,
    Samples,
    as_samples,
    check_finite,
    check_not_flat,
    naming_sample,
    read_sample,
)
from fcml.signal import RESTING_BANDS, Bands, BandsOrNames, check_bands, check_nyquist

_Output = TypeVar("_Output")

# These arguments describe the input, so a user may change them after fitting.
INPUT_ARGUMENTS = ("sfreq", "ch_names", "n_jobs")

# The labels along each axis of a row, slowest first. For example, {"measure": ["power"], "band": ["alpha", "beta"],
# "channel": ["O1", "O2"]} names four columns, from power:alpha:O1 to power:beta:O2.
RowAxes: TypeAlias = dict[str, Sequence[str] | Sequence[float]]


class SignalTransformer(TakesNames, TransformerMixin, BaseEstimator):
    """Turns each sample into one row, which depends on that sample alone.

    A subclass stores its arguments, and defines `_axes`, `_row` and usually `_prepare`. This class reads and checks
    the samples, matches their channels, and names the columns. It also handles `picks`, `window` and
    `segment_size` where a subclass has them. Fitted state must be plain lists and arrays, since saved models hold it.
    """

    # `fcml.evaluate` runs a label-free step once, outside the folds.
    label_free: ClassVar[bool] = True
    _default_bands: ClassVar[Bands] = RESTING_BANDS
    # These describe the measures that begin its columns' names, unless `_column_names` knows them already.
    _quantities: ClassVar[Mapping[str, Quantity]] = {}

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        QUANTITIES.update(cls._quantities)

    def __init__(
        self, sfreq: float | None, ch_names: Sequence[str] | None, bands: BandsOrNames | None, n_jobs: int | None
    ) -> None:
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.bands = bands
        self.n_jobs = n_jobs

    def _prepare(self, first: Sample) -> None:
        """Check the subclass's own arguments and set its fitted state, once the bands and channels are known."""

    def _axes(self) -> RowAxes:
        """Return the labels along each axis of `_row`. A time is in seconds, and a frequency in Hz."""
        raise NotImplementedError

    def _row(self, sample: Sample) -> FloatArray:
        """Compute the features of a sample, which holds only the picked channels, in the order of `_axes`."""
        raise NotImplementedError

    def _notices_nan(self, sample: Sample) -> bool:
        """Say whether `_row` itself raises FloatingPointError on NaN or infinity, which saves a pass over the data."""
        return False

    def _has_true_zero(self) -> bool:
        """Say whether 0 means none of the quantity. It does not for a logarithm, a voltage or a rise."""
        return True

    def _depends_on_length(self) -> bool:
        """Say whether the amount of signal biases the values, once fitted. Any mean over epochs counts as unbiased."""
        return True

    def _further_edges(self) -> list[float]:
        """List the edges in Hz of what it reads apart from `bands_`, where a saved model looks for a new filter."""
        return []

    def _wording(self) -> str:
        """Word the fitted features for a methods paragraph, which fills in `{measures}`, `{pairs}` and `{picks}`."""
        place = "of {pairs}" if isinstance(self, PairwiseTransformer) else "at {picks}"
        return f"{{measures}} {place}"

    @documented
    def fit(self, X: Samples, y: ArrayLike | None = None) -> Self:
        """Check the arguments, and take the channels from the first sample.

        Parameters
        ----------
        {samples}
        {unused_y}

        Returns
        -------
        {returns_self}
        """
        self._fit(X)
        return self

    @documented
    def transform(self, X: Samples) -> FloatArray:
        """Compute the features of each sample.

        Parameters
        ----------
        {samples}

        Returns
        -------
        array of shape (n_samples, n_features)
            A row for each sample, which depends on that sample alone.
        """
        return np.stack(self._each(X, lambda sample: self._row(sample).ravel()))

    @documented
    def get_feature_names_out(self, input_features: Sequence[str] | None = None) -> AnyArray:
        """Give the name of each column of output.

        Parameters
        ----------
        {input_features}

        Returns
        -------
        array of str
            The names, whose parts are joined by colons.
        """
        self._check_fitted()
        return self._column_names()

    def describe_features(self) -> pd.DataFrame:
        """Describe each column of output.

        Returns
        -------
        DataFrame
            A row for each column, with its ``feature`` name and the facts that the name holds, such as the band.
        """
        self._check_fitted()
        return self._column_table()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def _fit(self, X: Samples) -> None:
        if self.sfreq is not None:
            check_positive("sfreq", self.sfreq)
        if self.ch_names is not None and (
            isinstance(self.ch_names, str) or len(set(self.ch_names)) < len(self.ch_names)
        ):
            raise ValueError(f"ch_names must be a list of distinct names, got {quoted(self.ch_names)}.")
        if (segment_size := getattr(self, "segment_size", None)) is not None:
            check_count("segment_size", segment_size)
        if (window := getattr(self, "window", None)) is not None:
            check_positive("window", window)
        self.bands_ = self._checked_bands()
        self._reads_3d_as_epochs = True
        samples = self._samples(X)
        with naming_sample(0):
            first = read_sample(samples[0], self.sfreq, self.ch_names)
            check_nyquist(self.bands_, first.sfreq)
        self.sfreq_ = first.sfreq
        self.named_ = first.names is not None
        self.ch_names_ = self._channel_names(first, samples)
        self.picks_ = self._select_channels()
        self._prepare(first)
        n_columns = math.prod(len(labels) for labels in self._axes().values())
        check_limit(n_columns, MAX_COLUMNS, "Columns of output", "Ask for fewer channels, pairs or bands.")

    def _checked_bands(self) -> dict[str, tuple[float, float]]:
        if self.bands is None and not self._default_bands:
            return {}
        return check_bands(self._default_bands if self.bands is None else self.bands, self._default_bands)

    def _samples(self, X: Samples) -> Sequence[SampleLike]:
        """Read a 3-D array as its `Epochs` are read. One epoch fills no run, so with `segment_size` it is stretches."""
        samples = as_samples(X)
        # A step that was saved without this attribute read stretches, and the steps after it learnt from those.
        as_epochs = getattr(self, "_reads_3d_as_epochs", False) and getattr(self, "segment_size", None) is None
        if as_epochs and isinstance(samples, np.ndarray) and samples.ndim == 3:
            return as_samples(samples[:, None])
        return samples

    def _check_fitted(self) -> None:
        check_is_fitted(self, "picks_")

    def _channel_names(self, first: Sample, samples: Sequence[SampleLike]) -> list[str]:
        if self.ch_names is not None:
            return [str(name) for name in self.ch_names]
        # Only a channel that is bad in everyone is left out, so columns do not depend on who comes first.
        bad = {n for n in first.bads if all(n in getattr(item, "info", {}).get("bads", ()) for item in samples)}
        return [name for name in first.names_or_numbers if name not in bad]

    def _select_channels(self) -> list[int]:
        """Return the indices, within `ch_names_`, of the channels that the features need."""
        picks = getattr(self, "picks", None)
        if picks is None:
            return list(range(len(self.ch_names_)))
        names = [picks] if isinstance(picks, str) else [str(name) for name in picks]
        try:
            places = require_channels(names, self.ch_names_, "The data")
        except ValueError as error:
            raise ValueError(f"{error} Choose with picks (in a recipe, --set features.picks=...).") from None
        if not places or len(set(places)) < len(places):
            raise ValueError(f"picks must name at least one channel, and none twice, got {quoted(picks)}.")
        return places

    def _each(self, X: Samples, compute: Callable[[Sample], _Output]) -> list[_Output]:
        """Read and check each sample of `X`, and return what `compute` makes of it."""
        self._check_fitted()
        samples, names = self._samples(X), self._picked_names()

        def compute_one(index: int) -> _Output:
            item = samples[index]
            with naming_sample(index):
                sample = self._aligned(read_sample(item, self.sfreq, self.ch_names))
                if not self._notices_nan(sample):
                    check_finite(sample.stacks, names)
                check_not_flat(sample.stacks, names)
                try:
                    with np.errstate(invalid="ignore"):
                        return compute(sample)
                except FloatingPointError:
                    check_finite(sample.stacks, names)
                    raise ValueError("its values are too large to square: rescale them.") from None

        with nullcontext() if self.n_jobs in (None, 1) else single_threaded():
            return list(run_each(compute_one, range(len(samples)), len(samples), self.n_jobs, in_threads=True))

    def _aligned(self, sample: Sample) -> Sample:
        """Return the sample with only the picked channels, in the order that `fit` saw."""
        check_nyquist(self.bands_, sample.sfreq)
        wanted, places = self._picked_names(), self.picks_
        if sample.names is not None and self.named_:
            places = require_channels(wanted, sample.names, "it")
            if bad := [sample.names[place] for place in places if sample.names[place] in sample.bads]:
                raise ValueError(f"channel {listing(bad)} is marked bad. Interpolate it, or leave it out of ch_names.")
        elif sample.n_channels != len(self.ch_names_):
            raise ValueError(f"it has {sample.n_channels} channels, but fit saw {len(self.ch_names_)}.")
        stacks = sample.stacks
        if places != list(range(sample.n_channels)):
            stacks = [stack[:, places] for stack in stacks]
        return replace(sample, stacks=stacks, names=wanted)

    def _picked_names(self) -> list[str]:
        return [self.ch_names_[place] for place in self.picks_]

    def _column_names(self) -> AnyArray:
        """Name each combination of `_axes`. Columns that form no such grid need this and `_column_table` replaced."""
        axes = [[_label(axis, value) for value in values] for axis, values in self._axes().items()]
        return np.array([":".join(parts) for parts in product(*axes)], dtype=object)

    def _column_table(self) -> pd.DataFrame:
        axes = self._axes()
        table = pd.DataFrame(product(*axes.values()), columns=list(axes))
        table.insert(0, "feature", self._column_names())
        if "band" in table:
            table[["low", "high"]] = [self.bands_.get(band, (0.0, np.inf)) for band in table["band"]]
        if "pair" in table:
            ends = [pair.split("~", 1) if "~" in pair else [None, None] for pair in table["pair"]]
            table[["channel_a", "channel_b"]] = ends
        return table


def depends_on_length(step: object) -> bool:
    """Say whether the amount of signal may bias the output of a fitted step. Of a user's own, it must be assumed."""
    if isinstance(step, SignalTransformer):
        return step._depends_on_length()
    return not hasattr(step, "transformer_") or depends_on_length(step.transformer_)


def _label(axis: str, value: str | float) -> str:
    if axis == "time":
        return time_name(float(value))
    return f"{value:g}Hz" if axis == "frequency" else str(value)


class PairwiseTransformer(SignalTransformer):
    """Computes features of the pairs of channels in `pairs`, and reads only the channels that they need.

    `_row` computes a value for each row of `pair_indices_`, which holds two channels of its sample. A column may be
    the mean of a group of pairs, so `_average_groups` then gives one value for each of `pair_names_`.
    """

    pairs: Pairs

    def _select_channels(self) -> list[int]:
        columns = resolve_pairs(self.pairs, self.ch_names_)
        members = np.array([pair for group in columns.values() for pair in group])
        used, indices = np.unique(members, return_inverse=True)
        self.pair_names_ = list(columns)
        self.pair_indices_ = np.ascontiguousarray(indices.reshape(-1, 2), dtype=np.int64)
        self.pair_counts_ = np.array([len(group) for group in columns.values()])
        return [int(place) for place in used]

    def _average_groups(self, values: FloatArray, axis: int = -1) -> FloatArray:
        """Average the pairs along `axis` within their groups, whose sizes are `pair_counts_`."""
        if len(self.pair_counts_) == len(self.pair_indices_):
            return values
        starts = np.cumsum(self.pair_counts_) - self.pair_counts_
        means = np.add.reduceat(np.moveaxis(values, axis, -1), starts, axis=-1) / self.pair_counts_
        return np.moveaxis(means, -1, axis)

    def _check_directed_groups(self, measures: Sequence[str]) -> None:
        """Refuse to average a directed measure over pairs whose directions would cancel."""
        directed = [name for name in measures if (measure := measure_of(name)) and measure.directed]
        if not directed:
            return
        if "global" in self.pair_names_ and not isinstance(self.pairs, Mapping):
            raise ValueError(
                f"{directed[0]} has a direction, and the pairs of 'global' share none, so their mean says nothing. "
                "Use 'distance-groups', or groups of your own that point one way, such as "
                "{'front-back': ['F3~P3', 'F4~P4']}."
            )
        groups = np.split(self.pair_indices_, np.cumsum(self.pair_counts_)[:-1])
        for label, group in zip(self.pair_names_, groups, strict=True):
            if len({frozenset(pair) for pair in group.tolist()}) < len(group):
                raise ValueError(
                    f"The group {label} holds a pair both ways round, so its {directed[0]} cancels. Keep one."
                )
