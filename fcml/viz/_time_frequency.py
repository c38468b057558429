"""Figures over time and frequency: phase-amplitude coupling, and wavelet coherence."""

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch
from numpy.typing import ArrayLike

from fcml._support import check_count, documented, listing, quoted, suggestion
from fcml.features._column_names import facts_table
from fcml.viz._style import (
    GREY,
    PALE_GREY,
    axes_or_new,
    colour,
    colour_bar,
    colour_limit,
    colour_scale,
    distinct,
    draw_image,
    label_ticks,
    legend,
)

_MOST_NAMED_ROWS = 24


@documented
def plot_pac_map(
    values: pd.Series,
    channel: str | None = None,
    *,
    limit: float | None = None,
    label: str = "PAC",
    ax: Axes | None = None,
) -> Axes:
    """Draw phase-amplitude coupling for each pair of bands against time.

    Parameters
    ----------
    {pac_values}
    {channel}
    limit : float, optional
        The end of the colour scale, so that several maps can share one. By default it follows the values.
    label : str, default="PAC"
        The label of the colour bar.
    {ax_and_returns}

    See Also
    --------
    plot_pac_graph : Draw the strongest couplings as arrows.

    Examples
    --------
    {example_pac}
    >>> from fcml.viz import plot_pac_map
    >>> ax = plot_pac_map(values)
    """
    ax, table = axes_or_new(ax, (6.4, 4.4)), _pac_table(values, channel)
    starts, scale = table.columns.to_numpy(), colour_scale(table, limit)
    end = starts[-1] + (starts[1] - starts[0] if len(starts) > 1 else 0.02)
    extent = (starts[0], end, -0.5, len(table) - 0.5)
    draw_image(ax, table, scale, aspect="auto", origin="lower", extent=extent, interpolation="nearest")
    label_ticks(ax.yaxis, table.index.str.replace("~", " → "), fontsize=7)
    ax.set(xlabel="Time from event (s)", ylabel="Phase band → amplitude band")
    colour_bar(ax, scale, label)
    return ax


@documented
def plot_pac_graph(
    values: pd.Series,
    window: tuple[float, float] | None = None,
    channel: str | None = None,
    *,
    n_strongest: int = 8,
    label: str = "PAC",
    ax: Axes | None = None,
) -> Axes:
    """Draw the strongest couplings as arrows from the band of the phase to the band of the amplitude.

    Parameters
    ----------
    {pac_values}
    window : (start, stop), optional
        The span of time to average over, in seconds. By default it is the whole trial.
    {channel}
    n_strongest : int, default=8
        The number of arrows.
    label : str, default="PAC"
        The label of the colour bar.
    {ax_and_returns}

    See Also
    --------
    plot_pac_map : Draw coupling against time.

    Examples
    --------
    {example_pac}
    >>> from fcml.viz import plot_pac_graph
    >>> ax = plot_pac_graph(values, window=(0.2, 0.4))
    """
    check_count("n_strongest", n_strongest, 0)
    table = _pac_table(values, channel)
    if window is not None:
        table = table.loc[:, (table.columns >= window[0] - 1e-9) & (table.columns < window[1] - 1e-9)]
        if table.empty:
            raise ValueError(f"No column starts within the window {window}.")
    ax, means = axes_or_new(ax), table.mean(axis=1)
    rhythms = list(dict.fromkeys(name for pair in means.index for name in pair.split("~")))
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(rhythms)) / len(rhythms)
    places = {name: (np.cos(angle), np.sin(angle)) for name, angle in zip(rhythms, angles, strict=True)}
    scale, top = colour_scale(means), colour_limit(means)
    for pair, value in means.sort_values(key=abs).tail(n_strongest).items():
        start, end = (places[name] for name in pair.split("~"))
        width = 0.6 + 2.4 * abs(value) / top
        arrow = FancyArrowPatch(start, end, arrowstyle="-|>", mutation_scale=12, shrinkA=20, shrinkB=20)
        arrow.set(color=scale.to_rgba(value), linewidth=width)
        ax.add_patch(arrow)
    texts = distinct(rhythms, 8)
    for name, place in places.items():
        ax.scatter(*place, s=1150, color="white", edgecolors=GREY, zorder=3)
        ax.text(*place, texts[name], fontsize=7.5, ha="center", va="center", zorder=4)
    ax.set(xlim=(-1.3, 1.3), ylim=(-1.25, 1.3), aspect="equal")
    ax.set_axis_off()
    colour_bar(ax, scale, label)
    return ax


def _pac_table(values: pd.Series, channel: str | None) -> pd.DataFrame:
    """Arrange one channel's values with a row for each pair of bands, and a column for each start in seconds."""
    fields = facts_table(values.index).assign(value=values.to_numpy()).dropna()
    fields = fields[fields["measure"].str.endswith("tvpac") & fields["band"].str.contains("~")]
    if len(conditions := fields["condition"].unique()) > 1:
        raise ValueError(f"values holds the conditions {listing(conditions)}. Give the columns of one.")
    channels = fields["place"].unique()
    if channel not in channels and (channel is not None or len(channels) != 1):
        raise ValueError(
            f"channel={quoted(channel)} must pick one channel of TimeVaryingPAC's columns. "
            f"{suggestion(channel, channels)}"
        )
    fields = fields[fields["place"] == (channel or channels[0])]
    return fields.pivot(index="band", columns="time", values="value").loc[fields["band"].unique()]


def plot_over_time(table: pd.DataFrame, rows: str, limit: float, label: str, *, ax: Axes) -> Axes:
    """Draw signed values that have a column for each bin's start in seconds. `rows` says what the rows are.

    Cells without a value are grey, and so are bins that the table skips.
    """
    ax, starts, scale = axes_or_new(ax), table.columns.to_numpy(float), colour_scale([], limit, signed=True)
    gaps = np.diff(starts)
    # The times in columns' names are rounded, so each gap is counted in bins by itself.
    bins = np.cumsum([0, *np.rint(gaps / gaps.min()).astype(int)])
    extent = (starts[0], starts[-1] + np.ptp(starts) / bins[-1], len(table) - 0.5, -0.5)
    even = table.set_axis(bins, axis=1).reindex(columns=range(bins[-1] + 1))
    draw_image(ax, even, scale, aspect="auto", extent=extent, interpolation="nearest")
    step = -(-len(table) // _MOST_NAMED_ROWS)
    texts = distinct(table.index)
    ax.set_yticks(range(0, len(table), step), [texts[name] for name in table.index[::step]], fontsize=7)
    ax.set(xlabel="Time from event (s)", ylabel=rows, facecolor=PALE_GREY)
    colour_bar(ax, scale, label)
    return ax


def plot_scores_over_time(times: pd.Series, scores: pd.Series, is_kept: pd.Series, *, ax: Axes) -> Axes:
    """Draw the highest and the mean of the features' scores at each time, and mark the features that are kept."""
    ax, by_time = axes_or_new(ax), scores.groupby(times)
    entries: dict[str, Artist] = {
        "Highest": ax.plot(by_time.max(), color=colour(0))[0],
        "Mean": ax.plot(by_time.mean(), color=GREY)[0],
        f"Kept ({is_kept.sum()})": ax.scatter(times[is_kept], scores[is_kept], s=12, color=colour(1), zorder=3),
    }
    ax.set(xlabel="Time from event (s)", ylabel="Rank-sum score", ylim=(0, None))
    legend(ax, entries, "lower left").set_bbox_to_anchor((0, 1))
    return ax


@documented
def plot_wavelet_coherence(freqs: ArrayLike, coherence: ArrayLike, sfreq: float, *, ax: Axes | None = None) -> Axes:
    """Draw the output of `fcml.features.wavelet_coherence_map`, fading where wavelets overhang the signal.

    Parameters
    ----------
    freqs : array of shape (n_freqs,)
        The frequencies, in Hz.
    coherence : array of shape (n_freqs, n_times)
        The squared coherence.
    sfreq : float
        The sampling rate, in Hz.
    {ax_and_returns}

    See Also
    --------
    fcml.features.wavelet_coherence_map : One pair's coherence over time and frequency.

    References
    ----------
    Torrence and Compo (1998). A practical guide to wavelet analysis.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.features import wavelet_coherence_map
    >>> from fcml.viz import plot_wavelet_coherence
    >>> stretch = np.random.default_rng(0).normal(size=(2, 512))
    >>> freqs, coherence = wavelet_coherence_map(stretch, ("O1", "O2"), sfreq=128, ch_names=["O1", "O2"])
    >>> ax = plot_wavelet_coherence(freqs, coherence, sfreq=128)
    """
    ax, freqs = axes_or_new(ax, (6.4, 3.6)), np.asarray(freqs)
    seconds, octaves = np.shape(coherence)[1] / sfreq, np.log2(freqs)
    scale = colour_scale(coherence, 1.0)
    extent = (0, seconds, octaves[0], octaves[-1])
    draw_image(ax, coherence, scale, aspect="auto", origin="lower", extent=extent)
    # This is the cone of influence of Torrence and Compo (1998), for this wavelet.
    reach = np.minimum(np.sqrt(2) * 0.968 / freqs, seconds / 2)
    for start, stop in ((0 * reach, reach), (seconds - reach, seconds + 0 * reach)):
        ax.fill_betweenx(octaves, start, stop, color="white", alpha=0.5, linewidth=0)
    ticks = np.arange(np.ceil(octaves[0] - 1e-9), octaves[-1] + 1e-9)
    ax.set_yticks(ticks, [f"{2**tick:g}" for tick in ticks])
    ax.set(xlabel="Time (s)", ylabel="Frequency (Hz)", xlim=extent[:2], ylim=extent[2:])
    colour_bar(ax, scale, "Squared coherence")
    return ax
