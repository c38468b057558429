"""Which of a file's channels are EEG, and under what standard names."""

import re
from collections.abc import Sequence

from fcml._support import listing
from fcml.channels import channel_key, could_be_eeg, scalp_name
from fcml.cleaning._settings import CleanSettings

# Names that no numbered cap (A1 to H32, E1 to E256) shares with the 10-05 system.
_UNMISTAKABLE = re.compile(r"z|^[OPT]|^[A-Z][A-Za-z]")
_FEWEST_NUMBERED = 16


def eeg_channels(names: Sequence[str], kinds: Sequence[str], clean: CleanSettings) -> dict[str, int]:
    """The standard name of each channel to use, and its place in the file."""
    typed = {index: name for index, name in enumerate(names) if kinds[index] == "eeg"}
    if clean.keep and clean.keep != ("all",):
        kept = {channel_key(name) for name in clean.keep}
        found = [(scalp_name(n) or n, i) for i, n in enumerate(names) if channel_key(n) in kept]
    elif _is_numbered_cap(list(typed.values())):
        found = [(name.strip(), index) for index, name in typed.items() if could_be_eeg(name)]
    elif clean.keep:
        found = [(scalp_name(name) or name, index) for index, name in typed.items() if could_be_eeg(name)]
    else:
        found = [(standard, index) for index, name in typed.items() if (standard := scalp_name(name))]
    if not found:
        raise ValueError(
            f"it has no scalp channels that fcml knows, only {listing(names)}. If these are EEG, name them with "
            "--channels Fp1,Fp2,... or take them as they are with --set clean.keep=all."
        )
    dropped = {channel_key(name) for name in clean.drop}
    channels: dict[str, int] = {}
    for name, index in found:
        if name in channels:
            raise ValueError(
                f"two of its channels ({names[channels[name]]} and {names[index]}) are both {name}. "
                f"Leave them out with --set clean.drop={name}."
            )
        if channel_key(name) not in dropped:
            channels[name] = index
    if not channels:
        raise ValueError("clean.drop leaves it no channel.")
    return channels


def _is_numbered_cap(names: Sequence[str]) -> bool:
    numbers = [re.search(r"\d+$", name.strip()) for name in names if could_be_eeg(name)]
    n_numbered = sum(1 for number in numbers if number and int(number[0]) > 10)
    n_standard = sum(1 for name in map(scalp_name, names) if name and _UNMISTAKABLE.search(name))
    return n_numbered >= _FEWEST_NUMBERED and n_standard < 3
