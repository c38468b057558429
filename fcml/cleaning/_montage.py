"""One file's channels: which are EEG, their standard names and stated references, and how they are read."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fcml._support import BoolArray, FloatArray, listing
from fcml.channels import (
    COMMON,
    EARS,
    cap_electrodes,
    channel_key,
    could_be_eeg,
    electrode_and_reference,
    is_derivation,
    is_reference_name,
    scalp_name,
    sockets,
)
from fcml.cleaning._cleaning_settings import CleanSettings
from fcml.readers import Recording
from fcml.signal import BLOCK_VALUES, blocks

_READ_BUDGET = 32 * BLOCK_VALUES

# EGI numbers the vertex after the last electrode of a net.
_NET_SIZES = (32, 64, 128, 256)


@dataclass(frozen=True)
class Montage:
    """A montage holds the channels to use. `places` gives the index of each in the file, by its standard name.

    `copies` has the number and place of each copy of a repeated channel. `positions` are the file's own, and are
    given only where the channels have no place on the template head.
    """

    places: dict[str, int]
    copies: dict[str, dict[int, int]]
    left_out: list[str]
    on_template: bool
    positions: dict[str, list[float]]


def montage_of(recording: Recording, clean: CleanSettings) -> Montage:
    dropped = {channel_key(name) for name in clean.drop}
    labels, places, copies = list(recording.names), {}, {}
    for name, found in _eeg_channels(recording, clean).items():
        if channel_key(name) in dropped:
            continue
        kept = dict(enumerate(found, 1))
        if len(found) > 1:
            for number, place in enumerate(found, 1):
                labels[place] = f"{name}#{number}"
            kept = {number: place for number, place in kept.items() if channel_key(labels[place]) not in dropped}
        if kept:
            places[name] = min(kept.values())
        if len(kept) > 1:
            copies[name] = kept
    if not places:
        raise ValueError("clean.drop leaves it no channel.")
    used = set(places.values())
    left_out = [label for place, label in enumerate(labels) if place not in used]
    own = {name: recording.names[place] for name, place in places.items()}
    on_template = all(map(scalp_name, places)) and sockets(recording.names).isdisjoint(own.values())
    known = {} if on_template else recording.positions
    positions = {name: [float(value) for value in known[label]] for name, label in own.items() if label in known}
    return Montage(places, copies, left_out, on_template, positions)


def _eeg_channels(recording: Recording, clean: CleanSettings) -> dict[str, list[int]]:
    """List the places of each EEG channel in the file, by its name. A repeated channel has several."""
    names = recording.names
    typed = {index: name for index, name in enumerate(names) if recording.kinds[index] == "eeg"}
    if clean.keep and clean.keep != ("all",):
        kept = {channel_key(name) for name in clean.keep}
        found = [(scalp_name(n) or n, i) for i, n in enumerate(names) if channel_key(n) in kept]
    elif cap := set(cap_electrodes(list(typed.values()), recording.positions)):
        found = [(n.strip(), i) for i, n in typed.items() if n in cap or (clean.keep and could_be_eeg(n))]
    elif clean.keep:
        found = [(scalp_name(name) or name, index) for index, name in typed.items() if could_be_eeg(name)]
    else:
        found = [(standard, index) for index, name in typed.items() if (standard := scalp_name(name))]
    if not found:
        raise ValueError(
            f"it has no scalp channels that fcml knows, only {listing(names)}. If these are EEG, name them with "
            "--channels Fp1,Fp2,... or take them as they are with --set clean.keep=all."
        )
    channels = defaultdict(list)
    for name, index in found:
        channels[name].append(index)
    return channels


def check_copies(recording: Recording, montage: Montage, names: Sequence[str], notes: list[str]) -> None:
    """Refuse a channel that the file repeats with different samples."""
    for name in (name for name in names if name in montage.copies):
        (first, place), *others = montage.copies[name].items()
        kept = read_channels(recording, [place], recording.n_times)
        for number, other in others:
            if not np.array_equal(kept, read_channels(recording, [other], recording.n_times), equal_nan=True):
                raise ValueError(
                    f"two of its channels ({recording.names[place]} and {recording.names[other]}) are both {name}, "
                    f"and their samples differ. Keep the earlier with --set clean.drop={name}#{number}, the later "
                    f"with clean.drop={name}#{first}, or neither with clean.drop={name}."
                )
        notes.append(f"{name} is repeated with the same samples, and is used once")


def named_references(recording: Recording, places: Mapping[str, int]) -> dict[str, str]:
    """Give each electrode's reference, as its name in the file states it."""
    electrodes = [name for name in places if scalp_name(name) and not is_derivation(name)]
    named = {name: electrode_and_reference(recording.names[places[name]])[1] for name in electrodes}
    if "RE" in named.values():  # Beside the right ear, LE is the left one.
        return {name: {"RE": "A2", "linked ears": "A1"}.get(each, each) for name, each in named.items()}
    return named


def main_reference(named: Mapping[str, str]) -> str:
    """Choose the commonest reference or, where all are ears, the left one, which is the same for everyone."""
    counts = Counter(sorted(named.values())) or Counter([COMMON])
    return min(counts) if set(counts) <= set(EARS) else counts.most_common(1)[0][0]


def declared_reference(recording: Recording, montage: Montage) -> str | None:
    """Find the channel that the file states to be the reference, or whose name says so."""
    names = list(montage.places)
    stated = [name for name in names if recording.reference and channel_key(name) == channel_key(recording.reference)]
    named = [name for name in names if is_reference_name(name)]
    if "E1" in names:
        vertex = [f"E{size + 1}" for size in _NET_SIZES if f"E{size + 2}" not in names]
        named += [name for name in ("Cz", *vertex) if name in names]
    return next(iter(stated + named), None)


class Reader:
    """This reads channels a few at a time, so that a long recording is never in memory at its own rate."""

    def __init__(self, recording: Recording, places: list[int], chosen: BoolArray) -> None:
        self.recording, self._places = recording, places
        self.chosen = chosen[: len(chosen) - int(np.argmax(chosen[::-1]))]
        self.parts = list(blocks(len(places), len(self.chosen), _READ_BUDGET))
        self._first: FloatArray | None = None

    def peek(self) -> FloatArray:
        """Read the first part ahead of time. It is kept for the next `read`, which must be of that part."""
        self._first = self.read(self.parts[0])
        return self._first

    def read(self, part: slice) -> FloatArray:
        first, self._first = self._first, None
        return read_channels(self.recording, self._places[part], len(self.chosen)) if first is None else first


def read_channels(recording: Recording, places: Sequence[int], stop: int) -> FloatArray:
    try:
        return recording.read(places, stop)
    except ValueError:
        raise
    except Exception as error:  # Readers raise many kinds, and not only on a damaged file.
        raise ValueError(f"its signal cannot be read ({type(error).__name__}: {error}).") from error
