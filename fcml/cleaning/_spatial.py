"""Cleaning across channels: finding bad ones, interpolating them, and the reference."""

import warnings
from collections.abc import Sequence
from functools import cached_property, lru_cache

import mne
import numpy as np

from fcml._support import FloatArray, listing
from fcml.channels import has_position, head_centre, is_derivation, scalp_name
from fcml.cleaning._laplacian import identity_recording, laplacian_matrix
from fcml.cleaning._layout import Layout
from fcml.cleaning._montage import Montage
from fcml.signal import blocks

FLAT, NEARLY_FLAT = "flat", "nearly flat"
# Far outside what eyes, muscles or a near reference do to a working electrode.
QUIET, LOUD = 0.05, 10.0
_ISOLATED, _CONNECTED = 0.25, 0.7
_SAMPLES_JUDGED = 4096
FEWEST_TO_JUDGE = 6
_FEWEST_TO_INTERPOLATE = 4


def outlying_channels(signal: FloatArray, rows: Sequence[int]) -> dict[int, str]:
    """Among `rows`: those far quieter or louder than the rest, or unrelated to all where the rest are related."""
    if len(rows) < FEWEST_TO_JUDGE:
        return {}
    some = signal[:, :: max(1, signal.shape[1] // _SAMPLES_JUDGED)][list(rows)]
    some = some - some.mean(axis=1, keepdims=True)
    size = np.median(np.abs(some), axis=1)
    relative = size / (np.median(size) or 1.0)
    # Clipped, so that one large artefact does not decide a correlation.
    some = np.clip(some, -6 * size[:, None], 6 * size[:, None])
    norms = np.linalg.norm(some, axis=1, keepdims=True)
    some /= np.where(norms > 0, norms, 1)
    closest = np.abs(some @ some.T - np.eye(len(rows))).max(axis=1)
    isolated = (closest < _ISOLATED) & (np.median(closest) > _CONNECTED)
    faults = {"unrelated to its neighbours": isolated, "noisy": relative > LOUD, NEARLY_FLAT: relative < QUIET}
    return {rows[int(index)]: fault for fault, found in faults.items() for index in np.flatnonzero(found)}


class Interpolator:
    """Spherical splines, on the template head for standard names and else on the file's own positions."""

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
        """The matrix that replaces `bads` and keeps the other channels."""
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
    """MNE's interpolation as a matrix, found by interpolating an identity. No `positions` means the template's."""
    origin = head_centre(np.array(positions)) if positions else np.array([0.0, 0.0, 0.04])
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        identity = identity_recording(names, positions)
        identity.info["bads"] = list(bads)
        identity.interpolate_bads(origin=tuple(origin))
    return identity.get_data()


def _reference(layout: Layout, reference: str, montage: Montage) -> FloatArray:
    if reference == "laplacian":
        # A layout on the template stays there, whatever positions a new recording brings.
        has_own = layout.positions and montage.positions.keys() >= set(layout.channels)
        return laplacian_matrix(layout.channels, montage.positions if has_own else layout.positions)
    one = dict(zip(layout.channels, np.eye(len(layout.channels)), strict=True))
    if reference == "bipolar":
        return np.array([one[n] if n in one else np.subtract(*(one[p] for p in n.split("-"))) for n in layout.outputs])
    electrodes = np.array([reference == "average" and not is_derivation(name) for name in layout.channels], float)
    return np.eye(len(electrodes)) - np.outer(electrodes, electrodes) / max(1, electrodes.sum())


def interpolate_and_reference(
    signal: FloatArray, layout: Layout, interpolator: Interpolator, bads: Sequence[str], reference: str
) -> FloatArray:
    """In place, unless the reference changes the number of channels."""
    if not bads and reference == "recorded":
        return signal
    matrix = _reference(layout, reference, interpolator.montage)
    if bads:
        matrix = matrix @ interpolator.matrix(bads)
    out = signal if len(matrix) == len(signal) else np.empty((len(matrix), signal.shape[1]))
    for part in blocks(signal.shape[1], len(signal)):
        out[:, part] = matrix @ signal[:, part]
    return out
