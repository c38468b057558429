"""Connectivity across trials, in windows after an event."""

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
from sklearn.utils import check_random_state

from fcml._support import (
    MAX_RESAMPLES,
    FloatArray,
    IntArray,
    check_count,
    check_limit,
    check_positive,
    documented,
    listing,
)
from fcml.channels import Pairs
from fcml.features._base import PairwiseTransformer, RowAxes
from fcml.features._column_names import neutral_values
from fcml.features._samples import Sample, Samples
from fcml.features._trials import TrialTransformer, trials_of, window_points
from fcml.signal import (
    EVENT_BANDS,
    MEASURES,
    BandsOrNames,
    check_intervals,
    check_length,
    check_measures,
    connectivity_courses,
    draw_trials,
    of_neighbours,
    whole_hertz,
)


@documented
class EventRelatedConnectivity(TrialTransformer, PairwiseTransformer):
    """Connectivity across trials, in a window of time minus a baseline.

    The Morlet cross-spectrum is averaged over each band first; the measure is then taken across trials at
    each time point.

    There is a column for each measure, band, pair and window, named like ``wpli:theta:P3~P4:p300``.

    Parameters
    ----------
    measures : str or list of str, default="wpli"
        Any of "coh", "coh2", "imcoh", "imcoh_abs", "wpli", "plv", "ciplv", "ppc", "pli", "wpli2_debiased",
        "lagged_coh2" and "dpli".
    {tmin}
    windows : dict, optional
        Each window's name and its (start, stop) in seconds, with start included and stop not. By default there is one,
        "p300", from 0.2 to 0.36 s.
    baseline : (start, stop) or None, default=(0, 0.1)
        The span in seconds whose mean is taken off each window's. A column then holds a rise, which can be negative.
        "dpli" stays centred on 0.5, which then means no change.
    n_cycles : float, default=3
        The width of the wavelets, in cycles.
    n_draws : int, default=0
        Average over this many random draws of trials, leaving out values of 1 unless none is left.
        Signed and directed measures keep every draw. With 0, all trials are used once.
    draw_size : int, default=15
        The number of trials in a draw. A fixed size evens out the bias from unequal numbers of trials.
    random_state : int or None, default=0
        The seed of the draws. Samples with equally many trials get the same draws.
    {pairs}
    {sfreq}
    {ch_names}
    bands : dict, str or list of str, optional
        Each band's name and its (low, high) edges in Hz, or names alone. By default these are theta, alpha, mu and
        beta.
    {n_jobs}

    Attributes
    ----------
    times_ : array of shape (n_times,)
        The time axis of ``time_courses``.

    See Also
    --------
    SpectralConnectivity : Coherence and phase coupling at rest.
    TimeVaryingPAC : Coupling between bands within a channel.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import EventRelatedConnectivity
    >>> trials = np.random.default_rng(0).normal(size=(20, 2, 192))
    >>> step = EventRelatedConnectivity(sfreq=128, ch_names=["P3", "P4"], tmin=-0.5).fit([trials])
    >>> step.get_feature_names_out()[0], step.time_courses([trials]).shape
    ('wpli:theta:P3~P4:p300', (1, 1, 4, 1, 192))
    """

    _default_bands = EVENT_BANDS

    def __init__(
        self,
        measures: str | Sequence[str] = "wpli",
        *,
        tmin: float | None = None,
        windows: Mapping[str, tuple[float, float]] | None = None,
        baseline: tuple[float, float] | None = (0, 0.1),
        n_cycles: float = 3,
        n_draws: int = 0,
        draw_size: int = 15,
        random_state: int | np.random.RandomState | None = 0,
        pairs: Pairs = "all",
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        bands: BandsOrNames | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.measures = measures
        self.tmin = tmin
        self.windows = windows
        self.baseline = baseline
        self.n_cycles = n_cycles
        self.n_draws = n_draws
        self.draw_size = draw_size
        self.random_state = random_state
        self.pairs = pairs
        super().__init__(sfreq, ch_names, bands, n_jobs)

    def _prepare(self, first: Sample) -> None:
        self.measures_ = check_measures(self.measures)
        self._check_directed_groups(self.measures_)
        if stepping := of_neighbours(self.measures_):
            raise ValueError(
                f"{stepping[0]} compares neighbouring frequencies, but event-related connectivity averages a band's "
                "frequencies first. Use 'dpli' for direction, or SpectralConnectivity on the trials."
            )
        check_positive("n_cycles", self.n_cycles)
        check_count("n_draws", self.n_draws, 0)
        if self.n_draws:
            check_count("draw_size", self.draw_size, 2)
            check_limit(max(self.n_draws, self.draw_size), MAX_RESAMPLES, "n_draws or draw_size")
        self.windows_ = check_intervals({"p300": (0.2, 0.36)} if self.windows is None else self.windows, "windows")
        self.seed_ = int(check_random_state(self.random_state).randint(2**31 - 1))
        self.times_ = self._trial_times(first)
        # These two calls refuse trials that are too few or too short already when fitting.
        self._trials(first)
        self._span_weights(self.times_)
        self._warn_of_edges()

    def _has_true_zero(self) -> bool:
        return self.baseline is None

    def _depends_on_count(self) -> bool:
        unbiased = (name in ("ppc", "wpli2_debiased") or MEASURES[name].antisymmetric for name in self.measures_)
        return not self.n_draws and not all(unbiased)

    def _windows_and_baseline(self) -> list[tuple[str, tuple[float, float]]]:
        baseline = {} if self.baseline is None else check_intervals({"baseline": self.baseline}, "baseline")
        return [*self.windows_.items(), *baseline.items()]

    def _warn_of_edges(self) -> None:
        lowest = whole_hertz(self.bands_)[0][0]
        reach = self.n_cycles / (2 * lowest)
        first, last = self.times_[0] + reach - 1e-9, self.times_[-1] + 1 / self.sfreq_ - reach + 1e-9
        if near := [name for name, (start, stop) in self._windows_and_baseline() if start < first or stop > last]:
            warnings.warn(
                f"Within a wavelet's reach of the trial's edge ({reach:.3g} s at {lowest:g} Hz), where zero "
                f"padding affects the value: {listing(near)}. Longer trials avoid this.",
                stacklevel=5,  # This is the caller of `fit`.
            )

    def _span_weights(self, times: FloatArray) -> FloatArray:
        """Return the weights (n_times, n_windows) that give each window's mean less the baseline's."""
        means = []
        for name, span in self._windows_and_baseline():
            points, weights = window_points(times, span, f"the window {name}"), np.zeros(len(times))
            weights[points] = 1 / len(points)
            means.append(weights)
        baseline = 0 if self.baseline is None else means.pop()
        return (np.array(means) - baseline).T

    def _depends_on_length(self) -> bool:
        return not self.n_draws

    def _axes(self) -> RowAxes:
        bands, windows = list(self.bands_), list(self.windows_)
        return {"measure": self.measures_, "band": bands, "pair": self.pair_names_, "window": windows}

    def _trials(self, sample: Sample) -> FloatArray:
        check_length(sample.longest, sample.sfreq, whole_hertz(self.bands_)[0][0], self.n_cycles)
        return trials_of(sample, least=2)

    def _courses(self, sample: Sample, points: IntArray) -> FloatArray:
        """Compute the measures at the sample's time `points`, as (n_measures, n_bands, n_pairs, n_points)."""
        trials, draws = self._trials(sample), None
        if self.n_draws:
            if len(trials) < self.draw_size:
                raise ValueError(
                    f"it has {len(trials)} trials, fewer than draw_size={self.draw_size}. Pool conditions, "
                    "lower draw_size, or set n_draws=0."
                )
            draws = draw_trials(len(trials), self.n_draws, self.draw_size, self.seed_)
        courses = connectivity_courses(
            trials, sample.sfreq, self.bands_, self.pair_indices_, self.measures_, self.n_cycles, points, draws
        )
        return self._average_groups(courses, axis=2)

    def _row(self, sample: Sample) -> FloatArray:
        weights = self._span_weights(self._trial_times(sample))
        points = np.flatnonzero(weights.any(axis=1))
        values = self._courses(sample, points) @ weights[points]
        # A column's name does not tell of a baseline, so a swapped pair must mirror alike with and without one.
        return values if self.baseline is None else values + neutral_values(self.measures_)[:, None, None, None]

    @documented
    def time_courses(self, X: Samples) -> FloatArray:
        """Compute the measures at each of ``times_``, with no baseline taken off.

        Parameters
        ----------
        {samples}

        Returns
        -------
        array of shape (n_samples, n_measures, n_bands, n_pairs, n_times)
            The time course of each connection.
        """
        return np.stack(self._each(X, lambda sample: self._courses(sample, self._grid_points(sample))))
