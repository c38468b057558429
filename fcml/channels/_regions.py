"""Regions of the scalp: the lobes, a user's own regions, and where a region lies."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TypeAlias

from fcml._support import listing, quoted
from fcml.channels._names import CLINICAL_19, front_to_back, require_channels, scalp_name, sockets

Regions: TypeAlias = str | Mapping[str, Sequence[str]]

LOBES = "lobes"
_ROWS_OF_LOBES = {
    "frontal": "N NFp Fp AFp AF AFF F FFC",
    "central": "FC FCC C CCP CP",
    "temporal": "FFT FT FTT T TTP TP TPP",
    "parietal": "CPP P PPO",
    "occipital": "PO POO O OI I",
}
_LOBE_OF_ROW = {row: lobe for lobe, rows in _ROWS_OF_LOBES.items() for row in rows.split()}
# These lie over the back of the temporal lobe, as the old names T5 and T6 say.
_POSTERIOR_TEMPORAL = re.compile(r"P(7|8|9|10)h?")
# In a column's name these stand for the whole head.
_RESERVED = ("global", "mean")
_SIDES = {"left": "13579", "right": "02468"}


def check_regions(regions: object, name: str = "regions") -> str | dict[str, tuple[str, ...]]:
    """Check all that needs no montage, and return "lobes" or a table of channels."""
    if isinstance(regions, str) and regions.strip().casefold() == LOBES:
        return LOBES
    if not isinstance(regions, Mapping) or not regions:
        raise ValueError(
            f"{name} must be 'lobes', or name the channels of each region (in a recipe, --set "
            f"features.regions.front=F3,F4 --set features.regions.back=O1,O2); got {quoted(regions)}."
        )
    table: dict[str, tuple[str, ...]] = {}
    for key, channels in regions.items():
        region = str(key).strip()
        if not region or re.search("[~:@]", region) or region.casefold() in _RESERVED:
            raise ValueError(
                f"A region cannot be named {quoted(key)}: columns' names use ~, :, @, 'global' and 'mean'. Rename it."
            )
        if region.casefold() in map(str.casefold, table):
            raise ValueError(f"Two regions are named {quoted(region)}, but for case or spaces. Rename one.")
        if not isinstance(channels, Iterable):
            raise ValueError(f"The region {region} must list its channels, got {quoted(channels)}.")
        table[region] = (channels,) if isinstance(channels, str) else tuple(map(str, channels))
        if not table[region]:
            raise ValueError(f"The region {region} is empty. Give it channels, or leave it out.")
    return table


def resolve_regions(regions: Regions, names: Sequence[str]) -> dict[str, list[str]]:
    """Give each region's channels, spelt as in `names`. An empty region is an error."""
    if not isinstance(table := check_regions(regions), str):
        places = {
            region: require_channels(channels, names, f"For the region {region}, the data")
            for region, channels in table.items()
        }
        return {region: [names[place] for place in dict.fromkeys(own)] for region, own in places.items()}
    lobes = _lobes(names)
    if empty := [lobe for lobe, channels in lobes.items() if not channels]:
        held = (f"{lobe} = {channels}" for lobe, channels in lobes.items() if channels)
        raise ValueError(
            f"The region {listing(empty)} is empty: none of {listing(names, 25)} lies there by its 10-10 name. Give "
            "regions of your own, as a dict or in a recipe's table features.regions, such as "
            f"{', '.join(held) or f'front = {list(names[:2])}'}."
        )
    return lobes


def _lobes(names: Sequence[str]) -> dict[str, list[str]]:
    """Sort channels into lobes. A derivation records both of its electrodes, and so counts in the lobe of each."""
    lobes: dict[str, list[str]] = {lobe: [] for lobe in _ROWS_OF_LOBES}
    numbered = sockets(names)
    for name in names:
        if name not in numbered and (standard := scalp_name(name)):
            for lobe in set(map(_lobe_of, standard.split("-"))):
                lobes[lobe].append(name)
    return lobes


def _lobe_of(electrode: str) -> str:
    if _POSTERIOR_TEMPORAL.fullmatch(electrode):
        return "temporal"
    return _LOBE_OF_ROW[re.sub(r"(z|\d+)h?$", "", electrode)]


def region_channels(names: Iterable[str], regions: Regions | None = None) -> dict[str, Sequence[str]]:
    """Give the channels that place each region on a head, or nothing unless all of the `names` are regions.

    A region that is not in the table `regions` is known by its name: a lobe, a side, or both, as in "left_frontal".
    """
    given = regions if isinstance(regions, Mapping) else {}
    found = {name: given.get(name) or _named_channels(name) for name in names}
    return found if all(found.values()) else {}


def _words(name: str) -> list[str]:
    return re.split(r"[\s_.-]+", name.casefold())


def _named_channels(name: str) -> list[str]:
    channels, lobes = list(CLINICAL_19), _lobes(CLINICAL_19)
    for word in _words(name):
        channels = [each for each in channels if each in lobes.get(word, ()) or each[-1] in _SIDES.get(word, "")]
    return channels


def names_several_lobes(names: Collection[str]) -> bool:
    """Tell whether the names alone place regions, and in more than one lobe. "left" and "right" have no front."""
    words = {word for name in names for word in _words(name)}
    return bool(region_channels(names)) and len(words & _ROWS_OF_LOBES.keys()) > 1


def regions_front_to_back(names: Iterable[str], regions: Regions | None = None) -> list[str]:
    """Sort regions that the table `regions` or their own names place. Any other names give an empty list."""
    found = {
        name: [scalp_name(each) or each for each in channels]
        for name, channels in region_channels(sorted(names), regions).items()
    }
    rank = {name: place for place, name in enumerate(front_to_back(set(CLINICAL_19).union(*found.values())))}
    return sorted(found, key=lambda name: sum(rank[each] for each in found[name]) / len(found[name]))
