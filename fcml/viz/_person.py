"""One person against the people that a model was trained on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fcml._support import FloatArray
from fcml.viz._style import GREY, axes_or_new, colour, legend, plain

_TOP_FREQUENCY = 40


def plot_score_among_groups(
    score: float, quantiles: FloatArray, groups: Sequence[str], label: str, *, ax: Axes | None = None
) -> Axes:
    """`quantiles` has a row of five for each group: the ends of a line, those of a box, and the median between."""
    ax = axes_or_new(ax)
    for place, (name, (low, lower, median, upper, high)) in enumerate(zip(groups, quantiles, strict=True)):
        ax.plot([low, high], [place, place], color=GREY, linewidth=1)
        ax.fill_between([lower, upper], place - 0.15, place + 0.15, color="#c7ccd4", linewidth=0, zorder=2.5)
        ax.plot([median, median], [place - 0.15, place + 0.15], color="black", linewidth=1.5, zorder=3)
        ax.text(0, place - 0.25, plain(name, 48), fontsize="small", bbox={"color": "white", "pad": 0.5}, zorder=5)
    ax.axvline(score, color=colour(1), linewidth=2, zorder=4)
    ax.set(xlim=(-0.02, 1.02), ylim=(len(groups) - 0.6, -0.6), yticks=[], xlabel=f"Score for {plain(label, 44)}")
    ax.spines["left"].set_visible(False)
    return ax


def plot_spectrum_against(spectrum: FloatArray, controls: Mapping[str, Any] | None, *, ax: Axes | None = None) -> Axes:
    """`spectrum` holds frequencies and decibels. The controls' range is their mean and two standard deviations."""
    ax, lines = axes_or_new(ax), dict[str, Artist]()
    shown = spectrum[0] <= _TOP_FREQUENCY
    if controls is not None:
        ends = (
            np.interp(spectrum[0, shown], controls["freqs"], controls["mean"] + k * controls["deviation"])
            for k in (-2, 2)
        )
        lines["Training controls"] = ax.fill_between(spectrum[0, shown], *ends, color="#c7ccd4", linewidth=0)
    lines["This person"] = ax.plot(*spectrum[:, shown], color=colour(1))[0]
    ax.set(xlim=(0, spectrum[0, shown][-1]), xlabel="Frequency (Hz)", ylabel="Relative power (dB)")
    legend(ax, lines, "upper right")
    return ax
