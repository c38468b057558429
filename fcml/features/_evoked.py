"""The response to an event in each channel: the mean waveform, and maps of power over time and frequency."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fcml._support import FloatArray, IntArray, documented
from fcml.features._base import RowAxes
from fcml.features._samples import Sample
from fcml.features._trials import (
    Baseline,
    TimeCourseTransformer,
    TimeSpan,
    baseline_span,
    bin_starts,
    bin_weights,
    less_baseline,
    span_edges,
    trials_of,
    window_points,
)
from fcml.signal import BandsOrNames, band_pass, blocks, morlet_transform, whole_hertz

BROADBAND = "broadband"
_STEP_SECONDS = 0.02
_SPECTROGRAM_SECONDS = 0.25
_SCALOGRAM_CYCLES = 3.0


@documented
class EvokedWaveform(TimeCourseTransformer):
    """The mean of the trials, band-passed or as it is, in the data's unit.

    There is a column for each channel, band and time point, named like ``evoked:Pz:theta:300ms``. A bin is named
    after its start.

    Parameters
    ----------
    {picks}
    {evoked_baseline}
    bin_width : float, optional
        Average the waveform in bins of this many seconds, which start at multiples of it from the event. By default
        each time point is a column.
    span : (start, stop), optional
        The times to keep, in seconds from the event. None stands for the trial's own start or end.
    {tmin}
    {sfreq}
    {ch_names}
    bands : dict, str or list of str, optional
        Each band's name and its (low, high) edges in Hz, or names alone. By default there are seven, from 2 to 45
        Hz. With "broadband", the waveform is not filtered.
    {n_jobs}

    Attributes
    ----------
    times_ : array of shape (n_times,)
        The time points or the starts of the bins, in seconds from the event.
    {fitted_baseline}

    See Also
    --------
    ERPComponents : Amplitudes and latencies in named windows.
    Spectrogram : Power over time, from short windows.
    Scalogram : Power over time, from wavelets.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import EvokedWaveform
    >>> trials = np.random.default_rng(0).normal(size=(10, 1, 128))
    >>> EvokedWaveform(sfreq=128, ch_names=["Pz"], bands="theta").fit_transform([trials]).shape
    (1, 128)
    >>> step = EvokedWaveform(baseline="auto", bin_width=0.1, tmin=-0.2, sfreq=128, ch_names=["Pz"], bands="broadband")
    >>> step.fit([trials]).get_feature_names_out()[5], step.baseline_
    ('evoked:Pz:broadband:300ms', (-0.2, 0.0))
    """

    # A step that was saved without these attributes has no baseline and no bins.
    baseline: Baseline = None
    baseline_: tuple[float, float] | None = None
    bin_width: float | None = None
    span: TimeSpan | None = None

    def __init__(
        self,
        picks: str | Sequence[str] | None = None,
        *,
        baseline: Baseline = None,
        bin_width: float | None = None,
        span: TimeSpan | None = None,
        tmin: float | None = None,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        bands: BandsOrNames | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.baseline = baseline
        self.bin_width = bin_width
        self.span = span
        super().__init__(picks, tmin=tmin, sfreq=sfreq, ch_names=ch_names, bands=bands, n_jobs=n_jobs)

    def _checked_bands(self) -> dict[str, tuple[float, float]]:
        return {} if isinstance(self.bands, str) and self.bands == BROADBAND else super()._checked_bands()

    def _prepare(self, first: Sample) -> None:
        times = self._trial_times(first)
        self.baseline_ = baseline_span(self.baseline, times)
        if self.bin_width is not None:
            times = bin_starts(times, self.bin_width, self.span)
        elif self.span is not None:
            start, stop = span_edges(self.span, times, "span")
            times = times[window_points(times, (max(start, times[0]), min(stop, times[-1] + 1e-6)), "span")]
        self.times_ = times

    def _has_true_zero(self) -> bool:
        return False

    def _depends_on_length(self) -> bool:
        return False

    def _axes(self) -> RowAxes:
        channels, times = self._picked_names(), self.times_.tolist()
        return {"measure": ["evoked"], "channel": channels, "band": list(self.bands_) or [BROADBAND], "time": times}

    def _row(self, sample: Sample) -> FloatArray:
        mean, times = trials_of(sample).mean(axis=0), self._checked_times(sample)
        courses = np.stack([band_pass(mean, band, sample.sfreq) for band in self.bands_.values()] or [mean], axis=1)
        courses = less_baseline(courses, times, self.baseline_)
        if self.bin_width is not None:
            return courses @ bin_weights(times, self.times_, self.bin_width)
        return np.apply_along_axis(lambda course: np.interp(self.times_, times, course), -1, courses)


class _PowerMap(TimeCourseTransformer):
    """Averages power over trials, at each whole Hz of the bands and every 20 ms. A subclass defines `_power`."""

    _measure: ClassVar[str]

    def _power(self, trials: FloatArray, sfreq: float, points: IntArray) -> FloatArray:
        """Sum the power of one channel's trials (n_trials, n_times) at the time `points`, as (n_freqs, n_points)."""
        raise NotImplementedError

    def _prepare(self, first: Sample) -> None:
        times = self._trial_times(first)
        self.times_ = times[0] + _STEP_SECONDS * np.arange(max(1, int(len(times) / first.sfreq / _STEP_SECONDS + 1e-9)))
        self.freqs_ = whole_hertz(self.bands_)[0]

    def _depends_on_length(self) -> bool:
        return False

    def _axes(self) -> RowAxes:
        channels, freqs, times = self._picked_names(), self.freqs_.tolist(), self.times_.tolist()
        return {"measure": [self._measure], "channel": channels, "frequency": freqs, "time": times}

    def _row(self, sample: Sample) -> FloatArray:
        trials, points = trials_of(sample), self._grid_points(sample)
        total = np.zeros((trials.shape[1], len(self.freqs_), len(points)))
        for block in blocks(len(trials), 16 * sample.longest):
            centred = trials[block] - trials[block].mean(axis=-1, keepdims=True)
            total += [self._power(channel, sample.sfreq, points) for channel in centred.swapaxes(0, 1)]
        # The result is a one-sided density, so that recordings at different rates agree.
        return total / (len(trials) * sample.sfreq)


@documented
class Spectrogram(_PowerMap):
    """The trials' mean power density in zero-padded Hann windows of 0.25 s.

    There is a column for each channel, each whole Hz of the bands and every 20 ms, named like
    ``spectrogram:Pz:6Hz:300ms``.

    Parameters
    ----------
    {time_course_arguments}

    Attributes
    ----------
    freqs_ : array of shape (n_freqs,)
        The frequencies, in Hz.
    {fitted_times}

    See Also
    --------
    Scalogram : Power over time, from wavelets.
    EvokedWaveform : The mean of the trials.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import Spectrogram
    >>> trials = np.random.default_rng(0).normal(size=(10, 1, 128))
    >>> Spectrogram(sfreq=128, ch_names=["Pz"], bands={"theta": (4, 8)}).fit_transform([trials]).shape
    (1, 200)
    """

    _measure = "spectrogram"

    def _power(self, trials: FloatArray, sfreq: float, points: IntArray) -> FloatArray:
        half = round(_SPECTROGRAM_SECONDS * sfreq / 2)
        taper = np.hanning(2 * half + 1)
        waves = taper[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(len(taper)) / sfreq, self.freqs_))
        windows = sliding_window_view(np.pad(trials, ((0, 0), (half, half))), len(taper), axis=-1)[:, points]
        return 2 * np.sum(np.abs(windows @ waves) ** 2, axis=0).T / np.sum(taper**2)


@documented
class Scalogram(_PowerMap):
    """The trials' mean power density from zero-padded Morlet wavelets of 3 cycles.

    There is a column for each channel, each whole Hz of the bands and every 20 ms, named like
    ``scalogram:Pz:6Hz:300ms``.

    Parameters
    ----------
    {time_course_arguments}

    Attributes
    ----------
    freqs_ : array of shape (n_freqs,)
        The frequencies, in Hz.
    {fitted_times}

    See Also
    --------
    Spectrogram : Power over time, from short windows.
    EvokedWaveform : The mean of the trials.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import Scalogram
    >>> trials = np.random.default_rng(0).normal(size=(10, 1, 128))
    >>> Scalogram(sfreq=128, ch_names=["Pz"], bands={"theta": (4, 8)}).fit_transform([trials]).shape
    (1, 200)
    """

    _measure = "scalogram"

    def _power(self, trials: FloatArray, sfreq: float, points: IntArray) -> FloatArray:
        coefficients = morlet_transform(trials, sfreq, self.freqs_, _SCALOGRAM_CYCLES)
        return np.array([np.sum(np.abs(z[:, points]) ** 2, axis=0) for z in coefficients])
