"""Channel names, positions and pairs. Internal: nothing here is public."""

from fcml.channels._names import (
    CLINICAL_19,
    COMMON,
    EARS,
    EYE,
    HEART,
    LINKED,
    TRIGGER,
    cap_electrodes,
    channel_key,
    could_be_eeg,
    electrode_and_reference,
    find_channels,
    front_to_back,
    is_derivation,
    is_reference_name,
    require_channels,
    scalp_name,
    sockets,
    standard_order,
)
from fcml.channels._pairs import Pairs, resolve_pairs
from fcml.channels._positions import (
    are_different_caps,
    flat_positions,
    has_position,
    head_centre,
    head_map,
    template_montage,
)
from fcml.channels._regions import (
    Regions,
    check_regions,
    names_several_lobes,
    region_channels,
    regions_front_to_back,
    resolve_regions,
)
