"""The outline of a head, with its electrodes."""

from collections.abc import Collection, Mapping

import numpy as np
from matplotlib.axes import Axes

from fcml._support import FloatArray
from fcml.viz._style import GREY, plain

MOST_NAMED = 32


class UnplacedWarning(UserWarning):
    """Some channels have no position, and are not drawn."""


def has_named_discs(places: Collection[str]) -> bool:
    return len(places) <= MOST_NAMED and not any("-" in name for name in places)


def draw_head(ax: Axes, places: Mapping[str, FloatArray]) -> None:
    turn = np.linspace(0, 2 * np.pi, 100)
    ax.plot(np.sin(turn), np.cos(turn), [-0.12, 0, 0.12], [0.993, 1.12, 0.993], color=GREY, linewidth=1)
    points = np.array(list(places.values()))
    named = has_named_discs(places)
    ax.scatter(
        points[:, 0], points[:, 1], s=220 if named else 14, color="white", edgecolors=GREY, linewidths=0.7, zorder=3
    )
    for name, (x, y) in places.items() if len(places) <= MOST_NAMED else ():
        ax.text(x, y if named else y - 0.08, plain(name, 9), fontsize=6.5, ha="center", va="center_baseline", zorder=4)
    reach = max(1.05, np.abs(points).max() + 0.1)
    ax.set(xlim=(-reach, reach), ylim=(-reach, max(reach, 1.15)), aspect="equal")
    ax.set_axis_off()
