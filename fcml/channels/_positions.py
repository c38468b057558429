"""Where channels lie: on a template head or a cap of their own, and on a flat map."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import pdist

from fcml._support import FloatArray
from fcml.channels._names import scalp_name, sockets

if TYPE_CHECKING:
    from mne.channels import DigMontage

_FEWEST_TO_COMPARE = 8
# On one cap, distances between electrodes may differ by this share of their mean, or by this many metres.
_SAME_CAP_SHARE, _SAME_CAP_METRES = 0.12, 0.012


def head_map(names: Sequence[str]) -> dict[str, FloatArray]:
    """Place channels on the template head as seen from above, nose up, with Fpz at radius 0.8.

    A derivation lies between its electrodes, and channels of unknown position are left out.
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
    """Place channels as `head_map` does, but from a cap's own `positions` on MNE's head frame, if it has any."""
    if not positions:
        return head_map(names)
    centre = head_centre(np.array(list(positions.values())))
    electrodes = {name: [name] if name in positions else name.split("-") for name in names}
    return {
        name: np.mean([_flatten(np.array(positions[part]) - centre) for part in parts], axis=0)
        for name, parts in electrodes.items()
        if all(part in positions for part in parts)
    }


def _flatten(point: FloatArray) -> FloatArray:
    x, y, z = point
    radius = 0.8 * np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    return radius * np.array([x, y]) / max(np.hypot(x, y), 1e-9)


def are_different_caps(one: Mapping[str, Sequence[float]], other: Mapping[str, Sequence[float]]) -> bool:
    """Tell whether the same names stand for other places. The frame and the size of the head do not count."""
    names = [name for name in one if name in other]
    if len(names) < _FEWEST_TO_COMPARE:
        return False
    first, second = (pdist([cap[name] for name in names]) for cap in (one, other))
    second *= first.mean() / (second.mean() or 1)
    return bool(np.median(np.abs(first - second)) > max(_SAME_CAP_SHARE * first.mean(), _SAME_CAP_METRES))


def head_centre(points: FloatArray) -> FloatArray:
    """Find the centre of the sphere that fits the points best."""
    design = np.column_stack([2 * points, np.ones(len(points))])
    return np.linalg.lstsq(design, np.sum(points**2, axis=1), rcond=None)[0][:3]


def has_position(name: str) -> bool:
    return name in _positions()


@cache
def _positions() -> dict[str, FloatArray]:
    return dict(template_montage().get_positions()["ch_pos"])


@cache
def template_montage() -> "DigMontage":
    import mne

    # MNE 1.13 renamed the montage.
    name = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    return mne.channels.make_standard_montage(name)
