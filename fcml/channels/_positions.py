"""Where channels lie on a template head."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from fcml._support import FloatArray
from fcml.channels._names import scalp_name


@cache
def template_montage() -> Any:
    import mne

    # MNE 1.13 renamed the montage.
    name = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    return mne.channels.make_standard_montage(name)


@cache
def _positions() -> dict[str, FloatArray]:
    return dict(template_montage().get_positions()["ch_pos"])


def has_position(name: str) -> bool:
    return name in _positions()


def head_map(names: Sequence[str]) -> dict[str, FloatArray]:
    """Flat positions from above, nose up, with Fpz at radius 0.8. A derivation lies between its electrodes.

    Channels of unknown position are left out.
    """
    known = _positions()
    centre = np.mean([known[name] for name in ("Fpz", "Oz", "T7", "T8")], axis=0)
    front, right = known["Fpz"] - known["Oz"], known["T8"] - known["T7"]
    up = np.cross(right, front)
    axes = np.array([2 * right / (right @ right), 2 * front / (front @ front), up / np.linalg.norm(up)])
    axes[2] /= axes[2] @ (known["Cz"] - centre)

    def flatten(electrode: str) -> FloatArray:
        x, y, z = axes @ (known[electrode] - centre)
        radius = 0.8 * np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
        return radius * np.array([x, y]) / max(np.hypot(x, y), 1e-9)

    electrodes = {name: (scalp_name(name) or "?").split("-") for name in names}
    return {
        name: np.mean([flatten(part) for part in parts], axis=0)
        for name, parts in electrodes.items()
        if all(part in known for part in parts)
    }
