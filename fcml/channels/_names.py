"""One spelling for each electrode of the 10-05 system, whatever an amplifier calls it."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

from fcml._support import listing

# fmt: off
CLINICAL_19 = (
    "Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2",
    "F7", "F8", "T7", "T8", "P7", "P8", "Fz", "Cz", "Pz",
)
_ROWS = (
    "N", "NFp", "Fp", "AFp", "AF", "AFF", "F", "FFC", "FFT", "FC", "FT", "FCC", "FTT", "C", "T",
    "CCP", "TTP", "CP", "TP", "CPP", "TPP", "P", "PPO", "PO", "POO", "O", "OI", "I",
)
# fmt: on
_ROW_SPELLING = {row.upper(): row for row in _ROWS}
_TEMPORAL_ROWS = {"FFT": "FFC", "FT": "FC", "FTT": "FCC", "T": "C", "TTP": "CCP", "TP": "CP", "TPP": "CPP"}
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ELECTRODE = re.compile(r"([A-Z]+?)(Z|10|[1-9])(H?)")
_PREFIX = re.compile(r"^EEG[\s_:.-]*")
_REFERENCE = re.compile(
    r"\s*[-_:/\s]\s*(REF\d?|LE|RE|AR|AVG?|AVE|AVR|CAR|AA|G2|GND|LM|CMS|[AM][12]|A12|A1[+/]?A2|M1[+/]?M2)$"
)


def _electrode(text: str) -> str | None:
    # A zero for the letter O is a common slip.
    match = _ELECTRODE.fullmatch({"01": "O1", "02": "O2"}.get(text, text))
    if match is None or match[1] not in _ROW_SPELLING:
        return None
    name = _ROW_SPELLING[match[1]] + (match[2] + match[3]).lower()
    return _RENAMED.get(name, name)


def split_reference(name: str) -> tuple[str, str]:
    """A name without its decoration, in capitals, and the reference that it ends with, if any."""
    text = _PREFIX.sub("", name.strip().upper()).strip(". ")
    match = _REFERENCE.search(text)
    return (text[: match.start()], match[1]) if match else (text, "")


@lru_cache(maxsize=4096)
def scalp_name(name: str) -> str | None:
    """The standard name of an electrode (`T7`) or a derivation (`Fp1-F7`); None for any other channel."""
    text = split_reference(name)[0]
    if text.isdigit() and name.strip() != text:
        return None  # "EEG 01" is a number, never O1
    electrodes = [_electrode(part.strip(". ")) for part in text.split("-")]
    if len(electrodes) > 2 or None in electrodes:
        return None
    return "-".join(map(str, electrodes))


def channel_key(name: str) -> str:
    """Equal for two spellings of one channel."""
    return scalp_name(name) or name.strip().casefold()


def find_channels(wanted: Iterable[str], present: Sequence[str]) -> list[int | None]:
    """Where each wanted channel is among those present. The very same spelling wins."""
    exact = {name: index for index, name in enumerate(present)}
    by_key = {channel_key(name): index for index, name in reversed(list(enumerate(present)))}
    return [exact.get(name, by_key.get(channel_key(name))) for name in wanted]


def require_channels(wanted: Sequence[str], present: Sequence[str], owner: str) -> list[int]:
    places = find_channels(wanted, present)
    if missing := [name for name, place in zip(wanted, places, strict=True) if place is None]:
        raise ValueError(f"{owner} lacks the channel {listing(missing)}. It has {listing(present, 25)}.")
    return [place for place in places if place is not None]


def standard_order(names: Iterable[str]) -> list[str]:
    """The clinical 19 first and the rest by name, so that columns do not depend on a file's order."""

    def place(name: str) -> tuple[int, list[str]]:
        rank = CLINICAL_19.index(name) if name in CLINICAL_19 else len(CLINICAL_19)
        return rank, [part.zfill(4) if part.isdigit() else part for part in re.split(r"(\d+)", name)]

    return sorted(names, key=place)


def front_to_back(names: Iterable[str]) -> list[str]:
    """Row by row, and from left to right in a row. A derivation lies between its electrodes, and others come last."""

    def site(electrode: str) -> tuple[int, float]:
        row, column, half = _ELECTRODE.findall(electrode.upper())[0]
        number = 0 if column == "Z" else int(column)
        outwards = (number + 1) // 2 - (0.5 if half else 0)
        return _ROWS.index(_TEMPORAL_ROWS.get(row, _ROW_SPELLING[row])), -outwards if number % 2 else outwards

    def place(name: str) -> list[float]:
        if (standard := scalp_name(name)) is None:
            return [len(_ROWS)]
        return [sum(axis) / len(axis) for axis in zip(*map(site, standard.split("-")), strict=True)]

    return sorted(standard_order(names), key=place)


def mirror(name: str) -> str:
    """The same standard electrode or derivation on the other side of the head."""
    return re.sub(r"\d+", lambda number: str(int(number[0]) + (1 if int(number[0]) % 2 else -1)), name)


def is_left(name: str) -> bool:
    number = re.search(r"\d+", name)
    return number is not None and int(number[0]) % 2 == 1
