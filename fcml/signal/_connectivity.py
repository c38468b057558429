"""Spectral connectivity of one sample, for each choice of observations: windows, bins, time points or trials.

Each `across_*` function returns an array of the shape (n_measures, n_bands, n_pairs).
"""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from fcml._support import BoolArray, ComplexArray, FloatArray, IntArray
from fcml.signal._bands import Bands, describe_band, fourier_bins, whole_hertz
from fcml.signal._blocks import BLOCK_VALUES, blocks, observation_blocks
from fcml.signal._compile import kernel
from fcml.signal._measures import MEASURES, TERMS, PairSums, measures_from, of_neighbours, pair_sums
from fcml.signal._spectra import Fourier
from fcml.signal._wavelets import morlet_pieces, morlet_transform

# Sums for many pairs and bins may take this many values; beyond it, bins are done a share at a time.
_SUMS_BUDGET = 16 * BLOCK_VALUES

_SPECTRA_BUDGET = 32 * BLOCK_VALUES
# As in the protocol that p300-wpli follows, draws whose value is 1 are left out. Rounding must not hide one.
_ALMOST_ONE = 1 - 1e-12
# For wPLI over draws, trials are grouped by this many, and this many values are computed side by side.
_GROUP, _LANES = 5, 64


def across_windows(
    stacks: Sequence[FloatArray],
    sfreq: float,
    bands: Bands,
    pairs: IntArray,
    measures: Sequence[str],
    half_bandwidth: float | None,
    each_epoch: bool,
) -> FloatArray:
    """Take windows as the observations. They are pooled, or with `each_epoch` the epochs' values are averaged.

    A stack has the shape (n_epochs, n_windows, n_channels, n_times).
    """
    n_channels, n_times = stacks[0].shape[2:]
    reach = 1 if of_neighbours(measures) else 0
    bins, members = fourier_bins(bands, n_times, sfreq, least=1 + reach)
    pools = [[epoch[None]] for stack in stacks for epoch in stack] if each_epoch else [list(stacks)]
    weights = _band_weights(measures, members)
    total = np.zeros((len(measures), len(bands), len(pairs)))
    for share in blocks(len(bins), len(TERMS) * len(pairs), _SUMS_BUDGET):
        # The step up to a share's first bin needs the bin before.
        before = min(reach, share.start)
        fourier = Fourier(n_times, bins[share.start - before : share.stop], half_bandwidth)
        size = n_channels * max(fourier.values_per_channel, n_times)
        for pool in pools:
            parts = (part for stack in pool for part in observation_blocks(stack, size))
            sums = reduce(add, (pair_sums(fourier(part), pairs, measures) for part in parts))
            total += weights[..., share] @ measures_from(measures, sums)[:, before:]
    return total / len(pools)


def across_bins(
    epochs: FloatArray,
    sfreq: float,
    bands: Bands,
    pairs: IntArray,
    measures: Sequence[str],
    half_bandwidth: float | None,
) -> FloatArray:
    """Take a band's bins as the observations within each epoch, and average the epochs' values."""
    n_epochs, n_channels, n_times = epochs.shape
    bins, members = fourier_bins(bands, n_times, sfreq, least=2)
    fourier = Fourier(n_times, bins, half_bandwidth)
    total = np.zeros((len(measures), len(bands), len(pairs)))
    for block in blocks(n_epochs, n_channels * fourier.values_per_channel + len(TERMS) * len(pairs)):
        spectra = fourier(epochs[block]).swapaxes(1, 4)
        for band, held in enumerate(members):
            total[:, band] += measures_from(measures, pair_sums(spectra[..., held], pairs, measures)).sum(axis=1)
    return total / n_epochs


def across_time_points(
    stacks: Sequence[FloatArray],
    sfreq: float,
    bands: Bands,
    pairs: IntArray,
    measures: Sequence[str],
    n_cycles: float,
    each_epoch: bool,
    times: Sequence[slice],
) -> FloatArray:
    """Take Morlet time points as the observations. A stack has the shape (n_epochs, n_channels, n_times).

    Of each stack only its `times` count, though the wavelets reach into the signal around them.
    """
    freqs, members = whole_hertz(bands)
    for (name, edges), held in zip(bands.items(), members, strict=True):
        if held.sum() < 2 and (stepping := of_neighbours(measures)):
            raise ValueError(
                f"the band {describe_band(name, edges)} holds only one whole frequency, and {stepping[0]} needs two "
                "neighbouring ones in Morlet mode. Widen the band."
            )

    def sums_by_epoch(epochs: FloatArray, counted: slice) -> PairSums:
        """Give terms of the shape (n_freqs, n_epochs, n_pairs)."""

        def of_piece(read: slice, kept: slice) -> PairSums:
            coefficients = morlet_transform(epochs[..., read], sfreq, freqs, n_cycles)
            by_freq = [pair_sums(_as_spectra(z[..., kept]), pairs, measures) for z in coefficients]
            return PairSums(np.stack([sums.terms for sums in by_freq], axis=1), by_freq[0].n)

        pieces = morlet_pieces(epochs.shape[-1], sfreq, freqs[0], n_cycles, counted)
        return reduce(add, (of_piece(*piece) for piece in pieces))

    by_block = (
        sums_by_epoch(stack[block], counted)
        for stack, counted in zip(stacks, times, strict=True)
        for block in blocks(len(stack), 16 * stack[0].size + len(TERMS) * len(freqs) * len(pairs))
    )
    if each_epoch:
        values = sum(measures_from(measures, sums).sum(axis=2) for sums in by_block) / sum(map(len, stacks))
    else:
        pooled = (PairSums(sums.terms.sum(axis=2), sums.n * sums.terms.shape[2]) for sums in by_block)
        values = measures_from(measures, reduce(add, pooled))
    return _band_weights(measures, members) @ values


def _as_spectra(coefficients: ComplexArray) -> FloatArray:
    """Lay (n_epochs, n_channels, n_times) out for `pair_sums`, with epochs as cells."""
    n_epochs, n_channels, n_times = coefficients.shape
    spectra = np.empty((n_channels, n_epochs, 1, 2, n_times))
    spectra[:, :, 0, 0] = coefficients.real.swapaxes(0, 1)
    spectra[:, :, 0, 1] = coefficients.imag.swapaxes(0, 1)
    return spectra


def _band_weights(measures: Sequence[str], members: BoolArray) -> FloatArray:
    """Give weights (n_measures, n_bands, n_freqs) that average a band, or sum the steps with both ends in it."""
    means, steps = members / members.sum(axis=1, keepdims=True), np.zeros(members.shape)
    steps[:, 1:] = members[:, 1:] & members[:, :-1]
    return np.array([steps if MEASURES[name].of_neighbours else means for name in measures])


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
    """Take trials as the observations at each of the time indices `points`, averaging over any Monte Carlo `draws`.

    The result has the shape (n_measures, n_bands, n_pairs, n_points).
    """
    n_trials, n_channels, _ = trials.shape
    freqs, members = whole_hertz(bands)
    courses = np.empty((len(measures), len(bands), len(points), len(pairs)))
    subsets = _drawn_subsets(draws) if draws is not None and "wpli" in measures else None
    for part in blocks(len(points), 2 * n_channels * n_trials * len(freqs), _SPECTRA_BUDGET):
        wanted = points[part]
        coefficients = np.empty((len(freqs), n_trials, n_channels, len(wanted)), complex)
        # Consecutive points are taken as a slice, which saves a copy.
        index = slice(wanted[0], wanted[-1] + 1) if (np.diff(wanted) == 1).all() else wanted
        for kept, at_freq in zip(coefficients, morlet_transform(trials, sfreq, freqs, n_cycles), strict=True):
            kept[:] = at_freq[..., index]
        for band, held in enumerate(members):
            first, last = np.flatnonzero(held)[[0, -1]]
            in_band = coefficients[first : last + 1]
            size = len(TERMS) * len(pairs) + 2 * in_band[..., 0].size
            for cells in blocks(in_band.shape[-1], size, BLOCK_VALUES // 8):
                # Summing the cross-spectrum over a band is summing over tapers, so frequencies take their axis.
                spectra = np.empty((n_channels, cells.stop - cells.start, len(in_band), 2, n_trials))
                _trials_innermost(in_band, cells.start, spectra)
                courses[:, band, part][:, cells] = _measures_in_cells(spectra, pairs, measures, draws, subsets)
    return courses.swapaxes(2, 3)


def draw_trials(n_trials: int, n_draws: int, draw_size: int, seed: int) -> FloatArray:
    """Make Monte Carlo draws of the shape (n_draws, n_trials), with a 1 for each trial drawn."""
    # NumPy has frozen RandomState's stream, so a saved model draws the same trials in every version.
    order = np.argsort(np.random.RandomState(seed).random_sample((n_draws, n_trials)), axis=1)
    return (order < draw_size).astype(float)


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


def _measures_in_cells(
    spectra: FloatArray, pairs: IntArray, measures: Sequence[str], draws: FloatArray | None, subsets: IntArray | None
) -> FloatArray:
    sums = pair_sums(spectra, pairs, measures)
    values = measures_from(measures, sums)
    if draws is None:
        return values
    for row, name in zip(values, measures, strict=True):
        if name == "wpli" and subsets is not None:
            _wpli_over_draws(spectra, pairs, subsets, row)
            row[~sums.has_lag] = 0
        else:
            row[:] = [_over_draws(cell, pairs, name, draws) for cell in spectra.swapaxes(0, 1)]
    return values


def _over_draws(cell: FloatArray, pairs: IntArray, name: str, draws: FloatArray) -> FloatArray:
    """Average a measure over the draws at one time point. A draw's sums are its row times each trial's terms."""
    by_trial = pair_sums(np.moveaxis(cell, -1, 1)[..., None], pairs, [name]).terms
    means = np.empty(len(pairs))
    for part in blocks(len(pairs), len(TERMS) * len(draws)):
        values = measures_from([name], PairSums(draws @ by_trial[..., part], int(draws[0].sum())))[0]
        # Leaving out one end of a signed range would favour the other channel.
        kept = (values < _ALMOST_ONE) | MEASURES[name].antisymmetric
        count = kept.sum(axis=0)
        means[part] = np.where(count > 0, (values * kept).sum(axis=0) / np.maximum(count, 1), 1)
    return means


def _drawn_subsets(draws: FloatArray) -> IntArray:
    """List for each draw the subsets that make it up, one of each group of trials that it meets.

    Subset `s` of group `g` has the number `g * 2**_GROUP + s`, and holds the trials whose bits are set in `s`.
    Each list is padded to a multiple of four with 0, which is an empty subset.
    """
    groups = np.pad(draws, ((0, 0), (0, -draws.shape[1] % _GROUP))).reshape(len(draws), -1, _GROUP)
    bits = (groups @ 2.0 ** np.arange(_GROUP)).astype(int)
    numbers = np.where(bits > 0, bits + 2**_GROUP * np.arange(bits.shape[1]), 0)
    longest = np.count_nonzero(bits, axis=1).max()
    return np.pad(np.sort(numbers)[:, -longest:], ((0, 0), (0, -longest % 4))).astype(np.uint32)


@kernel
def _wpli_over_draws(spectra: FloatArray, pairs: IntArray, subsets: IntArray, out: FloatArray) -> None:
    """Do `_over_draws` for wPLI, the default measure, from the sums over each of `_drawn_subsets`.

    The draws share those sums, so each takes a few additions in place of one for every trial. The innermost loops run
    over `_LANES` combinations of a cell and a pair.
    """
    _, n_cells, n_freqs, _, n_trials = spectra.shape
    n_subsets = -(-n_trials // _GROUP) * 2**_GROUP
    lag, lags = np.empty(n_trials), np.zeros((n_trials, _LANES))
    # Each sum is of the lags, and then of their sizes.
    sums, drawn = np.zeros((n_subsets, 2 * _LANES)), np.zeros(2 * _LANES)
    total, kept = np.empty(_LANES), np.empty(_LANES)
    for start in range(0, n_cells * len(pairs), _LANES):
        count = min(_LANES, n_cells * len(pairs) - start)
        for lane in range(count):
            cell, pair = divmod(start + lane, len(pairs))
            a, b = spectra[pairs[pair, 0], cell], spectra[pairs[pair, 1], cell]
            for i in range(n_trials):
                lag[i] = 0.0
            for f in range(n_freqs):
                for i in range(n_trials):
                    lag[i] += a[f, 1, i] * b[f, 0, i] - a[f, 0, i] * b[f, 1, i]
            for i in range(n_trials):
                lags[i, lane] = lag[i]
            total[lane] = kept[lane] = 0.0
        for trial in range(n_trials):
            first, bit = trial // _GROUP * 2**_GROUP, 1 << trial % _GROUP
            for without in range(first, first + bit):
                for lane in range(_LANES):
                    sums[without + bit, lane] = sums[without, lane] + lags[trial, lane]
                    sums[without + bit, _LANES + lane] = sums[without, _LANES + lane] + abs(lags[trial, lane])
        for draw in range(len(subsets)):
            for at in range(0, subsets.shape[1], 4):
                p, q, r, s = subsets[draw, at], subsets[draw, at + 1], subsets[draw, at + 2], subsets[draw, at + 3]
                for lane in range(2 * _LANES):
                    before = drawn[lane] if at else 0.0
                    drawn[lane] = before + sums[p, lane] + sums[q, lane] + sums[r, lane] + sums[s, lane]
            for lane in range(_LANES):
                size = drawn[_LANES + lane]
                value = abs(drawn[lane]) / size if size > 0 else 0.0
                total[lane] += value if value < _ALMOST_ONE else 0.0
                kept[lane] += 1.0 if value < _ALMOST_ONE else 0.0
        for lane in range(count):
            cell, pair = divmod(start + lane, len(pairs))
            out[cell, pair] = total[lane] / kept[lane] if kept[lane] > 0 else 1.0
