"""What the transformers of event-locked trials share: one time axis, in seconds from the event."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fcml._support import FloatArray, IntArray, quoted
from fcml.features._base import SignalTransformer
from fcml.features._samples import Sample, SingleEpochError
from fcml.signal import PAC_BANDS, BandsOrNames


def trials_of(sample: Sample, least: int = 1) -> FloatArray:
    if len(sample.stacks) > 1:
        raise ValueError("it is a continuous recording with breaks. Cut it into trials around its events.")
    if sample.n_epochs < least:
        raise SingleEpochError(
            "it is a single trial, and this measure compares trials. If X is one person's trials, pass [X] for one row."
        )
    return sample.stacks[0]


def trial_times(sample: Sample, tmin: Any) -> FloatArray:
    """MNE epochs bring their own start; `tmin` is that of arrays."""
    if tmin is not None and not (isinstance(tmin, int | float | np.number) and np.isfinite(tmin)):
        raise ValueError(f"tmin must be a time in seconds, got {quoted(tmin)}.")
    start = sample.tmin if sample.tmin is not None else float(tmin or 0)
    return start + np.arange(sample.longest) / sample.sfreq


def check_covers(times: FloatArray, start: float, stop: float, what: str, slack: float = 0.0) -> None:
    step = times[1] - times[0]
    slack = max(slack, step * 0.999)
    if start < times[0] - slack or stop > times[-1] + step + slack:
        raise ValueError(
            f"{what} runs from {start:.4g} to {stop:.4g} s, but the trials run from {times[0]:.4g} to "
            f"{times[-1] + step:.4g} s. Check tmin, or use longer trials."
        )


def times_covering(sample: Sample, tmin: Any, grid: FloatArray, fitted_rate: float) -> FloatArray:
    """The sample's own times, which must span the fitted `grid`."""
    times = trial_times(sample, tmin)
    check_covers(times, grid[0], grid[-1], "the fitted time grid", 1 / fitted_rate)
    return times


def nearest_points(grid: FloatArray, times: FloatArray, sfreq: float) -> IntArray:
    """For each time of `grid`, the place of the nearest among a sample's `times`."""
    return np.clip(np.round((grid - times[0]) * sfreq).astype(int), 0, len(times) - 1)


class ChannelCourse(SignalTransformer):
    """A time course for each picked channel, on the time grid `times_` that fit saw."""

    _default_bands = PAC_BANDS
    times_: FloatArray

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
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.bands = bands
        self.n_jobs = n_jobs

    def _checked_times(self, sample: Sample) -> FloatArray:
        return times_covering(sample, self.tmin, self.times_, self.sfreq_)
