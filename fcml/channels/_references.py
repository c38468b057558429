"""What channel names say of the reference."""

import re

from fcml.channels._names import split_reference

COMMON = "the amplifier's reference"
EARS = ("A1", "A2", "M1", "M2")
# Each is the mean of two electrodes.
LINKED = {"linked ears": ("A1", "A2"), "linked mastoids": ("M1", "M2")}
_SPELLINGS = {
    COMMON: r"|REF|G2|GND|CMS",
    "average": r"AR|AVG?|AVE|AVR|CAR",
    "linked ears": r"LE|AA|A12|A1[+/]?A2",
    "linked mastoids": r"LM|M1[+/]?M2",
}
_REFERENCE_NAME = re.compile(r"(EEG\W*)?(V?REF|(VERTEX )?REFERENCE|VERTEX( REF)?|REF[ _]?CZ)", re.IGNORECASE)


def is_reference_name(name: str) -> bool:
    return bool(_REFERENCE_NAME.fullmatch(name.strip()))


def electrode_and_reference(name: str) -> tuple[str, str]:
    """("F7", "A1") for `EEG F7-A1`. A name that gives no reference is against `COMMON`."""
    electrode, suffix = split_reference(name)
    return electrode, next((key for key, pattern in _SPELLINGS.items() if re.fullmatch(pattern, suffix)), suffix)
