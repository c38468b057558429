"""Bad signal: finding the channels and stretches that fail, and interpolating channels from their neighbours.

A channel may be bad throughout, or only for a while, which is called a dropout.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import mne
import numpy as np

from fcml._support import BoolArray, FloatArray, listing
from fcml.channels import has_position, head_centre, scalp_name, template_montage
from fcml.cleaning._montage import Montage
from fcml.signal import Span, true_runs

FLAT, NEARLY_FLAT = "flat", "nearly flat"
NOT_FINITE = "missing values"

# These multiples of the typical size are far outside what eyes, muscles or a near reference do to a working electrode.
_QUIET, _LOUD = 0.05, 10.0
# A channel is unrelated if its best correlation is under the first, while that of most is over the second.
_ISOLATED, _CONNECTED = 0.25, 0.7
_SAMPLES_JUDGED = 4096
_FEWEST_TO_JUDGE = 6
_FEWEST_TO_INTERPOLATE = 4

# A run of this many samples at a channel's extreme value may be clipping.
_RAIL_RUN = 3
# A channel is noisy once it is loud for this many windows on end. A blink or a movement is over sooner.
_LOUD_WINDOWS = 5
_SAMPLES_PER_WINDOW = 16
# A signal that holds still for this many seconds is not EEG.
_SHORTEST_PADDING = 0.2


def gaps(data: FloatArray) -> BoolArray:
    """Mark the samples that are missing in every channel."""
    missing = ~np.isfinite(data[0])
    missing[missing] = ~np.isfinite(data[:, missing]).any(axis=0)
    return missing


def padding(data: FloatArray, sfreq: float) -> BoolArray:
    """Mark the runs of samples over which no channel moves."""
    still = np.ones(data.shape[1] - 1, bool)
    for channel in data:
        still &= (channel[1:] == channel[:-1]) | np.isnan(channel[1:])
        if not still.any():
            break
    mask = np.zeros(data.shape[1], bool)
    for start, stop in true_runs(still):
        mask[start : stop + 1] |= stop - start >= _shortest_still(sfreq)
    return mask


def _shortest_still(sfreq: float) -> int:
    """Count the fewest equal samples in a row that cannot be EEG."""
    return max(8, math.ceil(_SHORTEST_PADDING * sfreq))


def failed_samples(channel: FloatArray, spans: Sequence[Span], sfreq: float) -> dict[str, BoolArray]:
    """Mark, for each kind of fault, the samples of one channel within `spans` that have it."""
    inside, flat, clipped = np.zeros((3, len(channel)), bool)
    for start, stop in spans:
        inside[start:stop] = True
    finite, least = np.isfinite(channel), _shortest_still(sfreq)
    values = channel[inside & finite]
    at_rail = (channel == values.max(initial=-np.inf)) | (channel == values.min(initial=np.inf))
    for start, stop in spans:
        same = (channel[start + 1 : stop] == channel[start : stop - 1]) & finite[start + 1 : stop]
        runs = np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2) + np.array([start, start + 1])
        lengths = runs[:, 1] - runs[:, 0]
        is_long = lengths >= min(least, stop - start)
        for first, last in runs[is_long]:
            flat[first:last] = True
        for first, last in runs[~is_long & (lengths >= _RAIL_RUN) & at_rail[runs[:, 0]]]:
            clipped[first:last] = True
    # A coarsely stored peak can repeat its value too, but not for long.
    return {NOT_FINITE: inside & ~finite, FLAT: flat, "clipped": clipped & (clipped.sum() >= least)}


def suspect_channels(data: FloatArray, sfreq: float, shortest_span: int) -> BoolArray:
    """Screen quickly for the channels in which `failed_samples` may find something."""
    least = _shortest_still(sfreq)
    step = max(1, min(least, shortest_span) // 4)
    some = np.ascontiguousarray(data[:, ::step])
    same = some[:, 1:] == some[:, :-1]
    thrice = same[:, 2:] & same[:, 1:-1] & same[:, :-2]
    rows, starts = np.divmod(np.flatnonzero(thrice), max(1, thrice.shape[1]))
    # Coarsely stored values often repeat by chance, so the samples between are compared too.
    for offset in range(1, step):
        still = data[rows, starts * step + offset] == some[rows, starts]
        rows, starts = rows[still], starts[still]
    high, low = data.max(axis=1, keepdims=True), data.min(axis=1, keepdims=True)
    found = ~(np.isfinite(high) & np.isfinite(low))[:, 0]
    found[rows] = True
    # Thinning leaves at least a fifth of any run at the rail.
    sparse = np.ascontiguousarray(data[:, ::_RAIL_RUN])
    return found | [5 * np.count_nonzero(at_rail) >= least for at_rail in (sparse == high) | (sparse == low)]


def outlying_channels(signal: FloatArray, rows: Sequence[int]) -> dict[int, str]:
    """Find those of `rows` that are far quieter or louder than the rest, or unrelated where the rest are related."""
    if len(rows) < _FEWEST_TO_JUDGE:
        return {}
    some = thinned(signal)[list(rows)]
    some = some - some.mean(axis=1, keepdims=True)
    # NumPy sorts several times as fast as it finds a median.
    size = np.sort(np.abs(some))[:, [(some.shape[1] - 1) // 2, some.shape[1] // 2]].mean(axis=1)
    relative = size / (np.median(size) or 1.0)
    # Values are clipped, so that one large artefact does not decide a correlation.
    some = np.clip(some, -6 * size[:, None], 6 * size[:, None])
    norms = np.linalg.norm(some, axis=1, keepdims=True)
    some /= np.where(norms > 0, norms, 1)
    closest = np.abs(some @ some.T - np.eye(len(rows))).max(axis=1)
    isolated = (closest < _ISOLATED) & (np.median(closest) > _CONNECTED)
    faults = {"unrelated to its neighbours": isolated, "noisy": relative > _LOUD, NEARLY_FLAT: relative < _QUIET}
    return {rows[int(index)]: fault for fault, found in faults.items() for index in np.flatnonzero(found)}


def thinned(signal: FloatArray) -> FloatArray:
    """View a few thousand evenly spaced samples, which are enough to judge a channel by."""
    return signal[:, :: max(1, signal.shape[1] // _SAMPLES_JUDGED)]


def outlying_stretches(
    signal: FloatArray, rows: Sequence[int], window: int, are_trials: bool
) -> dict[int, dict[str, BoolArray]]:
    """Mark the samples at which one of `rows` is far quieter or louder than the rest for several windows on end."""
    n_windows = signal.shape[1] // window
    if len(rows) < _FEWEST_TO_JUDGE or not n_windows:
        return {}
    windows = signal[:, : n_windows * window].reshape(len(signal), n_windows, window)
    some = windows[..., :: max(1, window // _SAMPLES_PER_WINDOW)][list(rows)]
    some -= some.mean(axis=2, keepdims=True)
    sizes = np.sqrt(np.einsum("cwt,cwt->cw", some, some))
    typical = np.median(sizes, axis=0)
    # A fault begins and ends somewhere within the windows beside those that show it.
    margin = 0 if are_trials else 1
    faults = [(NEARLY_FLAT, sizes < _QUIET * typical, 1 + margin), ("noisy", sizes > _LOUD * typical, _LOUD_WINDOWS)]
    found: dict[int, dict[str, BoolArray]] = {}
    for fault, shown, fewest in faults:
        # An artefact that is large in most channels does not make the others quiet.
        if fault == NEARLY_FLAT and shown.any():
            shown &= sizes < 4 * _QUIET * np.median(typical)
        for index in np.flatnonzero(shown.sum(axis=1) >= fewest):
            for start, stop in (run for run in true_runs(shown[index]) if run[1] - run[0] >= fewest):
                mask = found.setdefault(rows[int(index)], {}).setdefault(fault, np.zeros(signal.shape[1], bool))
                mask[max(0, start - margin) * window : (stop + margin) * window] = True
    return found


class Interpolator:
    """This interpolates by spherical splines: on the template for standard names, else on the file's positions."""

    def __init__(self, channels: Sequence[str], montage: Montage) -> None:
        self.channels, self.montage = list(channels), montage

    @cached_property
    def _placed(self) -> list[str]:
        if self.montage.on_template and all(map(scalp_name, self.channels)):
            return [name for name in self.channels if has_position(name)]
        return [name for name in self.channels if name in self.montage.positions]

    def can_replace(self, bads: Sequence[str]) -> bool:
        return set(bads) <= set(self._placed) and len(self._placed) - len(bads) >= _FEWEST_TO_INTERPOLATE

    def matrix(self, bads: Sequence[str]) -> FloatArray:
        """Make the matrix that replaces `bads` and keeps the other channels."""
        if not self.can_replace(bads):
            raise ValueError(
                f"{listing(bads)} cannot be interpolated, which takes a standard position or one in the file, and "
                f"{_FEWEST_TO_INTERPOLATE} good electrodes. Leave it out with --set clean.drop={','.join(bads)}."
            )
        own = tuple(tuple(self.montage.positions[name]) for name in self._placed if self.montage.positions)
        matrix, places = np.eye(len(self.channels)), [self.channels.index(name) for name in self._placed]
        matrix[np.ix_(places, places)] = _splines(tuple(self._placed), tuple(sorted(bads)), own)
        return matrix


@lru_cache(maxsize=64)
def _splines(names: tuple[str, ...], bads: tuple[str, ...], positions: tuple[tuple[float, ...], ...]) -> FloatArray:
    origin = head_centre(np.array(positions)) if positions else np.array([0.0, 0.0, 0.04])

    def interpolate(raw: mne.io.RawArray) -> mne.io.RawArray:
        raw.info["bads"] = list(bads)
        return raw.interpolate_bads(origin=tuple(origin))

    return matrix_of(interpolate, names, positions)


def matrix_of(
    step: Callable[[mne.io.RawArray], mne.io.RawArray], names: Sequence[str], positions: Sequence[Sequence[float]]
) -> FloatArray:
    """Find the matrix of a linear step of MNE from an identity. Without `positions`, the template's are used."""
    own = dict(zip(names, np.array(positions), strict=False))
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        montage = mne.channels.make_dig_montage(own, coord_frame="head") if own else template_montage()
        identity = mne.io.RawArray(np.eye(len(names)), mne.create_info(list(names), 100.0, "eeg"))
        return step(identity.set_montage(montage)).get_data()
