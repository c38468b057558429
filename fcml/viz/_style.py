"""What all figures share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

# Okabe and Ito's palette, which stays distinct under the common colour blindnesses.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#6b7280"
_LONGEST_LABEL = 24


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (4.4, 3.6)) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plain(text: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's text, short enough to fit, and never read as mathematics."""
    words = "".join(character if character.isprintable() else " " for character in str(text))
    return (words if len(words) <= longest else words[: longest - 1] + "…").replace("$", r"\$")


def label_ticks(axis: Any, labels: Iterable[object], **style: Any) -> None:
    texts = [plain(label) for label in labels]
    axis.set_ticks(range(len(texts)), texts, **style)


def label_groups(ax: Axes, labels: Iterable[object]) -> None:
    texts = [str(label) for label in labels]
    crowded = max(map(len, texts)) * len(texts) > 28
    label_ticks(ax.xaxis, texts, **({"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}))


def legend(ax: Axes, entries: dict[str, Artist], where: Any = "best") -> None:
    # Matplotlib hides labels that start with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in entries]
    ax.legend(list(entries.values()), labels, loc=where, frameon=False, fontsize="small")


def colour_scale(values: Any, limit: float | None = None, signed: bool | None = None) -> Any:
    """Blue to red about 0 for signed values, and otherwise viridis."""
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    top = limit or float(np.abs(finite).max(initial=0)) or 1.0
    if signed or (signed is None and (finite < 0).any()):
        return ScalarMappable(Normalize(-top, top), "RdBu_r")
    return ScalarMappable(Normalize(0, top), "viridis")


def colour_bar(ax: Axes, scale: ScalarMappable, label: str) -> None:
    ax.figure.colorbar(scale, ax=ax, shrink=0.8).set_label(plain(label, 48))
