"""Cleaning across channels: finding bad ones, interpolating them, and the reference."""

from collections.abc import Sequence
from functools import lru_cache

import mne
import numpy as np

from fcml._support import FloatArray, listing
from fcml.channels import has_position, is_derivation, scalp_name, template_montage
from fcml.cleaning._layout import Layout
from fcml.signal import blocks

FLAT, NEARLY_FLAT = "flat", "nearly flat"
# Far outside what eyes, muscles or a near reference do to a working electrode.
_QUIET, _LOUD = 0.05, 10.0
_ISOLATED, _CONNECTED = 0.25, 0.7
_SAMPLES_JUDGED = 4096
_FEWEST_TO_JUDGE = 6
_FEWEST_TO_INTERPOLATE = 4


def outlying_channels(signal: FloatArray, rows: Sequence[int]) -> dict[int, str]:
    """Among `rows`: those far quieter or louder than the rest, or unrelated to all where the rest are related."""
    if len(rows) < _FEWEST_TO_JUDGE:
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
    faults = {"unrelated to its neighbours": isolated, "noisy": relative > _LOUD, NEARLY_FLAT: relative < _QUIET}
    return {rows[int(index)]: fault for fault, found in faults.items() for index in np.flatnonzero(found)}


@lru_cache(maxsize=64)
def _interpolation(channels: tuple[str, ...], bads: tuple[str, ...]) -> FloatArray:
    """The matrix that replaces `bads` by MNE's spherical splines, found by interpolating an identity."""
    # On a numbered cap, C3 is a socket and not the 10-20 position.
    placed = [name for name in channels if has_position(name)] if all(map(scalp_name, channels)) else []
    if not set(bads) <= set(placed) or len(placed) - len(bads) < _FEWEST_TO_INTERPOLATE:
        raise ValueError(
            f"{listing(bads)} cannot be interpolated, which takes a standard position and {_FEWEST_TO_INTERPOLATE} "
            f"good electrodes. Leave it out with --set clean.drop={','.join(bads)}."
        )
    with mne.use_log_level("error"):
        identity = mne.io.RawArray(np.eye(len(placed)), mne.create_info(placed, 100.0, "eeg"))
        identity.set_montage(template_montage())
        identity.info["bads"] = list(bads)
        identity.interpolate_bads(origin=(0.0, 0.0, 0.04))
    matrix, places = np.eye(len(channels)), [channels.index(name) for name in placed]
    matrix[np.ix_(places, places)] = identity.get_data()
    return matrix


def _reference(layout: Layout, reference: str) -> FloatArray:
    one = dict(zip(layout.channels, np.eye(len(layout.channels)), strict=True))
    if reference == "bipolar":
        return np.array([one[n] if n in one else np.subtract(*(one[p] for p in n.split("-"))) for n in layout.outputs])
    electrodes = np.array([reference == "average" and not is_derivation(name) for name in layout.channels], float)
    return np.eye(len(electrodes)) - np.outer(electrodes, electrodes) / max(1, electrodes.sum())


def interpolate_and_reference(signal: FloatArray, layout: Layout, bads: Sequence[str], reference: str) -> FloatArray:
    """In place, unless the reference changes the number of channels."""
    if not bads and reference == "recorded":
        return signal
    matrix = _reference(layout, reference)
    if bads:
        matrix = matrix @ _interpolation(tuple(layout.channels), tuple(bads))
    out = signal if len(matrix) == len(signal) else np.empty((len(matrix), signal.shape[1]))
    for part in blocks(signal.shape[1], len(signal)):
        out[:, part] = matrix @ signal[:, part]
    return out
