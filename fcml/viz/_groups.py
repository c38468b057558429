"""Figures of groups side by side, and of one person among them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import stats

from fcml._support import FloatArray, Label, check_fraction, documented, per_row, warn_misaligned
from fcml.viz._style import GREY, PALE_GREY, axes_or_new, colour, distinct, label_groups, legend, plain, wrapped


@documented
def plot_distributions(
    values: pd.Series | FloatArray | Sequence[float], y: ArrayLike, *, label: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw one value for each person as a dot, by group, over the group's median and quartiles.

    Parameters
    ----------
    values : Series or array of shape (n_people,)
        One value for each person.
    {group_of_people}
    label : str, optional
        The label of the vertical axis. By default it is the name of the Series, or "Value".
    {ax_and_returns}

    See Also
    --------
    plot_time_courses : Draw each group's mean over time.

    Examples
    --------
    >>> from fcml.viz import plot_distributions
    >>> ax = plot_distributions([0.2, 0.3, 0.5, 0.6], ["AD", "AD", "control", "control"], label="Coherence")
    """
    warn_misaligned(values=values, y=y)
    ax, labels = axes_or_new(ax), per_row(y, len(values), "y")
    classes, jitter = np.unique(labels), np.random.default_rng(0)
    for place, name in enumerate(classes):
        own = np.asarray(values, dtype=float)[labels == name]
        low, median, high = np.quantile(own, [0.25, 0.5, 0.75])
        ax.fill_between([place - 0.3, place + 0.3], low, high, color=colour(place), alpha=0.15, linewidth=0)
        ax.plot([place - 0.3, place + 0.3], [median, median], color=colour(place), linewidth=2)
        ax.scatter(place + jitter.uniform(-0.2, 0.2, len(own)), own, s=14, color=colour(place), alpha=0.8, linewidths=0)
    label_groups(ax, classes)
    ax.set(xlim=(-0.6, len(classes) - 0.4), ylabel=wrapped(label or getattr(values, "name", None) or "Value"))
    return ax


def plot_against_score(
    values: pd.Series, score: pd.Series, y: ArrayLike, names: Mapping[Label, str], *, label: str, ax: Axes
) -> Axes:
    """Draw each person's value against their score, by group. `names` has each group's name for the legend."""
    ax, labels, dots = axes_or_new(ax), per_row(y, len(values), "y"), dict[str, Artist]()
    texts = distinct(names.values(), 44)
    for index, name in enumerate(np.unique(labels)):
        if (own := (labels == name) & score.notna().to_numpy()).any():
            entry, marker, ink = texts[names[name]], "os^Dv"[index % 5], colour(index)
            dots[entry] = ax.scatter(score[own], values[own], s=16, color=ink, marker=marker, alpha=0.8, linewidths=0)
    ax.set(xlabel=wrapped(score.name), ylabel=wrapped(label))
    legend(ax, dots, "lower left").set_bbox_to_anchor((0, 1))
    return ax


@documented
def plot_time_courses(
    times: FloatArray | Sequence[float],
    courses: ArrayLike,
    y: ArrayLike,
    *,
    label: str = "wPLI",
    confidence: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each group's mean course within a band of one standard error, or within its confidence interval.

    Parameters
    ----------
    times : array of shape (n_times,)
        The time points, in seconds from the event.
    courses : array of shape (n_people, n_times)
        Each person's time course.
    {group_of_people}
    label : str, default="wPLI"
        The name of the measure, for the vertical axis.
    confidence : float, optional
        Draw the t interval of this level at each time, such as 0.95, in place of one standard error.
    {ax_and_returns}

    See Also
    --------
    plot_distributions : Draw each group's values.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.viz import plot_time_courses
    >>> courses = np.random.default_rng(0).random((4, 50))
    >>> ax = plot_time_courses(np.arange(50) / 50, courses, ["AD", "AD", "control", "control"])
    """
    if confidence is not None:
        check_fraction("confidence", confidence)
    warn_misaligned(courses=courses, y=y)
    ax, courses = axes_or_new(ax, (5.2, 3.4)), np.asarray(courses, dtype=float)
    if courses.ndim != 2 or courses.shape[1] != len(times):
        raise ValueError(f"courses must have the shape (n_people, {len(times)}), got {courses.shape}.")
    times, labels, lines = np.asarray(times), per_row(y, len(courses), "y"), dict[str, Artist]()
    texts = distinct(np.unique(labels))
    for index, name in enumerate(np.unique(labels)):
        own = courses[labels == name]
        mean, error = own.mean(axis=0), own.std(axis=0) / np.sqrt(max(1, len(own) - 1))
        if confidence is not None:
            error *= stats.t.ppf((1 + confidence) / 2, max(1, len(own) - 1))
        ax.fill_between(times, mean - error, mean + error, color=colour(index), alpha=0.2, linewidth=0)
        lines[f"{texts[name]} (n = {len(own)})"] = ax.plot(times, mean, color=colour(index))[0]
    band = "mean ± SE" if confidence is None else f"{100 * confidence:g}% interval"
    ax.set(xlabel="Time from event (s)", ylabel=f"{plain(label, 30)}, {band}", xlim=(times[0], times[-1]))
    legend(ax, lines)
    return ax


def plot_score_among_groups(score: float, quantiles: FloatArray, groups: list[str], label: str, *, ax: Axes) -> Axes:
    """Draw one person's score as a line across a box plot of each group.

    `quantiles` has a row of five rising values for each group: the whiskers' ends, the box's ends and the median.
    """
    ax, texts = axes_or_new(ax), distinct(groups, 48)
    for place, (name, (low, lower, median, upper, high)) in enumerate(zip(groups, quantiles, strict=True)):
        ax.plot([low, high], [place, place], color=GREY, linewidth=1)
        ax.fill_between([lower, upper], place - 0.15, place + 0.15, color=PALE_GREY, linewidth=0, zorder=2.5)
        ax.plot([median, median], [place - 0.15, place + 0.15], color="black", linewidth=1.5, zorder=3)
        ax.text(0, place - 0.25, texts[name], fontsize="small", bbox={"color": "white", "pad": 0.5}, zorder=5)
    ax.axvline(score, color=colour(1), linewidth=2, zorder=4)
    ax.set(xlim=(-0.02, 1.02), ylim=(len(groups) - 0.6, -0.6), yticks=[], xlabel=wrapped(f"Score for {label}", 54))
    ax.spines["left"].set_visible(False)
    return ax
