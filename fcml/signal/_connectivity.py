"""Spectral connectivity of one sample. Each function returns (n_measures, n_bands, n_pairs)."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import numpy as np

from fcml._support import BoolArray, ComplexArray, FloatArray, IntArray
from fcml.signal._bands import Bands, describe_band, fourier_bins, whole_hertz
from fcml.signal._blocks import BLOCK_VALUES, blocks, observation_blocks
from fcml.signal._fourier import Fourier
from fcml.signal._measures import MEASURES, finish, needs_of, of_neighbours
from fcml.signal._morlet import morlet_transform, pieces
from fcml.signal._pair_sums import TERMS, PairSums, pair_sums

# Sums for many pairs and bins may take this many values; beyond it, bins are done a share at a time.
_SUMS_BUDGET = 16 * BLOCK_VALUES


def across_windows(
    stacks: Sequence[FloatArray],
    sfreq: float,
    bands: Bands,
    pairs: IntArray,
    measures: Sequence[str],
    half_bandwidth: float | None,
    each_epoch: bool,
) -> FloatArray:
    """Windows are the observations: pooled over all `stacks`, or finished in each epoch and then averaged.

    A stack has the shape (n_epochs, n_windows, n_channels, n_times).
    """
    n_channels, n_times = stacks[0].shape[2:]
    reach = 1 if of_neighbours(measures) else 0
    bins, members = fourier_bins(bands, n_times, sfreq, least=1 + reach)
    pools = [[epoch[None]] for stack in stacks for epoch in stack] if each_epoch else [list(stacks)]
    needs, weights = needs_of(measures), _band_weights(measures, members)
    total = np.zeros((len(measures), len(bands), len(pairs)))
    for share in blocks(len(bins), len(TERMS) * len(pairs), _SUMS_BUDGET):
        # The step up to a share's first bin needs the bin before.
        before = min(reach, share.start)
        fourier = Fourier(n_times, bins[share.start - before : share.stop], half_bandwidth)
        size = n_channels * max(fourier.values_per_channel, n_times)
        for pool in pools:
            parts = (part for stack in pool for part in observation_blocks(stack, size))
            sums = reduce(add, (pair_sums(fourier(part), pairs, needs) for part in parts))
            total += weights[..., share] @ finish(measures, sums)[:, before:]
    return total / len(pools)


def across_bins(
    epochs: FloatArray,
    sfreq: float,
    bands: Bands,
    pairs: IntArray,
    measures: Sequence[str],
    half_bandwidth: float | None,
) -> FloatArray:
    """A band's bins are the observations within each epoch; the epochs are then averaged."""
    n_epochs, n_channels, n_times = epochs.shape
    bins, members = fourier_bins(bands, n_times, sfreq, least=2)
    fourier, needs = Fourier(n_times, bins, half_bandwidth), needs_of(measures)
    total = np.zeros((len(measures), len(bands), len(pairs)))
    for block in blocks(n_epochs, n_channels * fourier.values_per_channel + len(TERMS) * len(pairs)):
        spectra = fourier(epochs[block]).swapaxes(1, 4)
        for band, held in enumerate(members):
            total[:, band] += finish(measures, pair_sums(spectra[..., held], pairs, needs)).sum(axis=1)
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
    """Morlet time points are the observations. A stack has the shape (n_epochs, n_channels, n_times).

    Of each stack only its `times` count, though the wavelets reach into the signal around them.
    """
    freqs, members = whole_hertz(bands)
    for (name, edges), held in zip(bands.items(), members, strict=True):
        if held.sum() < 2 and (stepping := of_neighbours(measures)):
            raise ValueError(
                f"the band {describe_band(name, edges)} holds only one whole frequency, and {stepping[0]} needs two "
                "neighbouring ones in Morlet mode. Widen the band."
            )
    needs = needs_of(measures)

    def sums_by_epoch(epochs: FloatArray, counted: slice) -> PairSums:
        """Terms of shape (n_freqs, n_epochs, n_pairs)."""

        def of_piece(read: slice, kept: slice) -> PairSums:
            coefficients = morlet_transform(epochs[..., read], sfreq, freqs, n_cycles)
            by_freq = [pair_sums(_as_spectra(z[..., kept]), pairs, needs) for z in coefficients]
            return PairSums(np.stack([sums.terms for sums in by_freq], axis=1), by_freq[0].n)

        return reduce(add, (of_piece(*piece) for piece in pieces(epochs.shape[-1], sfreq, freqs[0], n_cycles, counted)))

    by_block = (
        sums_by_epoch(stack[block], counted)
        for stack, counted in zip(stacks, times, strict=True)
        for block in blocks(len(stack), 16 * stack[0].size + len(TERMS) * len(freqs) * len(pairs))
    )
    if each_epoch:
        values = sum(finish(measures, sums).sum(axis=2) for sums in by_block) / sum(map(len, stacks))
    else:
        pooled = (PairSums(sums.terms.sum(axis=2), sums.n * sums.terms.shape[2]) for sums in by_block)
        values = finish(measures, reduce(add, pooled))
    return _band_weights(measures, members) @ values


def _as_spectra(coefficients: ComplexArray) -> FloatArray:
    """(n_epochs, n_channels, n_times) in the kernel's layout, with epochs as cells."""
    n_epochs, n_channels, n_times = coefficients.shape
    spectra = np.empty((n_channels, n_epochs, 1, 2, n_times))
    spectra[:, :, 0, 0] = coefficients.real.swapaxes(0, 1)
    spectra[:, :, 0, 1] = coefficients.imag.swapaxes(0, 1)
    return spectra


def _band_weights(measures: Sequence[str], members: BoolArray) -> FloatArray:
    """(n_measures, n_bands, n_freqs): the mean over a band, or the sum of the steps with both ends in it."""
    means, steps = members / members.sum(axis=1, keepdims=True), np.zeros(members.shape)
    steps[:, 1:] = members[:, 1:] & members[:, :-1]
    return np.array([steps if MEASURES[name].of_neighbours else means for name in measures])
