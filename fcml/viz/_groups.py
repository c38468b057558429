"""Groups side by side."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fcml._support import documented, per_row
from fcml.viz._style import axes_or_new, colour, label_groups, legend, plain


@documented
def plot_distributions(values: Any, y: Any, *, label: str | None = None, ax: Axes | None = None) -> Axes:
    """Draw one value for each person as a dot, by group, over the group's median and quartiles.

    Parameters
    ----------
    values : Series or array of shape (n_people,)
        One value for each person.
    {group_of_people}
    label : str, optional
        The label of the vertical axis. By default it is the name of the Series, or "Value".
    {ax}

    Returns
    -------
    {returns_axes}

    See Also
    --------
    plot_time_courses : Draw each group's mean over time.

    Examples
    --------
    >>> from fcml.viz import plot_distributions
    >>> ax = plot_distributions([0.2, 0.3, 0.5, 0.6], ["AD", "AD", "control", "control"], label="Coherence")
    """
    ax, labels = axes_or_new(ax), per_row(y, len(values), "y")
    classes, jitter = np.unique(labels), np.random.default_rng(0)
    for place, name in enumerate(classes):
        own = np.asarray(values, dtype=float)[labels == name]
        low, median, high = np.quantile(own, [0.25, 0.5, 0.75])
        ax.fill_between([place - 0.3, place + 0.3], low, high, color=colour(place), alpha=0.15, linewidth=0)
        ax.plot([place - 0.3, place + 0.3], [median, median], color=colour(place), linewidth=2)
        ax.scatter(place + jitter.uniform(-0.2, 0.2, len(own)), own, s=14, color=colour(place), alpha=0.8, linewidths=0)
    label_groups(ax, classes)
    ax.set(xlim=(-0.6, len(classes) - 0.4), ylabel=plain(label or getattr(values, "name", None) or "Value", 40))
    return ax


def plot_score(
    values: pd.Series, score: pd.Series, y: Any, names: dict[Any, str], *, label: str, ax: Axes | None = None
) -> Axes:
    """Draw each person's value against their score, coloured as in `plot_distributions`. `names` go in the legend."""
    ax, labels, dots = axes_or_new(ax), per_row(y, len(values), "y"), dict[str, Artist]()
    for index, name in enumerate(np.unique(labels)):
        if (own := (labels == name) & score.notna().to_numpy()).any():
            style: dict[str, Any] = {"color": colour(index), "marker": "os^Dv"[index % 5], "alpha": 0.8}
            # The place keeps apart two names that are shortened alike.
            dots[plain(names[name], 44) + " " * index] = ax.scatter(
                score[own], values[own], s=16, linewidths=0, **style
            )
    ax.set(xlabel=plain(score.name, 40), ylabel=plain(label, 40))
    legend(ax, dots, "lower left")
    ax.get_legend().set_bbox_to_anchor((0, 1))  # type: ignore[union-attr]
    return ax


@documented
def plot_time_courses(times: Any, courses: Any, y: Any, *, label: str = "wPLI", ax: Axes | None = None) -> Axes:
    """Draw each group's mean course within a band of one standard error.

    Parameters
    ----------
    times : array of shape (n_times,)
        The time points, in seconds from the event.
    courses : array of shape (n_people, n_times)
        Each person's time course.
    {group_of_people}
    label : str, default="wPLI"
        The name of the measure, for the vertical axis.
    {ax}

    Returns
    -------
    {returns_axes}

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
    ax, courses = axes_or_new(ax, (5.2, 3.4)), np.asarray(courses, dtype=float)
    if courses.ndim != 2 or courses.shape[1] != len(times):
        raise ValueError(f"courses must have the shape (n_people, {len(times)}), got {courses.shape}.")
    labels, lines = per_row(y, len(courses), "y"), dict[str, Artist]()
    for index, name in enumerate(np.unique(labels)):
        own = courses[labels == name]
        mean, error = own.mean(axis=0), own.std(axis=0) / np.sqrt(max(1, len(own) - 1))
        ax.fill_between(times, mean - error, mean + error, color=colour(index), alpha=0.2, linewidth=0)
        lines[f"{plain(name)} (n = {len(own)})"] = ax.plot(times, mean, color=colour(index))[0]
    ax.set(xlabel="Time from event (s)", ylabel=f"{plain(label, 30)}, mean ± SE", xlim=(times[0], times[-1]))
    legend(ax, lines)
    return ax
