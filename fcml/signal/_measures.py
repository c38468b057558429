"""The spectral connectivity measures. To add one, write its formula here under `@_measure`.

`pair_sums` adds up cross-spectral terms over the observations, and `measures_from` applies the formulas to those sums.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fcml._support import BoolArray, FloatArray, IntArray, check_names, suggestion
from fcml.signal._bands import plain_spelling
from fcml.signal._compile import kernel

# Below this share of the amplitude a lag is rounding error, that of float32 input included.
LAG_FLOOR = 1e-5

TERMS = ("real", "imag", "abs_imag", "power_a", "power_b", "squared_imag", "sign_imag", "unit_real", "unit_imag")
_N_BASIC_TERMS = 5


@dataclass
class PairSums:
    """Each of `TERMS` is an attribute, and holds a sum over `n` observations for each pair.

    For the cross-spectrum S = Za conj(Zb), `real` and `imag` sum its parts, the other `*_imag` terms sum functions of
    Im S, and the `unit_*` terms sum the parts of S / |S|.
    """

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


_Formula: TypeAlias = Callable[[PairSums], FloatArray]
_ExtraTerms: TypeAlias = Literal["signs", "phases"]


class Measure(NamedTuple):
    """A measure is a formula, with all that the rest of fcml needs to know of it."""

    formula: _Formula
    # These terms cost extra: "signs" are `squared_imag` and `sign_imag`, and "phases" `unit_real` and `unit_imag`.
    needs: _ExtraTerms | None
    # The formula reads only lagged coupling, so a pair without any lag is given `neutral`.
    lag_only: bool
    # Swapping the channels mirrors the value about `neutral`, which is the value where neither leads.
    antisymmetric: bool
    neutral: float
    # The value says which channel leads, so it is never averaged over pairs that point in different directions.
    directed: bool
    # The formula gives each step between frequencies, along the first axis, and a band sums its steps.
    of_neighbours: bool

    @property
    def is_bounded(self) -> bool:
        return not self.of_neighbours


MEASURES: dict[str, Measure] = {}


def _measure(
    needs: _ExtraTerms | None = None,
    *,
    lag_only: bool = False,
    antisymmetric: bool = False,
    neutral: float = 0.0,
    directed: bool = False,
    of_neighbours: bool = False,
) -> Callable[[_Formula], _Formula]:
    def register(formula: _Formula) -> _Formula:
        traits = lag_only, antisymmetric or directed, neutral, directed, of_neighbours
        MEASURES[formula.__name__] = Measure(formula, needs, *traits)
        return formula

    return register


def safe_ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """Divide, giving 0 where the denominator is not positive. An epsilon would make the data's unit matter."""
    positive = denominator > 0
    return numerator / (denominator if positive.all() else np.where(positive, denominator, np.inf))


@_measure()
def coh(sums: PairSums) -> FloatArray:
    """Magnitude of coherency."""
    return np.sqrt(coh2(sums))


@_measure()
def coh2(sums: PairSums) -> FloatArray:
    """Magnitude-squared coherence."""
    return np.minimum(safe_ratio(sums.real**2 + sums.imag**2, sums.power_a * sums.power_b), 1)


@_measure(lag_only=True, antisymmetric=True)
def imcoh(sums: PairSums) -> FloatArray:
    """Imaginary part of coherency: positive when the first channel leads."""
    return safe_ratio(sums.imag, sums.amplitude)


@_measure(lag_only=True)
def imcoh_abs(sums: PairSums) -> FloatArray:
    """Absolute imaginary part of coherency, which papers often call iCoh."""
    return np.abs(imcoh(sums))


@_measure(lag_only=True)
def wpli(sums: PairSums) -> FloatArray:
    """Weighted phase-lag index: 0 where no observation has a lag."""
    return safe_ratio(np.abs(sums.imag), sums.abs_imag)


@_measure("phases")
def plv(sums: PairSums) -> FloatArray:
    """Phase-locking value."""
    return np.minimum(np.sqrt(sums.unit_real**2 + sums.unit_imag**2) / sums.n, 1)


@_measure("phases", lag_only=True)
def ciplv(sums: PairSums) -> FloatArray:
    """Corrected imaginary phase-locking value."""
    room = np.maximum(sums.n**2 - sums.unit_real**2, 0)
    return np.minimum(safe_ratio(np.abs(sums.unit_imag), np.sqrt(room)), 1)


@_measure("phases")
def ppc(sums: PairSums) -> FloatArray:
    """Pairwise phase consistency, the unbiased square of PLV; may be below 0."""
    return (sums.unit_real**2 + sums.unit_imag**2 - sums.n) / (sums.n * (sums.n - 1))


@_measure("signs", lag_only=True)
def pli(sums: PairSums) -> FloatArray:
    """Phase-lag index."""
    return np.abs(sums.sign_imag) / sums.n


@_measure("signs", lag_only=True)
def wpli2_debiased(sums: PairSums) -> FloatArray:
    """Debiased square of wPLI; may be below 0."""
    return safe_ratio(sums.imag**2 - sums.squared_imag, sums.abs_imag**2 - sums.squared_imag)


@_measure("signs", lag_only=True, directed=True, neutral=0.5)
def dpli(sums: PairSums) -> FloatArray:
    """Directed phase-lag index: the share of observations in which the first channel leads, ties counting half."""
    return 0.5 + sums.sign_imag / (2 * sums.n)


@_measure(lag_only=True)
def lagged_coh2(sums: PairSums) -> FloatArray:
    """Lagged coherence (Pascual-Marqui 2007)."""
    return np.minimum(safe_ratio(sums.imag**2, sums.power_a * sums.power_b - sums.real**2), 1)


@_measure(lag_only=True, directed=True, of_neighbours=True)
def psi(sums: PairSums) -> FloatArray:
    """Phase slope index (Nolte et al. 2008): positive when the first channel leads."""
    real, imag = safe_ratio(sums.real, sums.amplitude), safe_ratio(sums.imag, sums.amplitude)
    return real[:-1] * imag[1:] - imag[:-1] * real[1:]


# Each spelling is also taken in any case, and with or without spaces, hyphens and underscores.
_MEASURE_SPELLINGS = {
    "coh2": ("MSC", "mscoh", "mscohere", "coh^2", "magnitude-squared coherence", "squared coherence"),
    "imcoh_abs": ("iCoh", "abs imcoh", "|imcoh|", "absolute imaginary coherence"),
    "wpli": ("weighted PLI", "weighted phase-lag index"),
    "plv": ("phase-locking value",),
    "ciplv": ("corrected imaginary PLV", "corrected imaginary phase-locking value"),
    "ppc": ("pairwise phase consistency",),
    "pli": ("phase-lag index",),
    "wpli2_debiased": ("dwPLI", "dbWPLI", "debiased wPLI", "wPLI debiased", "debiased weighted phase-lag index"),
    "dpli": ("directed PLI", "directed phase-lag index"),
    "lagged_coh2": ("lagged coherence", "lagged coh", "lagcoh"),
    "psi": ("phase slope index",),
}
_MAGNITUDE_OR_SQUARE = "'coh' (the magnitude) or 'coh2' (its square)"
_SIGNED_OR_NOT = "'imcoh' (signed) or 'imcoh_abs' (its absolute value)"
_AMBIGUOUS_MEASURES = {
    "coherence": _MAGNITUDE_OR_SQUARE,
    "coherency": _MAGNITUDE_OR_SQUARE,
    "imaginarycoherence": _SIGNED_OR_NOT,
    "imaginarycoherency": _SIGNED_OR_NOT,
}


def check_measures(measures: str | Iterable[str]) -> list[str]:
    """Give the canonical names of one measure or several, from any usual spelling."""
    return check_names("measures", measures, "measure", _canonical)


def _canonical(given: object) -> str:
    plain = plain_spelling(given) if isinstance(given, str) else ""
    if plain in _AMBIGUOUS_MEASURES:
        raise ValueError(f"The measure {given!r} could be {_AMBIGUOUS_MEASURES[plain]}. Name one of the two.")
    for name in MEASURES:
        if plain in map(plain_spelling, (name, *_MEASURE_SPELLINGS.get(name, ()))):
            return name
    raise ValueError(f"A measure cannot be {given!r}. {suggestion(given, MEASURES)}")


def of_neighbours(names: Sequence[str]) -> list[str]:
    """Pick the measures that compare neighbouring frequencies."""
    return [name for name in names if MEASURES[name].of_neighbours]


def measures_from(names: Sequence[str], sums: PairSums) -> FloatArray:
    """Stack the named measures along a new first axis. A step between frequencies is put at the upper one."""
    values = np.empty((len(names), *sums.terms.shape[1:]))
    for row, name in zip(values, names, strict=True):
        measure = MEASURES[name]
        first = int(measure.of_neighbours)
        row[:first], row[first:] = 0, measure.formula(sums)
        if measure.lag_only and not (has_lag := sums.has_lag).all():
            row[first:][~(has_lag[:-1] | has_lag[1:] if measure.of_neighbours else has_lag)] = measure.neutral
    return values


def pair_sums(spectra: FloatArray, pairs: IntArray, measures: Sequence[str]) -> PairSums:
    """Sum the terms that `measures` need over the last axis of (n_channels, n_cells, n_tapers, 2, n_observations).

    Each term has the shape (n_cells, n_pairs). A cell is whatever gets a value of its own: a bin, an epoch or a time
    point.
    """
    needs = {need for name in measures if (need := MEASURES[name].needs)}
    shape = spectra.shape[1], len(pairs)
    terms = np.zeros((len(TERMS), *shape)) if needs else np.empty((_N_BASIC_TERMS, *shape))
    power = _sums_over_pairs(np.ascontiguousarray(spectra), pairs, "signs" in needs, "phases" in needs, terms)
    if not np.isfinite(power):
        raise FloatingPointError("The spectra are not finite.")
    return PairSums(terms, spectra.shape[-1])


@kernel
def _sums_over_pairs(spectra: FloatArray, pairs: IntArray, signs: bool, phases: bool, out: FloatArray) -> float:
    """Fill `out` in the order of `TERMS`, and return the total power."""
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
            if phases and n_tapers == 1:  # Here |S| = |Za| |Zb|, which saves a root per pair.
                for i in range(n):
                    size = np.sqrt(z[0, 0, i] ** 2 + z[0, 1, i] ** 2)
                    inverse_size[channel, i] = 1 / size if size > 0 else 0.0

        for pair in range(len(pairs)):
            a, b = np.uint64(pairs[pair, 0]), np.uint64(pairs[pair, 1])
            sum_real = sum_imag = sum_abs = unit_real = unit_imag = 0.0
            if n_tapers == 1 and not signs and not phases:
                for i in range(n):
                    ar, ai = spectra[a, cell, 0, 0, i], spectra[a, cell, 0, 1, i]
                    br, bi = spectra[b, cell, 0, 0, i], spectra[b, cell, 0, 1, i]
                    lag = ai * br - ar * bi
                    sum_real += ar * br + ai * bi
                    sum_imag += lag
                    sum_abs += abs(lag)
            elif n_tapers == 1 and not signs:
                for i in range(n):
                    ar, ai = spectra[a, cell, 0, 0, i], spectra[a, cell, 0, 1, i]
                    br, bi = spectra[b, cell, 0, 0, i], spectra[b, cell, 0, 1, i]
                    lead, lag = ar * br + ai * bi, ai * br - ar * bi
                    scale = inverse_size[a, i] * inverse_size[b, i]
                    sum_real += lead
                    sum_imag += lag
                    sum_abs += abs(lag)
                    unit_real += lead * scale
                    unit_imag += lag * scale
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
                if n_tapers == 1 and signs:
                    for i in range(n):
                        scale = inverse_size[a, i] * inverse_size[b, i]
                        unit_real += real[i] * scale
                        unit_imag += imag[i] * scale
                elif n_tapers > 1:
                    for i in range(n):
                        size = np.sqrt(real[i] ** 2 + imag[i] ** 2)
                        scale = 1 / size if size > 0 else 0.0
                        unit_real += real[i] * scale
                        unit_imag += imag[i] * scale
                out[7, cell, pair], out[8, cell, pair] = unit_real, unit_imag
    return all_power
