"""References: re-referencing, bringing mixed references to one, and finding a reference that is stored as a channel."""

from collections.abc import Mapping, Sequence
from functools import lru_cache

import mne
import numpy as np

from fcml._support import BoolArray, FloatArray, listing
from fcml.channels import COMMON, EARS, LINKED, electrode_and_reference, is_derivation
from fcml.cleaning._bad_signal import FLAT, NEARLY_FLAT, Interpolator, failed_samples, matrix_of, thinned
from fcml.cleaning._layout import Layout
from fcml.cleaning._montage import Montage, declared_reference, main_reference, named_references, read_channels
from fcml.readers import Recording
from fcml.signal import blocks

_USUAL_REFERENCES = ("Cz", "FCz", "CPz", "Fz")
# As shares of the typical channel's size, these bound what all channels share, and the signal at a reference.
_LEAST_SHARED, _MOST_AT_USUAL, _MOST_ELSEWHERE = 0.3, 0.85, 0.6


def interpolate_and_reference(
    signal: FloatArray, layout: Layout, interpolator: Interpolator, bads: Sequence[str], reference: str
) -> FloatArray:
    """Replace `bads` and re-reference. This works in place, unless the reference changes the number of channels."""
    if not bads and reference == "recorded":
        return signal
    matrix = _reference_matrix(layout, reference, interpolator.montage)
    if bads:
        matrix = matrix @ interpolator.matrix(bads)
    out = signal if len(matrix) == len(signal) else np.empty((len(matrix), signal.shape[1]))
    for part in blocks(signal.shape[1], len(signal)):
        out[:, part] = matrix @ signal[:, part]
    return out


def _reference_matrix(layout: Layout, reference: str, montage: Montage) -> FloatArray:
    if reference == "laplacian":
        # A layout on the template stays there, whatever positions a new recording brings.
        has_own = layout.positions and montage.positions.keys() >= set(layout.channels)
        positions = montage.positions if has_own else layout.positions
        return _laplacian(tuple(layout.channels), tuple(tuple(positions[n]) for n in layout.channels if positions))
    one = dict(zip(layout.channels, np.eye(len(layout.channels)), strict=True))
    if reference == "bipolar":
        return np.array([one[n] if n in one else np.subtract(*(one[p] for p in n.split("-"))) for n in layout.outputs])
    electrodes = np.array([reference == "average" and not is_derivation(name) for name in layout.channels], float)
    return np.eye(len(electrodes)) - np.outer(electrodes, electrodes) / max(1, electrodes.sum())


@lru_cache(maxsize=16)
def _laplacian(names: tuple[str, ...], positions: tuple[tuple[float, ...], ...]) -> FloatArray:
    """Give MNE's current source density as a matrix, from volts to volts per square metre."""
    return matrix_of(mne.preprocessing.compute_current_source_density, names, positions)


def shifts_to_one_reference(
    recording: Recording, places: Mapping[str, int], stop: int, notes: list[str]
) -> tuple[dict[str, FloatArray], BoolArray]:
    """Find what to add to each channel, by its name, so that all are against one reference.

    For example, adding A2-A1 to F8-A2 gives F8-A1. The mask marks the samples at which such a linking channel fails.
    """
    named, unknown = named_references(recording, places), np.zeros(stop, bool)
    references, target = sorted(set(named.values())), main_reference(named)
    if len(references) < 2:
        return {}, unknown
    links = _links(recording, stop)
    points = sorted({*EARS, *references, *(end for ends in links for end in ends)})

    def potential(point: str) -> FloatArray:
        return np.mean([np.array(points) == each for each in LINKED.get(point, (point,))], axis=0)

    measured = np.array([potential(a) - potential(b) for a, b in links]).reshape(-1, len(points))
    shifts = {}
    for reference in (each for each in references if each != target):
        wanted = potential(reference) - potential(target)
        weights = wanted @ np.linalg.pinv(measured)
        if not np.allclose(weights @ measured, wanted):
            notes.append(
                f"The channels are against different references ({listing(references)}), and no working "
                "channel, such as A2-A1, links them. Connectivity between channels of different references is "
                "distorted, which re-referencing does not mend. Export the recording against one reference"
            )
            return {}, np.zeros(stop, bool)
        used = [(weight, *link) for weight, link in zip(weights, links.values(), strict=True) if abs(weight) > 1e-9]
        shifts[reference] = np.sum([weight * signal for weight, signal, _ in used], axis=0)
        unknown |= np.any([failed for _, _, failed in used], axis=0)
    notes.append(f"The channels were against different references ({listing(references)}), and are brought to {target}")
    return {name: shifts[each] for name, each in named.items() if each != target}, unknown


def _links(recording: Recording, stop: int) -> dict[tuple[str, str], tuple[FloatArray, BoolArray]]:
    """Read the working ear and mastoid channels. Give each one's signal and failed samples, keyed by its two ends."""
    links = {}
    for place, name in enumerate(recording.names):
        ends = electrode_and_reference(name)
        if ends[0] in EARS and name not in recording.bads:
            signal = read_channels(recording, [place], stop)[0]
            failed = np.any(list(failed_samples(signal, [(0, stop)], recording.sfreq).values()), axis=0)
            if failed.mean() < 0.5:
                links[ends] = np.where(failed, 0, signal), failed
            elif ends[1] == COMMON and not signal.any():  # This ear is the amplifier's reference.
                links[ends] = signal, np.zeros(stop, bool)
    # Two flat ears are unused inputs.
    return links if any(signal.any() for signal, _ in links.values()) else {}


def find_reference(
    recording: Recording, signal: FloatArray, faults: Mapping[str, str], interpolator: Interpolator, notes: list[str]
) -> str | None:
    """Find which channel in `faults`, if any, is flat because it is the reference rather than a dead electrode."""
    montage = interpolator.montage
    declared = declared_reference(recording, montage)
    if declared is not None and faults.get(declared) in (FLAT, NEARLY_FLAT):
        notes.append(f"{declared} is the recording reference, stored as a flat channel, and re-referencing restores it")
        return declared
    if recording.reference or main_reference(named_references(recording, montage.places)) != COMMON:
        return None
    flat = [name for name, fault in faults.items() if fault == FLAT and not is_derivation(name)]
    sizes = {name: _size_at(name, signal, list(faults), interpolator) for name in flat}
    likely = [name for name in flat if sizes[name] < (_MOST_AT_USUAL if name in _USUAL_REFERENCES else _MOST_ELSEWHERE)]
    if not likely:
        usual = [name for name in flat if name in _USUAL_REFERENCES]
        notes += [f"{name} is flat, and is taken for a dead electrode, not the reference" for name in usual]
        return None
    guess = min(likely, key=sizes.__getitem__)
    notes.append(
        f"{guess} is flat and the signal fades towards it, so it is taken for the recording reference, which "
        "re-referencing restores. If it is a dead electrode, mark it bad"
    )
    return guess


def _size_at(name: str, signal: FloatArray, bads: Sequence[str], interpolator: Interpolator) -> float:
    """Measure the signal that the other channels predict at an electrode, as a share of their own size.

    That is small at the reference. It can also be small under an average reference, but there the channels share
    nothing, whereas a reference's own signal is in them all. It is infinite where the electrode cannot be the
    reference.
    """
    if not interpolator.can_replace(bads):
        return np.inf
    some = thinned(signal)
    some = some - np.median(some, axis=1, keepdims=True)
    good = some[[each not in bads for each in interpolator.channels]]
    typical = np.median(np.abs(good))
    if np.median(np.abs(good.mean(axis=0))) <= _LEAST_SHARED * typical:
        return np.inf
    return float(np.median(np.abs(interpolator.matrix(bads)[interpolator.channels.index(name)] @ some)) / typical)
