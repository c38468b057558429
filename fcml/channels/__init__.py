"""Channel names, positions and pairs. Internal: nothing here is public."""

from fcml.channels._caps import cap_electrodes, sockets
from fcml.channels._kinds import EYE, HEART, TRIGGER, could_be_eeg, is_derivation
from fcml.channels._names import (
    CLINICAL_19,
    channel_key,
    find_channels,
    front_to_back,
    require_channels,
    scalp_name,
    standard_order,
)
from fcml.channels._pairs import resolve_pairs
from fcml.channels._positions import (
    are_different_caps,
    flat_positions,
    has_position,
    head_centre,
    head_map,
    template_montage,
)
from fcml.channels._references import COMMON, EARS, LINKED, electrode_and_reference, is_reference_name

__all__ = [
    "CLINICAL_19",
    "COMMON",
    "EARS",
    "EYE",
    "HEART",
    "LINKED",
    "TRIGGER",
    "are_different_caps",
    "cap_electrodes",
    "channel_key",
    "could_be_eeg",
    "electrode_and_reference",
    "find_channels",
    "flat_positions",
    "front_to_back",
    "has_position",
    "head_centre",
    "head_map",
    "is_derivation",
    "is_reference_name",
    "require_channels",
    "resolve_pairs",
    "scalp_name",
    "sockets",
    "standard_order",
    "template_montage",
]
