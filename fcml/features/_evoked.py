"""The response to an event in each channel: the mean waveform, and maps of power over time and frequency."""

from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fcml._support import FloatArray, IntArray, documented
from fcml.features._base import RowAxes
from fcml.features._samples import Sample
from fcml.features._trials import TimeCourseTransformer, trials_of
from fcml.signal import band_pass, blocks, morlet_transform, whole_hertz

_STEP_SECONDS = 0.02
_SPECTROGRAM_SECONDS = 0.25
_SCALOGRAM_CYCLES = 3.0


@documented
class EvokedWaveform(TimeCourseTransformer):
    """The mean of the trials, band-passed, in the data's unit.

    There is a column for each channel, band and time point, named like ``evoked:Pz:theta:300ms``.

    Parameters
    ----------
    {time_course_arguments}

    Attributes
    ----------
    {fitted_times}

    See Also
    --------
    Spectrogram : Power over time, from short windows.
    Scalogram : Power over time, from wavelets.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import EvokedWaveform
    >>> trials = np.random.default_rng(0).normal(size=(10, 1, 128))
    >>> EvokedWaveform(sfreq=128, ch_names=["Pz"], bands="theta").fit_transform([trials]).shape
    (1, 128)
    """

    def _prepare(self, first: Sample) -> None:
        self.times_ = self._trial_times(first)

    def _has_true_zero(self) -> bool:
        return False

    def _axes(self) -> RowAxes:
        channels, times = self._picked_names(), self.times_.tolist()
        return {"measure": ["evoked"], "channel": channels, "band": list(self.bands_), "time": times}

    def _row(self, sample: Sample) -> FloatArray:
        mean, times = trials_of(sample).mean(axis=0), self._checked_times(sample)
        filtered = np.stack([band_pass(mean, band, sample.sfreq) for band in self.bands_.values()], axis=1)
        return np.apply_along_axis(lambda course: np.interp(self.times_, times, course), -1, filtered)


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
