"""How well a score was predicted. These take the result of `fcml.evaluate` with a regressor."""

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from fcml.evaluation import Result
from fcml.viz._style import GREY, axes_or_new, colour, legend, plain


def _people(result: Result) -> pd.DataFrame:
    """A row for each person, with the mean of their test predictions."""
    table = result.predictions if "diagnosis" in result.predictions else result.predictions.assign(diagnosis="")
    return table.groupby("subject").agg({"label": "first", "prediction": "mean", "diagnosis": "first"})


def _scatter(ax: Axes, people: pd.DataFrame, x: str, y: str) -> None:
    dots = dict[str, Artist]()
    for index, (name, own) in enumerate(people.groupby("diagnosis")):
        dots[plain(name)] = ax.scatter(own[x], own[y], s=16, color=colour(index), alpha=0.75, linewidths=0)
    if len(dots) > 1:
        legend(ax, dots)


def plot_predicted(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw each person's predicted score against their true one."""
    ax, people = axes_or_new(ax), _people(result)
    both = people[["label", "prediction"]].to_numpy()
    ax.plot([both.min(), both.max()], [both.min(), both.max()], color=GREY, linestyle="--", linewidth=1)
    _scatter(ax, people, "label", "prediction")
    ax.set(xlabel=f"True {plain(result.target)}", ylabel=f"Predicted {plain(result.target)}")
    return ax


def plot_residuals(result: Result, *, ax: Axes | None = None) -> Axes:
    """Draw each person's error against their prediction. Against the true score, any cautious model shows a slope."""
    ax, people = axes_or_new(ax), _people(result)
    ax.axhline(0, color=GREY, linestyle="--", linewidth=1)
    _scatter(ax, people.assign(error=people["label"] - people["prediction"]), "prediction", "error")
    ax.set(xlabel=f"Predicted {plain(result.target)}", ylabel="True less predicted")
    return ax
