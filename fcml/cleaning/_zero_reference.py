"""Telling the recording reference, stored as a flat channel, from a dead electrode."""

from collections.abc import Mapping, Sequence

import numpy as np

from fcml._support import FloatArray
from fcml.channels import COMMON, channel_key, is_derivation, is_reference_name
from fcml.cleaning._montage import Montage, main_reference, named_references
from fcml.cleaning._spatial import FLAT, NEARLY_FLAT, Interpolator
from fcml.readers import Recording

_USUAL = ("Cz", "FCz", "CPz", "Fz")
# EGI numbers the vertex after the last electrode of a net.
_NET_SIZES = (32, 64, 128, 256)
_SAMPLES_JUDGED = 4096
# As shares of the typical channel's size.
_LEAST_SHARED, _MOST_AT_USUAL, _MOST_ELSEWHERE = 0.3, 0.85, 0.6


def declared_reference(recording: Recording, montage: Montage) -> str | None:
    """The channel that the file states to be the reference, or whose name says so."""
    names = list(montage.places)
    stated = [name for name in names if recording.reference and channel_key(name) == channel_key(recording.reference)]
    named = [name for name in names if is_reference_name(name)]
    if "E1" in names:
        vertex = [f"E{size + 1}" for size in _NET_SIZES if f"E{size + 2}" not in names]
        named += [name for name in ("Cz", *vertex) if name in names]
    return next(iter(stated + named), None)


def find_reference(
    recording: Recording,
    montage: Montage,
    signal: FloatArray,
    faults: Mapping[str, str],
    interpolator: Interpolator,
    notes: list[str],
) -> str | None:
    """Which of the channels in `faults`, if any, is flat because it is the reference."""
    declared = declared_reference(recording, montage)
    if declared is not None and faults.get(declared) in (FLAT, NEARLY_FLAT):
        notes.append(f"{declared} is the recording reference, stored as a flat channel, and re-referencing restores it")
        return declared
    if recording.reference or main_reference(named_references(recording, montage.places)) != COMMON:
        return None
    flat = [name for name, fault in faults.items() if fault == FLAT and not is_derivation(name)]
    sizes = {name: _size_at(name, signal, list(faults), interpolator) for name in flat}
    likely = [name for name in flat if sizes[name] < (_MOST_AT_USUAL if name in _USUAL else _MOST_ELSEWHERE)]
    if not likely:
        notes += [
            f"{name} is flat, and is taken for a dead electrode, not the reference" for name in flat if name in _USUAL
        ]
        return None
    guess = min(likely, key=sizes.__getitem__)
    notes.append(
        f"{guess} is flat and the signal fades towards it, so it is taken for the recording reference, which "
        "re-referencing restores. If it is a dead electrode, mark it bad"
    )
    return guess


def _size_at(name: str, signal: FloatArray, bads: Sequence[str], interpolator: Interpolator) -> float:
    """The size of the signal that the others predict at an electrode, as a share of their own.

    That is small at the reference. It can also be small under an average reference, but there the channels share
    nothing, whereas a reference's own signal is in them all. Infinite where the electrode cannot be the reference.
    """
    if not interpolator.can_replace(bads):
        return np.inf
    some = signal[:, :: max(1, signal.shape[1] // _SAMPLES_JUDGED)]
    some = some - np.median(some, axis=1, keepdims=True)
    good = some[[each not in bads for each in interpolator.channels]]
    typical = np.median(np.abs(good))
    if np.median(np.abs(good.mean(axis=0))) <= _LEAST_SHARED * typical:
        return np.inf
    return float(np.median(np.abs(interpolator.matrix(bads)[interpolator.channels.index(name)] @ some)) / typical)
