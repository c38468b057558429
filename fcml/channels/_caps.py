"""Caps whose electrodes are numbered, and not named by their place on the head."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

from fcml.channels._kinds import could_be_eeg
from fcml.channels._names import scalp_name
from fcml.channels._references import is_reference_name

_NUMBERED = re.compile(r"(.*?)(\d+)(-REF|-LE)?")
# The spare inputs of clinical amplifiers.
_SPARE = re.compile(r"^POL|^(EEG)?\W*(X|DC|BP|MISC|BIP)\W*$")
_BANK = re.compile(r"(EEG\W*|\d-)?([A-H])")
# ANT's equidistant caps, in both of their spellings: 3LB and LB3.
_EQUIDISTANT = re.compile(r"(EEG\W*)?(\d\d?(Z|[LR][A-ELR]?)|(Z|[LR][A-ELR]?)\d\d?)")
_FEWEST = 16
_BANK_SIZE = 32
_FEWEST_BESIDE_SITES = 48


def cap_electrodes(names: Sequence[str], placed: Collection[str] = ()) -> list[str]:
    """All the electrodes of a numbered cap and no other input; none if `names` are not a cap's.

    `placed` are the channels whose position the file gives.
    """
    names = [name for name in names if could_be_eeg(name)]
    series = _series(names)
    numbered = {name for members in series.values() for name in members}
    equidistant = {name for name in names if _EQUIDISTANT.fullmatch(name.strip().upper())}
    if is_equidistant := len(equidistant) >= _FEWEST and any("Z" in name.upper() for name in equidistant):
        numbered = equidistant
    sites = {name for name in names if name not in numbered and scalp_name(name)}
    if is_equidistant or any(map(_BANK.fullmatch, series)) or numbered <= set(placed):
        is_cap = len(numbered) > 2 * len(sites)
    else:  # "EEG 21" is as often an unused input beside a clinical montage
        is_cap = len(sites) < 3 or (len(sites) < _FEWEST and len(numbered) >= _FEWEST_BESIDE_SITES)
    if not numbered or not is_cap:
        return []
    return [name for name in names if name in numbered or name in sites or is_reference_name(name)]


def sockets(names: Sequence[str]) -> set[str]:
    """Those that look like 10-10 sites but number an amplifier's sockets, as C3 does among C1 to C32."""
    return {name for members in _series(names).values() for name in members if scalp_name(name)}


def _series(names: Sequence[str]) -> dict[str, list[str]]:
    """The runs of numbered names that are long enough for a cap, by what comes before the number."""
    runs: dict[str, dict[str, int]] = defaultdict(dict)
    for name in names:
        if (match := _NUMBERED.fullmatch(name.strip().upper())) and not _SPARE.search(match[1]):
            runs[match[1]][name] = int(match[2])

    def follows_full_bank(stem: str) -> bool:
        return bool(_BANK.fullmatch(stem)) and len(runs.get(stem[:-1] + chr(ord(stem[-1]) - 1), ())) == _BANK_SIZE

    # The 10-05 system counts to 10.
    beyond = {stem: sum(number > 10 for number in run.values()) for stem, run in runs.items()}
    long = [stem for stem in runs if beyond[stem] > 1 or follows_full_bank(stem)]
    return {stem: list(runs[stem]) for stem in long} if sum(beyond[stem] for stem in long) >= _FEWEST else {}
