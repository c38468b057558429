"""Filters along the last axis: recursive ones, which run forwards and then backwards, and that for resampling."""

from collections.abc import Iterable, Iterator
from functools import lru_cache

import numpy as np

from fcml._support import ComplexArray, FloatArray, IntArray
from fcml.signal._compile import kernel
from fcml.signal._faults import is_constant

_ORDER, _EDGE_ORDER = 3, 4
_SIDE_BY_SIDE = 32
_VECTOR = 4
# These are the choices of resample_poly.
_SINC_LOBES, _KAISER_BETA = 10, 5.0
# sosfiltfilt pads each end by this much.
_SHORTEST = 3 * (2 * _ORDER + 1) + 1


def band_pass(signals: FloatArray, band: tuple[float, float], sfreq: float) -> FloatArray:
    """Keep one band, by a third-order Butterworth filter. A constant signal becomes exactly 0."""
    if signals.shape[-1] < _SHORTEST:
        raise ValueError(f"filtering needs {_SHORTEST} time points, got {signals.shape[-1]}: use longer epochs.")
    sections = _butterworth(*band, sfreq)
    if sections is None:
        filtered = signals.copy()
    else:  # The padding is SciPy's default, which is shorter for a filter with one edge.
        filtered = zero_phase(signals, sections, _SHORTEST - 1 if len(sections) == _ORDER else 3 * (_ORDER + 1))
    filtered[is_constant(signals)] = 0
    return filtered


def analytic_trials(trials: FloatArray, bands: Iterable[tuple[float, float]], sfreq: float) -> Iterator[ComplexArray]:
    """Yield the trials' analytic signal in each band, after the filter of `band_pass`. A constant trial gives 0.

    A trial can be shorter than a slow band's filter. So it is continued by its mirror images without end, which makes
    it periodic, and is filtered in the frequency domain.
    """
    from scipy.fft import ifft, rfft, rfftfreq
    from scipy.signal import sosfreqz

    n_times = trials.shape[-1]
    spectrum = rfft(np.concatenate([trials, trials[..., ::-1]], axis=-1))
    spectrum[..., 0] = spectrum[is_constant(trials)] = 0
    freqs = rfftfreq(2 * n_times, 1 / sfreq)
    for band in bands:
        sections = _butterworth(*band, sfreq)
        gain = 1.0 if sections is None else np.abs(sosfreqz(sections, freqs, fs=sfreq)[1]) ** 2
        yield ifft(spectrum * (2 * gain), 2 * n_times)[..., :n_times]


@lru_cache(maxsize=128)
def _butterworth(low: float, high: float, sfreq: float) -> FloatArray | None:
    from scipy.signal import butter

    # A band that reaches 0 or Nyquist has no edge there.
    if low > 0 and high < sfreq / 2:
        return butter(_ORDER, (low, high), "bandpass", fs=sfreq, output="sos")
    if low > 0:
        return butter(_ORDER, low, "highpass", fs=sfreq, output="sos")
    return butter(_ORDER, high, "lowpass", fs=sfreq, output="sos") if high < sfreq / 2 else None


def edge_filter(kind: str, at: float, sfreq: float) -> FloatArray:
    """Design a fourth-order Butterworth "highpass" or "lowpass", with the sections that SciPy's `butter` gives.

    Every command cleans recordings, and importing `scipy.signal` for this would take longer than cleaning several.
    """
    circle = -np.exp(1j * np.pi * np.arange(1 - _EDGE_ORDER, _EDGE_ORDER, 2) / (2 * _EDGE_ORDER))
    edge = np.tan(np.pi * (at / sfreq))
    if kind == "lowpass":
        analogue, gain, middle = edge * circle, edge**_EDGE_ORDER, 2
    else:
        analogue, gain, middle = edge / circle, 1.0, -2
    # The bilinear transform gives the poles. Each section takes a conjugate pair, and the most resonant comes last.
    poles = ((1 + analogue) / (1 - analogue))[_EDGE_ORDER // 2 :]
    sections = np.array([[1, middle, 1, 1, -2 * pole.real, pole.real**2 + pole.imag**2] for pole in poles])
    sections[0, :3] *= gain * (1 / np.prod(1 - analogue)).real
    return sections


def notch_filter(at: float, width: float, sfreq: float) -> FloatArray:
    """Design the one section of SciPy's `iirnotch`, which halves the power at two frequencies `width` apart."""
    gain, turn = 1 / (1 + np.tan(np.pi * width / sfreq)), -2 * np.cos(2 * np.pi * at / sfreq)
    return np.array([[gain, gain * turn, gain, 1, gain * turn, 2 * gain - 1]])


def zero_phase(signals: FloatArray, sections: FloatArray, pad: int, mirror: bool = False) -> FloatArray:
    """Filter as SciPy's `sosfiltfilt` does, padding by point reflection or, with `mirror`, evenly.

    Each step of a recursive filter waits for the last, so SciPy's one signal at a time leaves the processor mostly
    idle. This runs several side by side.
    """
    rows = np.array(signals, dtype=float, order="C").reshape(-1, signals.shape[-1])
    _zero_phase_filter(rows, sections, pad, mirror)
    return rows.reshape(signals.shape)


@kernel
def _zero_phase_filter(rows: FloatArray, sections: FloatArray, pad: int, mirror: bool) -> None:
    n_rows, n = rows.shape
    width = min(n_rows, _SIDE_BY_SIDE)
    x, state = np.zeros((n + 2 * pad, width)), np.empty((len(sections), 2, width))
    for first in range(0, n_rows, width):
        count = min(width, n_rows - first)
        for t in range(n):
            for k in range(count):
                x[np.uint64(pad + t), k] = rows[np.uint64(first + k), t]
        for t in range(1, pad + 1):
            for k in range(count):
                left, right = x[pad + t, k], x[pad + n - 1 - t, k]
                x[pad - t, k] = left if mirror else 2 * x[pad, k] - left
                x[pad + n - 1 + t, k] = right if mirror else 2 * x[pad + n - 1, k] - right
        for backwards in range(2):
            # Start each section as if its first input had always been there.
            level = x[len(x) - 1 if backwards else 0].copy()
            for s in range(len(sections)):
                b0, b1, b2, _, a1, a2 = sections[s]
                gain = (b0 + b1 + b2) / (1 + a1 + a2)
                for k in range(width):
                    state[s, 0, k], state[s, 1, k] = (gain - b0) * level[k], (b2 - a2 * gain) * level[k]
                    level[k] *= gain
            for step in range(len(x)):
                now = np.uint64(len(x) - 1 - step if backwards else step)
                for s in range(len(sections)):
                    b0, b1, b2 = sections[s, 0], sections[s, 1], sections[s, 2]
                    a1, a2 = sections[s, 4], sections[s, 5]
                    for k in range(width):
                        given = x[now, k]
                        result = b0 * given + state[s, 0, k]
                        state[s, 0, k] = b1 * given - a1 * result + state[s, 1, k]
                        state[s, 1, k] = b2 * given - a2 * result
                        x[now, k] = result
        for t in range(n):
            for k in range(count):
                rows[np.uint64(first + k), t] = x[np.uint64(pad + t), k]


def resample(rows: FloatArray, up: int, down: int) -> FloatArray:
    """Change the rate by `up / down`, in lowest terms, as SciPy's `resample_poly` does with `padtype="edge"`.

    Each row's mean is set aside meanwhile, since the filter's ripple would turn an offset into a tone.
    """
    out = np.empty((len(rows), -(-rows.shape[1] * up // down)))
    _resampling(np.ascontiguousarray(rows), rows.mean(axis=1), *_polyphase(up, down), down, out)
    return out


@lru_cache(maxsize=16)
def _polyphase(up: int, down: int) -> tuple[FloatArray, IntArray]:
    """Design the low-pass filter. For each of `up` outputs in a row, give its weights and the first input they meet."""
    widest = max(up, down)
    reach = _SINC_LOBES * widest
    taps = np.sinc(np.arange(-reach, reach + 1) / widest) * np.kaiser(2 * reach + 1, _KAISER_BETA)
    taps *= up / taps.sum()
    centres = np.arange(up) * down
    firsts = -((reach - centres) // up)
    # The weights are filled up with zeros to whole vectors.
    n_weights = -(-(2 * reach // up + 1) // _VECTOR) * _VECTOR
    places = (firsts[:, None] + np.arange(n_weights)) * up - centres[:, None] + reach
    return np.append(taps, 0)[np.minimum(places, len(taps))], firsts


@kernel
def _resampling(
    rows: FloatArray, levels: FloatArray, weights: FloatArray, firsts: IntArray, down: int, out: FloatArray
) -> None:
    up, n_weights = weights.shape
    n, n_out = rows.shape[1], out.shape[1]
    x = np.empty(n + 2 * n_weights)
    for row in range(len(rows)):
        level = levels[row]
        for t in range(n):
            x[np.uint64(n_weights + t)] = rows[row, t] - level
        for t in range(n_weights):
            x[t], x[n_weights + n + t] = rows[row, 0] - level, rows[row, n - 1] - level
        phase, offset = 0, n_weights
        for t in range(n_out):
            first, total = np.uint64(offset + firsts[phase]), 0.0
            for k in range(np.uint64(n_weights)):
                total += weights[np.uint64(phase), k] * x[first + k]
            out[row, t] = total + level
            phase += 1
            if phase == up:
                phase, offset = 0, offset + down
