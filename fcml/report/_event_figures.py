"""The figures of an event-related comparison: connectivity over time, TV-PAC by group, and the ranking over time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from fcml import viz
from fcml._support import AnyArray, Label, listing
from fcml.features._column_names import facts_table, meaning_of
from fcml.report._page import Picture, in_condition, picture
from fcml.viz._style import GREY, plain
from fcml.viz._time_frequency import plot_scores_over_time

_MOST_COURSES = 12
_PANELS_IN_A_ROW = 3
_WIDTH = 8.4
_PAC_MAP = (4.8, 3.6)


@dataclass(frozen=True)
class TimeCourses:
    """Event-related connectivity over the trial, with no baseline taken off.

    `values` has a row for each person, and columns such as `wpli:theta:inter-short:250ms`. `windows` and `baseline` are
    the spans in seconds from which the features were taken.
    """

    values: pd.DataFrame
    windows: Mapping[str, Sequence[float]]
    baseline: Sequence[float]


def course_pictures(courses: TimeCourses, y: AnyArray) -> list[Picture]:
    """Draw a figure for each measure, band and condition, with a panel for each pair or group of pairs."""
    figures = list(facts_table(courses.values.columns).groupby(["measure", "band", "condition"], sort=False))
    spans = listing(f"{name} ({start:g} to {stop:g} s)" for name, (start, stop) in courses.windows.items())
    marked = f"Shaded: {spans}."
    if courses.baseline:
        marked += " Hatched: the baseline ({:g} to {:g} s), which is not taken off here.".format(*courses.baseline)
    pictures: list[Picture] = []
    for (measure, band, condition), own in figures[:_MOST_COURSES]:
        caption = f"Time course of {in_condition(f'{band} {meaning_of(measure)}', condition)}. {marked}"
        if len(pictures) == _MOST_COURSES - 1 < len(figures) - 1:
            caption += f" These are the first {_MOST_COURSES} of {len(figures)} figures."
        n_rows = -(-own["place"].nunique() // _PANELS_IN_A_ROW)
        pictures.append(picture(partial(_draw_courses, courses, own, y), caption, (_WIDTH, 0.4 + 2 * n_rows)))
    return pictures


def _draw_courses(courses: TimeCourses, facts: pd.DataFrame, y: AnyArray, *, ax: Axes) -> Axes:
    figure, places = ax.figure, list(facts.groupby("place", sort=False))
    n_columns, panels = min(len(places), _PANELS_IN_A_ROW), list[Axes]()
    ax.remove()
    for index, (place, own) in enumerate(places):
        ax = figure.add_subplot(-(-len(places) // n_columns), n_columns, index + 1, sharey=next(iter(panels), None))
        values, label = courses.values[own.index], own["measure"].iloc[0]
        viz.plot_time_courses(own["time"].to_numpy(), values, y, label=label, confidence=0.95, ax=ax)
        for start, stop in courses.windows.values():
            ax.axvspan(start, stop, color=GREY, alpha=0.15, linewidth=0, zorder=0)
        if courses.baseline:
            ax.axvspan(*courses.baseline[:2], fill=False, hatch="///", color=GREY, alpha=0.5, linewidth=0, zorder=0)
        ax.set_title(plain(place), fontsize="medium")
        if index % n_columns:
            ax.set_ylabel("")
        if key := ax.get_legend():
            if not panels:
                texts = [text.get_text() for text in key.get_texts()]
                figure.legend(ax.get_lines(), texts, loc="outside upper center", ncols=4, frameon=False)
            key.remove()
        panels.append(ax)
    return panels[0]


def pac_pictures(
    features: pd.DataFrame, y: AnyArray, tests: pd.DataFrame, pairs: Sequence[tuple[Label, Label]]
) -> Iterator[Picture]:
    """Map each group's mean TV-PAC and the differences of the `pairs` of groups, at the channel with the smallest p."""
    facts = facts_table(features.columns).assign(p=tests["p"].to_numpy())
    if (facts := facts[(facts["measure"] == "tvpac") & facts["time"].notna()]).empty:
        return
    channel = facts["place"].iloc[facts["p"].argmin()]
    chosen = " Of all channels, this has the smallest p." * (facts["place"].nunique() > 1)
    for condition, own in facts[facts["place"] == channel].groupby("condition", sort=False):
        means, where = features[own.index].groupby(y).mean(), in_condition(f"TV-PAC at {channel}", condition)
        limit = float(np.abs(means.to_numpy()).max())
        for group, values in means.iterrows():
            draw = partial(viz.plot_pac_map, values, limit=limit, label="Mean TV-PAC")
            yield picture(draw, f"Mean {where} in {group}.{chosen}", _PAC_MAP)
        for first, second in pairs:
            draw = partial(viz.plot_pac_map, means.loc[first] - means.loc[second], label="Difference in TV-PAC")
            yield picture(draw, f"{where}, {first} minus {second}. The difference is as observed.", _PAC_MAP)


def ranking_pictures(ranking: pd.DataFrame) -> Iterator[Picture]:
    """Draw the ranking's score of the TV-PAC columns against time, for each condition."""
    facts = facts_table(ranking["feature"]).join(ranking.set_index("feature"))
    for condition, own in facts[(facts["measure"] == "tvpac") & facts["time"].notna()].groupby("condition", sort=False):
        caption = (
            f"{in_condition('The score of the ranking over time', condition)}. It was computed on everyone, and so is "
            "no estimate of accuracy: noise too gives peaks, and a classifier must rank anew inside each fold."
        )
        caption += " A feature that separates the groups perfectly is drawn at the top." * bool(own["perfect"].any())
        # The score of such a feature has no bound.
        top = 1.1 * own["score"][~own["perfect"]].to_numpy().max(initial=1)
        scores = own["score"].where(~own["perfect"], top)
        yield picture(partial(plot_scores_over_time, own["time"], scores, own["kept"]), caption, _PAC_MAP)
