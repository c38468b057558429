"""The surface Laplacian: MNE's current source density, as a matrix."""

import warnings
from collections.abc import Mapping, Sequence
from functools import lru_cache

import mne
import numpy as np

from fcml._support import FloatArray, listing
from fcml.channels import has_position, is_derivation, sockets, template_montage

_FEWEST_ELECTRODES = 8


def check_laplacian(channels: Sequence[str], positions: Mapping[str, Sequence[float]]) -> None:
    """No `positions` means the template's."""
    if derivations := [name for name in channels if is_derivation(name)]:
        raise ValueError(
            f"The Laplacian needs electrodes against one reference, but these are bipolar: {listing(derivations)}. "
            "Leave them out with --set clean.drop=..., or use --set clean.reference=recorded."
        )
    placed = set(positions) or set(filter(has_position, channels)) - set(sockets(channels))
    if unplaced := [name for name in channels if name not in placed]:
        raise ValueError(
            f"The Laplacian needs each channel's position, standard or in the file, and has none for "
            f"{listing(unplaced)}. Leave them out with --set clean.drop=..., or use --set clean.reference=average."
        )
    if len(channels) < _FEWEST_ELECTRODES:
        raise ValueError(
            f"The Laplacian needs at least {_FEWEST_ELECTRODES} electrodes, but the cohort shares only "
            f"{listing(channels)}. Use --set clean.reference=average, or recorded."
        )


def laplacian_matrix(channels: Sequence[str], positions: Mapping[str, Sequence[float]]) -> FloatArray:
    """From volts to volts per square metre. No `positions` means the template's."""
    return _matrix(tuple(channels), tuple(tuple(positions[name]) for name in channels if positions))


@lru_cache(maxsize=16)
def _matrix(names: tuple[str, ...], positions: tuple[tuple[float, ...], ...]) -> FloatArray:
    with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
        identity = identity_recording(names, positions)
        return mne.preprocessing.compute_current_source_density(identity).get_data()


def identity_recording(names: Sequence[str], positions: Sequence[Sequence[float]]) -> mne.io.RawArray:
    """What a linear step of MNE makes of this is that step's matrix. No `positions` means the template's."""
    own = dict(zip(names, np.array(positions), strict=False))
    montage = mne.channels.make_dig_montage(own, coord_frame="head") if own else template_montage()
    return mne.io.RawArray(np.eye(len(names)), mne.create_info(list(names), 100.0, "eeg")).set_montage(montage)
