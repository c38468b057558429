"""Trials: epochs cut around an event, and the base classes that give them one time axis in seconds from it."""

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from fcml._support import FloatArray, IntArray, quoted
from fcml.features._base import SignalTransformer
from fcml.features._samples import BiasWarning, Sample, Samples, SingleEpochError
from fcml.signal import PAC_BANDS, BandsOrNames

_Output = TypeVar("_Output")
# From this ratio of trial counts on, the coupling of noise differs by a factor of 1.7 or more.
_UNEQUAL = 3


class TrialTransformer(SignalTransformer):
    """Computes features over the time of a trial. A subclass takes `tmin`, and its `_prepare` sets the grid `times_`.

    Later samples may have another rate or start, as long as their trials cover that grid.
    """

    tmin: float | None
    times_: FloatArray

    def _depends_on_count(self) -> bool:
        """Say whether the values are higher with fewer trials."""
        return False

    def _each(self, X: Samples, compute: Callable[[Sample], _Output]) -> list[_Output]:
        counts, outputs = zip(*super()._each(X, lambda sample: (sample.n_epochs, compute(sample))), strict=True)
        if self._depends_on_count() and max(counts) >= _UNEQUAL * min(counts):
            warnings.warn(
                f"The samples have from {min(counts)} to {max(counts)} trials. Values are biased upwards by fewer "
                "trials, so groups or conditions can differ by their counts alone. Use fcml.features.equalize_epochs.",
                BiasWarning,
                stacklevel=2,
            )
        return list(outputs)

    def _trial_times(self, sample: Sample) -> FloatArray:
        """Return the sample's own time axis. An array starts at `tmin`, and MNE epochs bring their own start."""
        if self.tmin is not None and not (isinstance(self.tmin, int | float | np.number) and np.isfinite(self.tmin)):
            raise ValueError(f"tmin must be a time in seconds, got {quoted(self.tmin)}.")
        start = sample.tmin if sample.tmin is not None else float(self.tmin or 0)
        return start + np.arange(sample.longest) / sample.sfreq

    def _checked_times(self, sample: Sample) -> FloatArray:
        """Return the sample's own time axis, after checking that it covers `times_`."""
        times = self._trial_times(sample)
        check_covers(times, self.times_[0], self.times_[-1], "the fitted time grid", 1 / self.sfreq_)
        return times

    def _grid_points(self, sample: Sample) -> IntArray:
        """Return the index of the sample's nearest time point to each of `times_`."""
        times = self._checked_times(sample)
        return np.clip(np.round((self.times_ - times[0]) * sample.sfreq).astype(int), 0, len(times) - 1)


class TimeCourseTransformer(TrialTransformer):
    """Computes time courses for each channel in `picks`, and holds the arguments that such transformers share."""

    _default_bands = PAC_BANDS

    def __init__(
        self,
        picks: str | Sequence[str] | None = None,
        *,
        tmin: float | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        bands: BandsOrNames | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.picks = picks
        self.tmin = tmin
        super().__init__(sfreq, ch_names, bands, n_jobs)


def trials_of(sample: Sample, least: int = 1) -> FloatArray:
    """Return the sample as one array (n_trials, n_channels, n_times), with at least `least` trials."""
    if len(sample.stacks) > 1:
        raise ValueError("it is a continuous recording with breaks. Cut it into trials around its events.")
    if sample.n_epochs < least:
        raise SingleEpochError(
            "it is a single trial, and this measure compares trials. If X is one person's trials, pass [X] for one row."
        )
    return sample.stacks[0]


def check_covers(times: FloatArray, start: float, stop: float, what: str, slack: float = 0.0) -> None:
    """Refuse a span that lies outside `times`. It may overhang by `slack` seconds, or by less than one time step."""
    step = times[1] - times[0]
    slack = max(slack, step * 0.999)
    if start < times[0] - slack or stop > times[-1] + step + slack:
        raise ValueError(
            f"{what} runs from {start:.4g} to {stop:.4g} s, but the trials run from {times[0]:.4g} to "
            f"{times[-1] + step:.4g} s. Check tmin, or use longer trials."
        )
