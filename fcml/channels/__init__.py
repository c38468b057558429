"""Channel names, positions and pairs. Internal: nothing here is public."""

from fcml.channels._kinds import EYE, HEART, TRIGGER, could_be_eeg, is_derivation
from fcml.channels._names import CLINICAL_19, channel_key, find_channels, require_channels, scalp_name, standard_order
from fcml.channels._pairs import resolve_pairs
from fcml.channels._positions import has_position, head_map, template_montage

__all__ = [
    "CLINICAL_19",
    "EYE",
    "HEART",
    "TRIGGER",
    "channel_key",
    "could_be_eeg",
    "find_channels",
    "has_position",
    "head_map",
    "is_derivation",
    "require_channels",
    "resolve_pairs",
    "scalp_name",
    "standard_order",
    "template_montage",
]
