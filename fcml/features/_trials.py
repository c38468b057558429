"""Trials: epochs cut around an event, and the base classes that give them one time axis in seconds from it.

Windows, baselines and bins are spans of that axis, each with its start included and its stop not.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from fcml._support import FloatArray, IntArray, check_positive, quoted
from fcml.features._base import SignalTransformer
from fcml.features._samples import BiasWarning, Sample, Samples, SingleEpochError
from fcml.signal import PAC_BANDS, BandsOrNames, within

_Output = TypeVar("_Output")
# From this ratio of trial counts on, the coupling of noise differs by a factor of 1.7 or more.
_UNEQUAL = 3
# Trials that hold less than this many seconds before the event have their first so many seconds as a baseline.
_SHORTEST_BASELINE = 0.05
_LONGEST_BASELINE = 0.2

# As in MNE, None stands for the start or the end of the trial.
TimeSpan: TypeAlias = tuple[float | None, float | None]
Baseline: TypeAlias = TimeSpan | Literal["auto"] | None


class UnequalTrialsWarning(BiasWarning):
    """The samples differ widely in their numbers of trials, which biases a measure."""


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
                UnequalTrialsWarning,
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


def span_edges(span: object, times: FloatArray, what: str) -> tuple[float, float]:
    """Check a `TimeSpan`, and give its edges in seconds. An edge that is None becomes that of the trial."""
    ends = times[0], times[-1] + (times[1] - times[0])
    edges = list(span) if np.iterable(span) and not isinstance(span, str) else []
    if len(edges) != 2 or not all(edge is None or isinstance(edge, int | float | np.number) for edge in edges):
        raise ValueError(f"{what} must be (start, stop) in seconds, got {quoted(span)}.")
    start, stop = (float(end if edge is None else edge) for edge, end in zip(edges, ends, strict=True))
    if not start < stop:
        raise ValueError(
            f"{what} {quoted(span)} holds no time of these trials, which run from {ends[0]:.4g} to {ends[1]:.4g} s."
        )
    return start, stop


def window_points(times: FloatArray, span: tuple[float, float], what: str) -> IntArray:
    """Find the time points in a span, which the trials must cover."""
    check_covers(times, *span, what)
    if not len(points := np.flatnonzero(within(times, span))):
        raise ValueError(f"{what} holds no time point: widen it.")
    return points


def baseline_span(baseline: Baseline, times: FloatArray) -> tuple[float, float] | None:
    """Settle a baseline's edges for trials with these `times`."""
    if baseline is None:
        return None
    if isinstance(baseline, str) and baseline == "auto":
        start = max(float(times[0]), -_LONGEST_BASELINE)
        baseline = start, max(0.0, start + _SHORTEST_BASELINE)
    span = span_edges(baseline, times, "baseline")
    window_points(times, span, "the baseline")
    return span


def less_baseline(courses: FloatArray, times: FloatArray, baseline: tuple[float, float] | None) -> FloatArray:
    if baseline is None:
        return courses
    return courses - courses[..., window_points(times, baseline, "the baseline")].mean(axis=-1, keepdims=True)


def bin_starts(times: FloatArray, width: float, span: TimeSpan | None) -> FloatArray:
    """List the starts of the whole bins within both the trial and `span`. They are multiples of `width`."""
    check_positive("bin_width", width)
    step = times[1] - times[0]
    if width < step * (1 - 1e-9):
        raise ValueError(f"bin_width is {width:g} s, but the samples lie {step:.3g} s apart. Widen the bins.")
    start, stop = span_edges((None, None) if span is None else span, times, "span")
    # Rounding to whole samples can leave a trial a little short of the last bin's end.
    start, stop = max(start, times[0] - step / 2), min(stop, times[-1] + 1.5 * step)
    starts = width * np.arange(np.ceil(start / width - 1e-9), np.floor(stop / width + 1e-9))
    starts = starts[starts <= times[-1] + 1e-9]
    if not len(starts):
        raise ValueError(
            f"No bin of {width:g} s fits from {start:.2g} to {stop:.2g} s. Use longer trials, narrower bins or "
            "another span (in a recipe, features.bin_widths and features.span)."
        )
    return starts


def bin_weights(times: FloatArray, starts: FloatArray, width: float) -> FloatArray:
    """Give the weights (n_times, n_bins) that average a time course within each bin."""
    check_covers(times, starts[0], starts[-1] + width, "the fitted time grid")
    weights = np.zeros((len(times), len(starts)))
    for column, start in zip(weights.T, starts, strict=True):
        points = window_points(times, (start, start + width), f"the bin at {start:.4g} s")
        column[points] = 1 / len(points)
    return weights
