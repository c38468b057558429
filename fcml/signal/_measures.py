"""The spectral connectivity measures. To add one, write its function here under `@_measure`."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fcml._support import FloatArray, check_names, suggestion
from fcml.signal._pair_sums import PairSums
from fcml.signal._spellings import AMBIGUOUS_MEASURES, MEASURE_SPELLINGS, plain_spelling

_Formula = Callable[[PairSums], FloatArray]


class Measure(NamedTuple):
    """A formula, and all that the rest of fcml needs to know of it."""

    formula: _Formula
    needs: str | None = None
    lag_only: bool = False
    # Swapping the channels mirrors the value about `neutral`, which is the value where neither leads.
    antisymmetric: bool = False
    neutral: float = 0.0
    # Read as who leads whom, and so never averaged over pairs that point anywhere.
    directed: bool = False
    # The formula gives each step between frequencies, along the first axis, and a band sums its steps.
    of_neighbours: bool = False


MEASURES: dict[str, Measure] = {}


def _measure(needs: str | None = None, **traits: Any) -> Callable[[_Formula], _Formula]:
    def register(formula: _Formula) -> _Formula:
        measure = Measure(formula, needs, **traits)
        MEASURES[formula.__name__] = measure._replace(antisymmetric=measure.antisymmetric or measure.directed)
        return formula

    return register


def safe_ratio(numerator: FloatArray, denominator: FloatArray) -> FloatArray:
    """0 where the denominator is not positive. No epsilon, so that the data's unit never matters."""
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


def _canonical(given: Any) -> str:
    plain = plain_spelling(given) if isinstance(given, str) else ""
    if plain in AMBIGUOUS_MEASURES:
        raise ValueError(f"The measure {given!r} could be {AMBIGUOUS_MEASURES[plain]}. Name one of the two.")
    for name in MEASURES:
        if plain in map(plain_spelling, (name, *MEASURE_SPELLINGS.get(name, ()))):
            return name
    raise ValueError(f"A measure cannot be {given!r}. {suggestion(given, MEASURES)}")


def check_measures(measures: Any) -> list[str]:
    """The canonical names of one measure or several, in any usual spelling."""
    return check_names("measures", measures, "measure", _canonical)


def needs_of(names: Sequence[str]) -> set[str]:
    return {need for name in names if (need := MEASURES[name].needs)}


def of_neighbours(names: Sequence[str]) -> list[str]:
    return [name for name in names if MEASURES[name].of_neighbours]


def finish(names: Sequence[str], sums: PairSums) -> FloatArray:
    """The measures, stacked along a new first axis. A step between frequencies is put at the upper one."""
    values = np.empty((len(names), *sums.terms.shape[1:]))
    for row, name in zip(values, names, strict=True):
        measure = MEASURES[name]
        first = int(measure.of_neighbours)
        row[:first], row[first:] = 0, measure.formula(sums)
        if measure.lag_only and not (has_lag := sums.has_lag).all():
            row[first:][~(has_lag[:-1] | has_lag[1:] if measure.of_neighbours else has_lag)] = measure.neutral
    return values
