"""Regions on a head: a disc for each, filled by its own value, and an arc for the value between two."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.patches import Circle, FancyArrowPatch

from fcml._support import FloatArray
from fcml.channels import Regions, head_map, region_channels
from fcml.viz._head import draw_head
from fcml.viz._style import GREY, distinct

# A region has one disc, or one on each side of the head. Its arcs end at the first.
Discs: TypeAlias = Mapping[str, FloatArray]

# These lengths are in radii of the head. A region with no channel nearer to the midline than _LATERAL has two discs.
_RADIUS, _LATERAL, _CLEARANCE = 0.17, 0.4, 0.05
_BENDS = (0, 0.2, -0.2, 0.35, -0.35, 0.5, -0.5, 0.65, -0.65, 0.8, -0.8, 1, -1)
_ROUNDS = 60


class Link(NamedTuple):
    """A value between two regions or, if both are the same, within one."""

    a: str
    b: str
    value: float
    width: float = 1.0
    dash: str = "solid"


def region_discs(names: Iterable[str], regions: Regions | None = None) -> Discs:
    """Put each region at the centre of its channels. Give nothing unless all the names are regions with a place."""
    discs = {}
    for name, channels in region_channels(names, regions).items():
        if not (places := head_map(list(channels))):
            return {}
        points = np.array(list(places.values()))
        sides = [side for side in (points[points[:, 0] < 0], points[points[:, 0] > 0]) if len(side)]
        discs[name] = np.array(
            [each.mean(axis=0) for each in (sides if abs(points[:, 0]).min() > _LATERAL else [points])]
        )
    _move_apart([centre for own in discs.values() for centre in own], 2.65 * _radius(discs))
    return discs


def _radius(discs: Discs) -> float:
    return min(_RADIUS, 0.55 / max(1, sum(map(len, discs.values()))) ** 0.5)


def _move_apart(centres: Sequence[FloatArray], least: float) -> None:
    """Move the centres in place until no disc hides another, as those of overlapping regions would."""
    for _ in range(_ROUNDS):
        for one, other in combinations(centres, 2):
            if (distance := float(np.linalg.norm(other - one))) < least:
                step = (least - distance) / 2 * ((other - one) / distance if distance else np.array([0.0, -1.0]))
                one -= step
                other += step


def draw_regions(
    discs: Discs, links: Iterable[Link], scale: ScalarMappable, title: str, arrows: bool = False, *, ax: Axes
) -> Axes:
    """Draw the links in order, so the last is on top. A region without a value of its own is white."""
    radius, texts, within = _radius(discs), distinct(discs, 20), {}
    centres = np.concatenate(list(discs.values()))
    between = []
    for link in links:
        if link.a == link.b:
            within[link.a] = link
        else:
            between.append(link)
    patches = {}
    for name, own in discs.items():
        inside = within.get(name)
        fill = scale.to_rgba(np.array(inside.value)) if inside else (1.0, 1.0, 1.0, 1.0)
        style = {"linestyle": inside.dash if inside else "solid", "linewidth": 0.8, "zorder": 3}
        ink = "white" if np.dot(fill[:3], (0.3, 0.6, 0.1)) < 0.45 else "black"
        lines = texts[name].replace("_", " ").replace(" ", "\n", 1)
        size = float(np.clip(330 * radius / max(map(len, lines.split("\n"))), 4.5, 6.5))
        for centre in own[::-1]:
            patches[name] = ax.add_patch(Circle(tuple(centre), radius, facecolor=fill, edgecolor=GREY, **style))
            ax.text(centre[0], centre[1], lines, fontsize=size, color=ink, ha="center", va="center", zorder=4)
    for a, b, value, width, dash in between:
        tail, tip = discs[a][0], discs[b][0]
        arc = FancyArrowPatch(
            tuple(tail),
            tuple(tip),
            arrowstyle="-|>" if arrows else "-",
            connectionstyle=f"arc3,rad={_bend(tail, tip, centres, radius)}",
            patchA=patches[a],
            patchB=patches[b],
            shrinkA=0,
            shrinkB=0,
        )
        arc.set(color=scale.to_rgba(np.array(value)), linewidth=width, linestyle=dash, mutation_scale=6 + width)
        ax.add_patch(arc)
    draw_head(ax, {}, title)
    reach = max(1.05, np.abs(centres).max() + radius + 0.02)
    ax.set(xlim=(-reach, reach), ylim=(-reach, max(reach, 1.15)))
    return ax


def plot_region_values(values: pd.Series, discs: Discs, scale: ScalarMappable, title: str, *, ax: Axes) -> Axes:
    """Draw `values`, indexed by region."""
    return draw_regions(discs, [Link(name, name, value) for name, value in values.items()], scale, title, ax=ax)


def _bend(tail: FloatArray, tip: FloatArray, centres: FloatArray, radius: float) -> float:
    """Find the least bend that keeps an arc clear of the other discs, which it would otherwise seem to join."""
    others = centres[(centres != tail).any(axis=1) & (centres != tip).any(axis=1)]
    along, sideways = np.linspace(0, 1, 41)[:, None], (tip - tail)[::-1] * [1, -1]

    def clearance(bend: float) -> float:
        arc = (1 - along) * tail + along * tip + 2 * bend * along * (1 - along) * sideways
        return float(np.linalg.norm(arc[:, None] - others, axis=2).min(initial=radius + _CLEARANCE))

    # Of two equal bends, that to the right is taken: arcs to a region with two discs end on the left.
    return max(sorted(_BENDS, key=lambda bend: (abs(bend), -bend * sideways[0])), key=clearance)
