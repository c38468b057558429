"""Band-passed analytic signals."""

from functools import lru_cache

import numpy as np

from fcml._support.types import ComplexArray, FloatArray
from fcml.signal._quality import is_constant

_ORDER = 3
# sosfiltfilt pads each end by this much.
_SHORTEST = 3 * (2 * _ORDER + 1) + 1


@lru_cache(maxsize=128)
def _butterworth(low: float, high: float, sfreq: float) -> FloatArray | None:
    from scipy.signal import butter

    # A band that reaches 0 or Nyquist has no edge there.
    if low > 0 and high < sfreq / 2:
        return butter(_ORDER, (low, high), "bandpass", fs=sfreq, output="sos")
    if low > 0:
        return butter(_ORDER, low, "highpass", fs=sfreq, output="sos")
    return butter(_ORDER, high, "lowpass", fs=sfreq, output="sos") if high < sfreq / 2 else None


def band_pass(signals: FloatArray, band: tuple[float, float], sfreq: float) -> FloatArray:
    """A third-order Butterworth filter, forwards and backwards along the last axis."""
    from scipy.signal import sosfiltfilt

    if signals.shape[-1] < _SHORTEST:
        raise ValueError(
            f"filtering needs {_SHORTEST} time points, got {signals.shape[-1]}: use longer epochs."
        )
    sections = _butterworth(*band, sfreq)
    filtered = signals.copy() if sections is None else sosfiltfilt(sections, signals)
    filtered[is_constant(signals)] = 0
    return filtered


def quadrature(signals: FloatArray) -> FloatArray:
    """The imaginary part of `scipy.signal.hilbert`, by real transforms at half the cost."""
    from scipy.fft import irfft, rfft

    spectrum = rfft(signals)
    spectrum *= -1j
    return irfft(spectrum, signals.shape[-1], overwrite_x=True)


def analytic(signals: FloatArray, band: tuple[float, float], sfreq: float) -> ComplexArray:
    result = np.empty(signals.shape, complex)
    result.real = band_pass(signals, band, sfreq)
    result.imag = quadrature(result.real)
    return result
