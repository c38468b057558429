"""The unit of a channel, however a file spells it, and what is assumed where it is silent."""

import re

from fcml.readers._settings import VOLTS

# Micro is also met as UTF-8, Shift JIS and code page 437 bytes that were read as Latin-1.
_PREFIXES = {
    "": "V",
    **dict.fromkeys(("m", "milli"), "mV"),
    **dict.fromkeys(("n", "nano"), "nV"),
    **dict.fromkeys(("u", "mu", "mc", "micro", "mikro", "\xb5", "\u03bc"), "uV"),
    **dict.fromkeys(("\xe2\xb5", "\xee\xbc", "\x83\xea", "\xe6"), "uV"),
}


def voltage_unit(spelling: str) -> str | None:
    """V, mV, uV or nV; None for anything that is no voltage."""
    found = re.fullmatch(r"(.*?)[ -]?v(o|ol|olts?)?", spelling.strip(" \0[]().").lower())
    return _PREFIXES.get(found[1]) if found else None


def assumed_volts(given: str | None, notes: list[str], guess: str = "uV") -> float:
    """Volts per value for channels with no usable unit: by `--unit` if it is `given`, else by a guess that is noted."""
    if given is None:
        notes.append(
            f"The file states no usable unit for some or all of its EEG, so that is taken as {guess}. "
            "Give --unit if this is wrong"
        )
    return VOLTS[given or guess]


def shared(values: list[str | None]) -> str | None:
    """The one value that all have, if there is one."""
    return values[0] if len(set(values)) == 1 else None
