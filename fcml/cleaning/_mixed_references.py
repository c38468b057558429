"""Bringing channels that were recorded against different references to one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fcml._support import BoolArray, FloatArray, listing
from fcml.channels import COMMON, EARS, LINKED, electrode_and_reference
from fcml.cleaning._dropouts import failed_samples
from fcml.cleaning._montage import main_reference, named_references
from fcml.cleaning._reading import read_channels
from fcml.readers import Recording


@dataclass(frozen=True)
class Shifts:
    """What to add to each channel, by its name, and the samples at which that is not known."""

    signals: dict[str, FloatArray]
    unknown: BoolArray


def shifts_to_one_reference(recording: Recording, places: Mapping[str, int], stop: int, notes: list[str]) -> Shifts:
    named, unknown = named_references(recording, places), np.zeros(stop, bool)
    references, target = sorted(set(named.values())), main_reference(named)
    if len(references) < 2:
        return Shifts({}, unknown)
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
            return Shifts({}, np.zeros(stop, bool))
        used = [(weight, *link) for weight, link in zip(weights, links.values(), strict=True) if abs(weight) > 1e-9]
        shifts[reference] = np.sum([weight * signal for weight, signal, _ in used], axis=0)
        unknown |= np.any([failed for _, _, failed in used], axis=0)
    notes.append(f"The channels were against different references ({listing(references)}), and are brought to {target}")
    return Shifts({name: shifts[each] for name, each in named.items() if each != target}, unknown)


def _links(recording: Recording, stop: int) -> dict[tuple[str, str], tuple[FloatArray, BoolArray]]:
    """The working channels of ears and mastoids, by their two ends: each one's signal, and where it fails."""
    links = {}
    for place, name in enumerate(recording.names):
        ends = electrode_and_reference(name)
        if ends[0] in EARS and name not in recording.bads:
            signal = read_channels(recording, [place], stop)[0]
            failed = np.any(list(failed_samples(signal, [(0, stop)], recording.sfreq).values()), axis=0)
            if failed.mean() < 0.5:
                links[ends] = np.where(failed, 0, signal), failed
            elif ends[1] == COMMON and not signal.any():  # this ear is the amplifier's reference
                links[ends] = signal, np.zeros(stop, bool)
    # Two flat ears are unused inputs.
    return links if any(signal.any() for signal, _ in links.values()) else {}
