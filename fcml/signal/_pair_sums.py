"""Sums of cross-spectral terms over observations, from which every measure is finished."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcml._support import BoolArray, FloatArray, IntArray
from fcml.signal._compile import kernel

# Below this share of the amplitude a lag is rounding error, that of float32 input included.
LAG_FLOOR = 1e-5

TERMS = ("real", "imag", "abs_imag", "power_a", "power_b", "squared_imag", "sign_imag", "unit_real", "unit_imag")
_N_BASIC_TERMS = 5


@dataclass
class PairSums:
    """With S = Za conj(Zb), I = Im S and u = S / |S|: each of `TERMS`, summed over `n` observations."""

    terms: FloatArray
    n: int

    def __add__(self, other: "PairSums") -> "PairSums":
        self.terms += other.terms
        return PairSums(self.terms, self.n + other.n)

    def __getattr__(self, name: str) -> FloatArray:
        if name not in TERMS:
            raise AttributeError(name)
        return self.terms[TERMS.index(name)]

    @cached_property
    def amplitude(self) -> FloatArray:
        return np.sqrt(self.power_a * self.power_b)

    @cached_property
    def has_lag(self) -> BoolArray:
        return self.abs_imag > LAG_FLOOR * self.amplitude


def pair_sums(spectra: FloatArray, pairs: IntArray, needs: Collection[str]) -> PairSums:
    """Sum over the last axis of (n_channels, n_cells, n_tapers, 2, n_observations), to (n_cells, n_pairs).

    A cell is whatever a measure is finished in: a bin, an epoch or a time point. `needs` may hold
    "signs" and "phases", whose terms cost extra.
    """
    shape = spectra.shape[1], len(pairs)
    terms = np.zeros((len(TERMS), *shape)) if needs else np.empty((_N_BASIC_TERMS, *shape))
    if not np.isfinite(
        _sums_over_pairs(np.ascontiguousarray(spectra), pairs, "signs" in needs, "phases" in needs, terms)
    ):
        raise FloatingPointError("The spectra are not finite.")
    return PairSums(terms, spectra.shape[-1])


@kernel
def _sums_over_pairs(spectra: FloatArray, pairs: IntArray, signs: bool, phases: bool, out: FloatArray) -> float:
    """Fills `out`, and returns the total power."""
    n_channels, n_cells, n_tapers, _, n = spectra.shape
    all_power = 0.0
    power = np.empty(n_channels)
    inverse_size = np.empty((n_channels, n))
    real, imag = np.empty(n), np.empty(n)
    for cell in range(n_cells):
        for channel in range(n_channels):
            z = spectra[channel, cell]
            total = 0.0
            for taper in range(n_tapers):
                for i in range(n):
                    total += z[taper, 0, i] ** 2 + z[taper, 1, i] ** 2
            power[channel] = total
            all_power += total
            if phases and n_tapers == 1:
                for i in range(n):
                    size = np.sqrt(z[0, 0, i] ** 2 + z[0, 1, i] ** 2)
                    inverse_size[channel, i] = 1 / size if size > 0 else 0.0

        for pair in range(len(pairs)):
            a, b = np.uint64(pairs[pair, 0]), np.uint64(pairs[pair, 1])
            sum_real = sum_imag = sum_abs = 0.0
            if n_tapers == 1 and not signs and not phases:
                for i in range(n):
                    ar, ai = spectra[a, cell, 0, 0, i], spectra[a, cell, 0, 1, i]
                    br, bi = spectra[b, cell, 0, 0, i], spectra[b, cell, 0, 1, i]
                    lag = ai * br - ar * bi
                    sum_real += ar * br + ai * bi
                    sum_imag += lag
                    sum_abs += abs(lag)
            else:
                for i in range(n):
                    real[i] = imag[i] = 0.0
                for taper in range(n_tapers):
                    for i in range(n):
                        ar, ai = spectra[a, cell, taper, 0, i], spectra[a, cell, taper, 1, i]
                        br, bi = spectra[b, cell, taper, 0, i], spectra[b, cell, taper, 1, i]
                        real[i] += ar * br + ai * bi
                        imag[i] += ai * br - ar * bi
                for i in range(n):
                    sum_real += real[i]
                    sum_imag += imag[i]
                    sum_abs += abs(imag[i])
            out[0, cell, pair], out[1, cell, pair], out[2, cell, pair] = sum_real, sum_imag, sum_abs
            out[3, cell, pair], out[4, cell, pair] = power[a], power[b]

            if signs:
                sum_squared = sum_sign = 0.0
                for i in range(n):
                    sum_squared += imag[i] ** 2
                    sum_sign += (1.0 if imag[i] > 0 else 0.0) - (1.0 if imag[i] < 0 else 0.0)
                out[5, cell, pair], out[6, cell, pair] = sum_squared, sum_sign
            if phases:
                unit_real = unit_imag = 0.0
                if n_tapers == 1:  # |S| = |Za| |Zb|, which saves a root per pair
                    for i in range(n):
                        scale = inverse_size[a, i] * inverse_size[b, i]
                        unit_real += real[i] * scale
                        unit_imag += imag[i] * scale
                else:
                    for i in range(n):
                        size = np.sqrt(real[i] ** 2 + imag[i] ** 2)
                        scale = 1 / size if size > 0 else 0.0
                        unit_real += real[i] * scale
                        unit_imag += imag[i] * scale
                out[7, cell, pair], out[8, cell, pair] = unit_real, unit_imag
    return all_power
