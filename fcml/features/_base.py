"""What all transformers of signals share: input, channels, bands, names and the loop over samples."""

import math
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from fcml._support import (
    MAX_COLUMNS,
    AnyArray,
    FloatArray,
    check_count,
    check_limit,
    check_positive,
    documented,
    listing,
    quoted,
    run_each,
    single_threaded,
)
from fcml.channels import require_channels, resolve_pairs
from fcml.features._samples import Sample, as_samples, check_finite, check_not_flat, naming_sample, read_sample
from fcml.signal import RESTING_BANDS, Bands, BandsOrNames, check_bands, check_nyquist

Output = TypeVar("Output")


class SignalTransformer(TransformerMixin, BaseEstimator):
    """Turns each sample into one row, which depends on that sample alone.

    Fitted state is plain lists and arrays, since saved models hold it.
    """

    # Read by `fcml.evaluate`, which then runs this step once, outside the folds.
    label_free: ClassVar[bool] = True
    _default_bands: ClassVar[Bands] = RESTING_BANDS

    sfreq: float | None
    ch_names: Sequence[str] | None
    bands: BandsOrNames | None
    n_jobs: int | None

    def _prepare(self, first: Sample) -> None:
        """Check the class's own arguments, and set its own fitted state."""

    def _axes(self) -> dict[str, Sequence[Any]]:
        """The labels along each axis of a row, slowest first."""
        raise NotImplementedError

    def _row(self, sample: Sample) -> AnyArray:
        raise NotImplementedError

    def _notices_nan(self, sample: Sample) -> bool:
        """Whether `_row` raises FloatingPointError on any value that is not finite, which saves a pass."""
        return False

    def _select_channels(self) -> list[int]:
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

    @documented
    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the arguments, and take the channels from the first sample.

        Parameters
        ----------
        {samples}
        {unused_y}

        Returns
        -------
        self
            The fitted transformer.
        """
        if self.sfreq is not None:
            check_positive("sfreq", self.sfreq)
        if self.ch_names is not None and (
            isinstance(self.ch_names, str) or len(set(self.ch_names)) < len(self.ch_names)
        ):
            raise ValueError(f"ch_names must be a list of distinct names, got {quoted(self.ch_names)}.")
        if (segment_size := getattr(self, "segment_size", None)) is not None:
            check_count("segment_size", segment_size)
        self.bands_ = {} if self.bands is None and not self._default_bands else self._checked_bands()
        samples = as_samples(X)
        with naming_sample(0):
            first = read_sample(samples[0], self.sfreq, self.ch_names)
            check_nyquist(self.bands_, first.sfreq)
        self.sfreq_ = first.sfreq
        self.named_ = first.names is not None
        self.ch_names_ = self._channels_of(first, samples)
        self.picks_ = self._select_channels()
        self._prepare(first)
        n_columns = math.prod(len(labels) for labels in self._axes().values())
        check_limit(n_columns, MAX_COLUMNS, "Columns of output", "Ask for fewer channels, pairs or bands.")
        return self

    def _checked_bands(self) -> dict[str, tuple[float, float]]:
        return check_bands(self._default_bands if self.bands is None else self.bands, self._default_bands)

    def _channels_of(self, first: Sample, samples: Sequence[Any]) -> list[str]:
        if self.ch_names is not None:
            return [str(name) for name in self.ch_names]
        # Only a channel that is bad in everyone is left out, so columns do not depend on who comes first.
        bad = {n for n in first.bads if all(n in getattr(item, "info", {}).get("bads", ()) for item in samples)}
        return [name for name in first.names_or_numbers if name not in bad]

    @documented
    def transform(self, X: Any) -> Any:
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

    def _each(self, X: Any, compute: Callable[[Sample], Output]) -> list[Output]:
        check_is_fitted(self, "picks_")
        samples = as_samples(X)

        def of_index(index: int) -> Output:
            item = samples[index]
            with naming_sample(index):
                sample = self._aligned(read_sample(item, self.sfreq, self.ch_names))
                if not self._notices_nan(sample):
                    check_finite(sample.stacks, self._picked_names())
                check_not_flat(sample.stacks, self._picked_names())
                try:
                    with np.errstate(invalid="ignore"):
                        return compute(sample)
                except FloatingPointError:
                    check_finite(sample.stacks, self._picked_names())
                    raise ValueError("its values are too large to square: rescale them.") from None

        with nullcontext() if self.n_jobs in (None, 1) else single_threaded():
            return list(run_each(of_index, range(len(samples)), len(samples), self.n_jobs, in_threads=True))

    def _aligned(self, sample: Sample) -> Sample:
        """The sample's channels as fitted."""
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

    @documented
    def get_feature_names_out(self, input_features: Any = None) -> AnyArray:
        """Give the name of each column of output.

        Parameters
        ----------
        {input_features}

        Returns
        -------
        array of str
            The names, whose parts are joined by colons.
        """
        check_is_fitted(self, "picks_")
        axes = [[_label(axis, value) for value in values] for axis, values in self._axes().items()]
        return np.array([":".join(parts) for parts in product(*axes)], dtype=object)

    def describe_features(self) -> pd.DataFrame:
        """Describe each column of output.

        Returns
        -------
        DataFrame
            A row for each column, with its ``feature`` name and the facts that the name holds, such as the band.
        """
        names = self.get_feature_names_out()
        axes = self._axes()
        table = pd.DataFrame(product(*axes.values()), columns=list(axes))
        table.insert(0, "feature", names)
        if "band" in table:
            table[["low", "high"]] = [self.bands_[band] for band in table["band"]]
        if "pair" in table:
            ends = [pair.split("~", 1) if "~" in pair else [None, None] for pair in table["pair"]]
            table[["channel_a", "channel_b"]] = ends
        return table

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags


def _label(axis: str, value: Any) -> str:
    if axis == "time":
        return f"{round(value * 1000, 3) + 0.0:g}ms"
    return f"{value:g}Hz" if axis == "frequency" else str(value)


class PairwiseTransformer(SignalTransformer):
    """Adds `pairs`. Only the channels that some pair needs are read."""

    pairs: Any

    def _select_channels(self) -> list[int]:
        columns = resolve_pairs(self.pairs, self.ch_names_)
        members = np.array([pair for group in columns.values() for pair in group])
        used, indices = np.unique(members, return_inverse=True)
        self.pair_names_ = list(columns)
        self.pair_indices_ = np.ascontiguousarray(indices.reshape(-1, 2), dtype=np.int64)
        self.pair_counts_ = np.array([len(group) for group in columns.values()])
        return [int(place) for place in used]

    def _average_groups(self, values: FloatArray, axis: int = -1) -> FloatArray:
        """From one value for each pair along `axis`, to one for each name in `pair_names_`."""
        if len(self.pair_counts_) == len(self.pair_indices_):
            return values
        starts = np.cumsum(self.pair_counts_) - self.pair_counts_
        means = np.add.reduceat(np.moveaxis(values, axis, -1), starts, axis=-1) / self.pair_counts_
        return np.moveaxis(means, -1, axis)
