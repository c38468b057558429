"""Connectivity across trials at each time point, with or without Monte Carlo draws."""

from collections.abc import Sequence

import numpy as np

from fcml._support import ComplexArray, FloatArray, IntArray
from fcml.signal._bands import Bands, whole_hertz
from fcml.signal._blocks import BLOCK_VALUES, blocks
from fcml.signal._compile import kernel
from fcml.signal._measures import MEASURES, finish, needs_of
from fcml.signal._morlet import morlet_transform
from fcml.signal._pair_sums import TERMS, PairSums, pair_sums

_SPECTRA_BUDGET = 32 * BLOCK_VALUES
# As in the protocol that p300-wpli follows, draws whose value is 1 are left out. Rounding must not hide one.
_ALMOST_ONE = 1 - 1e-12


def draw_trials(n_trials: int, n_draws: int, draw_size: int, seed: int) -> FloatArray:
    """(n_draws, n_trials), with a 1 for each trial drawn."""
    # NumPy has frozen RandomState's stream, so a saved model draws the same trials in every version.
    order = np.argsort(np.random.RandomState(seed).random_sample((n_draws, n_trials)), axis=1)
    return (order < draw_size).astype(float)


def connectivity_courses(
    trials: FloatArray,
    sfreq: float,
    bands: Bands,
    pairs: IntArray,
    measures: Sequence[str],
    n_cycles: float,
    points: IntArray,
    draws: FloatArray | None,
) -> FloatArray:
    """Shape (n_measures, n_bands, n_pairs, n_points), at the time indices `points`."""
    n_trials, n_channels, _ = trials.shape
    freqs, members = whole_hertz(bands)
    courses = np.empty((len(measures), len(bands), len(points), len(pairs)))
    for part in blocks(len(points), 2 * n_channels * n_trials * len(freqs), _SPECTRA_BUDGET):
        coefficients = np.empty((len(freqs), n_trials, n_channels, len(points[part])), complex)
        for kept, at_freq in zip(coefficients, morlet_transform(trials, sfreq, freqs, n_cycles), strict=True):
            kept[:] = at_freq[..., _as_slice(points[part])]
        for band, held in enumerate(members):
            first, last = np.flatnonzero(held)[[0, -1]]
            in_band = coefficients[first : last + 1]
            size = len(TERMS) * len(pairs) + 2 * in_band[..., 0].size
            for cells in blocks(in_band.shape[-1], size, BLOCK_VALUES // 8):
                # Summing the cross-spectrum over a band is summing over tapers, so frequencies take their axis.
                spectra = np.empty((n_channels, cells.stop - cells.start, len(in_band), 2, n_trials))
                _trials_innermost(in_band, cells.start, spectra)
                courses[:, band, part][:, cells] = _finish_cells(spectra, pairs, measures, draws)
    return courses.swapaxes(2, 3)


def _as_slice(points: IntArray) -> slice | IntArray:
    """Where they are consecutive, which saves a copy."""
    return slice(points[0], points[-1] + 1) if (np.diff(points) == 1).all() else points


@kernel
def _trials_innermost(coefficients: ComplexArray, start: int, spectra: FloatArray) -> None:
    n_channels, n_cells, n_freqs, _, n_trials = spectra.shape
    for channel in range(n_channels):
        for freq in range(n_freqs):
            for trial in range(n_trials):
                course = coefficients[freq, trial, channel, start:]
                for cell in range(n_cells):
                    spectra[channel, cell, freq, 0, trial] = course[cell].real
                    spectra[channel, cell, freq, 1, trial] = course[cell].imag


def _finish_cells(
    spectra: FloatArray, pairs: IntArray, measures: Sequence[str], draws: FloatArray | None
) -> FloatArray:
    sums = pair_sums(spectra, pairs, needs_of(measures))
    values = finish(measures, sums)
    if draws is None:
        return values
    for row, name in zip(values, measures, strict=True):
        if name == "wpli":
            _wpli_over_draws(spectra, pairs, draws, row)
            row[~sums.has_lag] = 0
        else:
            row[:] = [_over_draws(cell, pairs, name, draws) for cell in spectra.swapaxes(0, 1)]
    return values


def _over_draws(cell: FloatArray, pairs: IntArray, name: str, draws: FloatArray) -> FloatArray:
    """Any measure at one time point: a draw's sums are its row times the terms of the single trials."""
    by_trial = pair_sums(np.moveaxis(cell, -1, 1)[..., None], pairs, needs_of([name])).terms
    means = np.empty(len(pairs))
    for part in blocks(len(pairs), len(TERMS) * len(draws)):
        values = finish([name], PairSums(draws @ by_trial[..., part], int(draws[0].sum())))[0]
        # Leaving out one end of a signed range would favour the other channel.
        kept = (values < _ALMOST_ONE) | MEASURES[name].antisymmetric
        count = kept.sum(axis=0)
        means[part] = np.where(count > 0, (values * kept).sum(axis=0) / np.maximum(count, 1), 1)
    return means


@kernel
def _wpli_over_draws(spectra: FloatArray, pairs: IntArray, draws: FloatArray, out: FloatArray) -> None:
    """`_over_draws` for wPLI, the default measure, with the ratio and its mean done while in cache."""
    _, n_cells, n_freqs, _, n_trials = spectra.shape
    n_draws, width = len(draws), 16
    by_trial = np.ascontiguousarray(draws.T)
    lags = np.zeros((2 * width, n_trials))
    sums = np.empty((2 * width, n_draws))
    for cell in range(n_cells):
        for start in range(0, len(pairs), width):
            count = min(width, len(pairs) - start)
            for k in range(count):
                a, b = spectra[pairs[start + k, 0], cell], spectra[pairs[start + k, 1], cell]
                for i in range(n_trials):
                    lags[k, i] = 0.0
                for f in range(n_freqs):
                    for i in range(n_trials):
                        lags[k, i] += a[f, 1, i] * b[f, 0, i] - a[f, 0, i] * b[f, 1, i]
                for i in range(n_trials):
                    lags[width + k, i] = abs(lags[k, i])
            np.dot(lags, by_trial, sums)
            for k in range(count):
                total = kept = 0.0
                for d in range(n_draws):
                    size = sums[width + k, d]
                    value = abs(sums[k, d]) / size if size > 0 else 0.0
                    total += value if value < _ALMOST_ONE else 0.0
                    kept += 1.0 if value < _ALMOST_ONE else 0.0
                out[cell, start + k] = total / kept if kept > 0 else 1.0
