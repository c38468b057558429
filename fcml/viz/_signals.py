"""Figures of the recordings themselves: traces and power spectra."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from fcml._support import AnyArray, FloatArray
from fcml.viz._head import MOST_NAMED, draw_head
from fcml.viz._style import GREY, axes_or_new, colour, label_ticks, legend, plain

_MOST_LINES_DRAWN_SHARP = 100


def plot_spectra(
    freqs: FloatArray, spectra: FloatArray, y: AnyArray, shown: str | None, *, unit: str = "µV", ax: Axes | None = None
) -> Axes:
    """Draw the mean of the class `shown` over each of its people or, with None, the means of all classes."""
    ax, lines = axes_or_new(ax), {}
    for index, name in enumerate(np.unique(y)):
        own = spectra[y == name]
        if name == shown:
            each = LineCollection([np.column_stack([freqs, row]) for row in own], colors=colour(index), linewidths=0.5)
            each.set(
                alpha=float(np.clip(4 / len(own) ** 0.7, 0.08, 0.5)), rasterized=len(own) > _MOST_LINES_DRAWN_SHARP
            )
            ax.add_collection(each)
        if shown in (None, name):
            ink = colour(index) if shown is None else "black"
            lines[f"{plain(name) or 'Mean'} (n = {len(own)})"] = ax.plot(
                freqs, own.mean(axis=0), color=ink, linewidth=1.6
            )[0]
    # The same axes for every class, so that they can be compared.
    ax.set(xlim=(0, freqs[-1]), ylim=(spectra.min() - 2, spectra.max() + 2))
    ax.set(xlabel="Frequency (Hz)", ylabel=f"Power (dB of 1 {f'({unit})' if '/' in unit else unit}²/Hz)")
    legend(ax, dict(lines), "upper right")
    return ax


def plot_traces(
    signal: FloatArray,
    sfreq: float,
    names: Sequence[str],
    joins: Sequence[int],
    *,
    unit: str = "µV",
    ax: Axes | None = None,
) -> Axes:
    """Draw channels in volts, one below the other, with a line at each sample where the signal is not continuous."""
    ax, microvolts = axes_or_new(ax), 1e6 * (signal - signal.mean(axis=1, keepdims=True))
    step = float(f"{6 * np.median(microvolts.std(axis=1)) or 1:.1g}")
    times = np.arange(signal.shape[1]) / sfreq
    rows = [np.column_stack([times, place - row / step]) for place, row in enumerate(microvolts)]
    ax.add_collection(LineCollection(rows, colors="#1f2937", linewidths=0.5))
    for join in joins:
        ax.axvline(join / sfreq, color=GREY, linewidth=0.5, linestyle=":")
    label_ticks(ax.yaxis, names, fontsize=7)
    ax.set(xlim=(0, times[-1]), ylim=(len(names), -1), xlabel=f"Time (s). Channels are {step:g} {unit} apart.")
    ax.tick_params(axis="y", length=0)
    return ax


def plot_channel_counts(counts: Mapping[str, int], places: Mapping[str, FloatArray], *, ax: Axes | None = None) -> Axes:
    """Draw each channel on a head, with the number of recordings in which it is bad."""
    ax = axes_or_new(ax)
    draw_head(ax, places)
    bad = {name: count for name, count in counts.items() if name in places}
    is_sparse = len(places) <= MOST_NAMED
    for rank, name in enumerate(sorted(bad, key=lambda name: -bad[name])):
        (x, y), share = places[name], bad[name] / max(bad.values())
        ax.scatter(x, y, s=220 if is_sparse else 30, color=colour(1), alpha=0.2 + 0.5 * share, linewidths=0, zorder=3.5)
        if is_sparse or rank < 8:
            text = str(bad[name]) if is_sparse else f"{plain(name, 9)}: {bad[name]}"
            ax.text(
                x + (0.1 if is_sparse else 0),
                y + 0.07,
                text,
                fontsize=7.5,
                fontweight="bold",
                color="#9a3412",
                zorder=5,
            )
    return ax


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
