"""Zero-phase filters and resampling, each stretch by itself."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.signal import butter, iirnotch, resample_poly, tf2sos

from fcml._support import FloatArray
from fcml.cleaning._settings import CleanSettings
from fcml.cleaning._stretches import Span
from fcml.signal import blocks, zero_phase

_ORDER = 4
_NOTCH_WIDTH = 2.0


def describe_filters(clean: CleanSettings, nyquist: float, below: bool) -> list[str]:
    """Those below `nyquist`, or the rest."""
    edges = [("high-pass", clean.highpass), ("low-pass", clean.lowpass), *(("notch", at) for at in clean.notch)]
    return [f"{at:g} Hz {kind}" for kind, at in edges if at is not None and (at < nyquist) == below]


def shortest_stretch(clean: CleanSettings) -> float:
    """In seconds: one cycle at the high-pass edge."""
    return 1 / clean.highpass if clean.highpass else 0.0


@lru_cache(maxsize=16)
def _sections(clean: CleanSettings, sfreq: float) -> FloatArray | None:
    edges = {"highpass": clean.highpass, "lowpass": clean.lowpass}
    parts = [butter(_ORDER, at, kind, fs=sfreq, output="sos") for kind, at in edges.items() if at and at < sfreq / 2]
    parts += [tf2sos(*iirnotch(at, at / _NOTCH_WIDTH, fs=sfreq)) for at in clean.notch if at < sfreq / 2]
    return np.vstack(parts) if parts else None


def filter_into(
    out: FloatArray,
    data: FloatArray,
    spans: Sequence[Span],
    lengths: Sequence[int],
    rates: tuple[float, float],
    clean: CleanSettings,
) -> None:
    """Filter each span of `data`, take it from one rate to the other, and lay the results end to end in `out`."""
    ratio = Fraction(rates[1] / rates[0]).limit_denominator(10_000)
    sections = _sections(clean, rates[0])
    pad = round(rates[0] * max(1.0, 2 * shortest_stretch(clean)))
    offset = 0
    for (start, stop), length in zip(spans, lengths, strict=True):
        for rows in blocks(len(data), stop - start):
            stretch = data[rows, start:stop]
            if sections is not None:
                # Mirrored ends keep a stretch's level, where point reflection would add a step for the high-pass.
                stretch = zero_phase(stretch, sections, min(pad, stop - start - 1), mirror=True)
            if ratio != 1:
                level = stretch.mean(axis=1, keepdims=True)
                stretch = (
                    resample_poly(stretch - level, ratio.numerator, ratio.denominator, axis=1, padtype="edge") + level
                )
            # The ratio is rounded, which can leave a long stretch a sample short.
            kept = min(length, stretch.shape[1])
            out[rows, offset : offset + kept] = stretch[:, :kept]
            out[rows, offset + kept : offset + length] = stretch[:, -1:]
        offset += length
