"""Which of a file's channels are EEG, and under what standard names."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from fcml._support import listing
from fcml.channels import (
    COMMON,
    EARS,
    cap_electrodes,
    channel_key,
    could_be_eeg,
    electrode_and_reference,
    is_derivation,
    scalp_name,
    sockets,
)
from fcml.cleaning._settings import CleanSettings
from fcml.readers import Recording


@dataclass(frozen=True)
class Montage:
    """`places` gives each channel to use its place in the file.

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


def named_references(recording: Recording, places: Mapping[str, int]) -> dict[str, str]:
    """Each electrode's reference, as its name in the file gives it."""
    electrodes = [name for name in places if scalp_name(name) and not is_derivation(name)]
    named = {name: electrode_and_reference(recording.names[places[name]])[1] for name in electrodes}
    if "RE" in named.values():  # beside the right ear, LE is the left one
        return {name: {"RE": "A2", "linked ears": "A1"}.get(each, each) for name, each in named.items()}
    return named


def main_reference(named: Mapping[str, str]) -> str:
    """The left ear where all are ears, so that the choice is the same for everyone; else the commonest."""
    counts = Counter(sorted(named.values())) or Counter([COMMON])
    return min(counts) if set(counts) <= set(EARS) else counts.most_common(1)[0][0]


def _eeg_channels(recording: Recording, clean: CleanSettings) -> dict[str, list[int]]:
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
