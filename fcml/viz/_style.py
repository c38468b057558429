"""The look that all figures share: colours, axes, labels and legends."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, Literal, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.legend import Legend
from numpy.typing import ArrayLike

from fcml._support import Label

# This is Okabe and Ito's palette, which stays distinct under the common colour blindnesses.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#6b7280"
PALE_GREY = "#c7ccd4"
SIGNED_COLOURS = "RdBu_r"
# A line in this style marks chance, or a perfect prediction.
REFERENCE_LINE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}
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
    """Shorten a user's text to fit, and escape it so that Matplotlib never reads it as mathematics."""
    return _cut(_printable(text), longest).replace("$", r"\$")


def wrapped(text: object, width: int = 30) -> str:
    """Break the title of an axis into lines, since its end may be all that tells it from another."""
    return "\n".join(plain(line, width) for line in textwrap.wrap(_printable(text), width, max_lines=4))


def distinct(labels: Iterable[Label], longest: int = _LONGEST_LABEL) -> dict[Label, str]:
    """Make each label `plain`. Those that would then read alike give up their middle, and show where they differ."""
    alike: dict[str, dict[Label, str]] = defaultdict(dict)
    for label in labels:
        alike[plain(label, longest)][label] = _printable(label)
    texts: dict[Label, str] = {}
    for group in alike.values():
        for label, text in zip(group, _told_apart(list(group.values()), longest), strict=True):
            shown, number = text, 1
            while shown in texts.values():
                shown = f"{text} ({(number := number + 1)})"
            texts[label] = shown
    return texts


def _told_apart(names: list[str], longest: int) -> list[str]:
    """Shorten names that begin alike. Those that differ in several places keep only the words that not all share."""
    places = [max((_first_difference(name, other) for other in names if other != name), default=0) for name in names]
    texts = [plain(_showing(name, place, longest), longest) for name, place in zip(names, places, strict=True)]
    if len(set(texts)) == len(names):
        return texts
    shared = set.intersection(*(set(name.split()) for name in names))
    own = [plain("…" + " ".join(word for word in name.split() if word not in shared), longest) for name in names]
    return own if len(set(own)) == len(names) else texts


def _printable(text: object) -> str:
    return "".join(character if character.isprintable() else " " for character in str(text))


def _cut(words: str, longest: int) -> str:
    return words if len(words) <= longest else words[: longest - 1] + "…"


def _first_difference(words: str, other: str) -> int:
    places = range(min(len(words), len(other)))
    return next((place for place in places if words[place] != other[place]), len(places))


def _showing(words: str, place: int, longest: int) -> str:
    """Leave out enough of the middle that the character at `place` outlasts a cut, with its word if that fits."""
    if len(words) <= longest or place < longest - 1:
        return words
    room = longest - longest // 3 - 1
    end = _cut(words[max(words.rfind(" ", 0, place) + 1, place - room + 2) :], room)
    return _cut(words, longest - len(end)) + end


def label_ticks(axis: Axis, labels: Iterable[Label], **style: Any) -> None:
    labels = list(labels)
    texts = distinct(labels)
    axis.set_ticks(range(len(labels)), [texts[label] for label in labels], **style)


def label_groups(ax: Axes, labels: Iterable[Label]) -> None:
    """Name the groups along the horizontal axis, at a slant if they would overlap."""
    texts = [str(label) for label in labels]
    crowded = max(map(len, texts)) * len(texts) > 28
    label_ticks(ax.xaxis, texts, **({"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if crowded else {}))


def legend(
    ax: Axes, entries: Mapping[str, Artist], where: Literal["best", "lower left", "lower right", "upper right"] = "best"
) -> Legend:
    # Matplotlib hides labels that start with an underscore.
    labels = [f" {label}" if label.startswith("_") else label for label in entries]
    return ax.legend(list(entries.values()), labels, loc=where, frameon=False, fontsize="small")


def colour_limit(values: ArrayLike, limit: float | None = None) -> float:
    """Find the end of a colour scale: `limit` if it is given, or else the size of the largest finite value."""
    sizes = np.abs(np.asarray(values, dtype=float))
    return float(limit or sizes[np.isfinite(sizes)].max(initial=0) or 1)


def colour_scale(values: ArrayLike, limit: float | None = None, signed: bool = False) -> ScalarMappable:
    """Choose blue to red about 0 if the values are `signed` or any is negative, and otherwise viridis from 0."""
    values, top = np.asarray(values, dtype=float), colour_limit(values, limit)
    if signed or (values[np.isfinite(values)] < 0).any():
        return ScalarMappable(Normalize(-top, top), SIGNED_COLOURS)
    return ScalarMappable(Normalize(0, top), "viridis")


def colour_bar(ax: Axes, scale: ScalarMappable, label: str) -> None:
    ax.figure.colorbar(scale, ax=ax, shrink=0.8).set_label(wrapped(label, 48))


def draw_image(ax: Axes, values: ArrayLike, scale: ScalarMappable, **style: Any) -> None:
    """Draw a table in the colours of `scale`. `style` goes to Matplotlib's `imshow`."""
    ax.imshow(values, cmap=scale.cmap, norm=cast(Normalize, scale.norm), **style)
