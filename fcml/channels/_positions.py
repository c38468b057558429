"""Where channels lie on a template head."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np

from fcml._support import FloatArray
from fcml.channels._caps import sockets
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

    numbered = sockets(names)
    electrodes = {name: (scalp_name(name) or "?").split("-") for name in names if name not in numbered}
    return {
        name: np.mean([_flatten(axes @ (known[part] - centre)) for part in parts], axis=0)
        for name, parts in electrodes.items()
        if all(part in known for part in parts)
    }


def flat_positions(names: Sequence[str], positions: Mapping[str, Sequence[float]]) -> dict[str, FloatArray]:
    """As `head_map`, but from a cap's own `positions` on MNE's head frame, where there are any."""
    if not positions:
        return head_map(names)
    centre = head_centre(np.array(list(positions.values())))
    electrodes = {name: [name] if name in positions else name.split("-") for name in names}
    return {
        name: np.mean([_flatten(np.array(positions[part]) - centre) for part in parts], axis=0)
        for name, parts in electrodes.items()
        if all(part in positions for part in parts)
    }


def head_centre(points: FloatArray) -> FloatArray:
    """Of the sphere that fits the points best."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.linalg.lstsq(design, np.sum(points**2, axis=1), rcond=None)[0][:3]


def _flatten(point: FloatArray) -> FloatArray:
    x, y, z = point
    radius = 0.8 * np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    return radius * np.array([x, y]) / max(np.hypot(x, y), 1e-9)
