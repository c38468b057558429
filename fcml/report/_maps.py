"""The figures that suit a signed value for each named column: heads for pairs, scalp maps, a map for PAC."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from fcml import viz
from fcml.channels import head_map, scalp_name
from fcml.features import in_words, parse_connection, to_matrices
from fcml.report._page import Picture, picture
from fcml.viz import colour_scale, has_arrows, lead_scale, plain, plot_scalp

_HEAD = (3.0, 3.35)
_MOST_HEADS = 8
_FEWEST_PAIRS = 3
_FEWEST_CHANNELS = 4
_HEAD_BOX = (0, 0, 1, 0.91)


def effect_pictures(values: pd.Series, label: str, passing: list[str] | None = None) -> list[Picture]:
    if (values := values[np.isfinite(values)]).empty:
        return []
    measures, pictures = values.index.str.split(":").str[0], []
    # A tangent-space coordinate mixes channels, so it has no one place.
    for measure in (name for name in measures.unique() if not name.startswith("tangent")):
        own, name = values[measures == measure], in_words(measure)
        if own.any():
            pictures += _pac_maps(own, label) if measure == "tvpac" else _heads(own, name, label, passing)
            pictures += _scalp_maps(own, name, label)
    return pictures


def _heads(values: pd.Series, measure: str, label: str, passing: list[str] | None) -> list[Picture]:
    """One for each band of one measure, all on one scale."""
    connections = pd.Series([parse_connection(name) for name in values.index], values.index, dtype=object).dropna()
    views = connections.map(lambda connection: connection.view)
    views = views[views.map(views.value_counts()) >= _FEWEST_PAIRS]
    if views.empty:
        return []
    limit = float(values[views.index].abs().max())
    names = {name for connection in connections for name in (connection.a, connection.b)}
    on_head = all(map(scalp_name, names)) and len(head_map(sorted(names))) > len(names) / 2
    shown = _strongest({view: values[views.index[views == view]] for view in views.unique()})
    if not on_head:
        matrices = {view: to_matrices(own, neutral=0)[view] for view, own in shown.items()}
        draw = partial(viz.plot_matrix, limit=limit, label=label)
        return [picture(partial(draw, matrix), _caption(measure, view)) for view, matrix in matrices.items()]
    head = partial(viz.plot_connections, limit=limit, label=None, neutral=0, passing=passing)
    heads = [picture(partial(head, own), _caption(measure, view), _HEAD, _HEAD_BOX) for view, own in shown.items()]
    caption = f"The 20 strongest connections of each band in {measure}, seen from above with the nose up."
    if len(shown) < views.nunique():
        caption += f" These are the {len(shown)} strongest of {views.nunique()} heads."
    if arrows := has_arrows(views.iloc[0]):
        caption += " A positive value is a shift towards the arrow's tail leading its tip, whichever leads overall."
    return [*heads, _key(lead_scale(limit) if arrows else colour_scale([], limit, signed=True), label, caption)]


def _scalp_maps(values: pd.Series, measure: str, label: str) -> list[Picture]:
    """Of columns that end in a channel, such as `power:alpha:O1`. Many bins are averaged into a few ranges."""
    parts = [name.rpartition(":") for name in values.index]
    placed = head_map(sorted({channel for view, _, channel in parts if view and "~" not in channel}))
    if len(placed) < _FEWEST_CHANNELS:
        return []
    by_view: dict[str, dict[str, float]] = {}
    for (view, _, channel), value in zip(parts, values, strict=True):
        if channel in placed:
            by_view.setdefault(view, {})[channel] = value
    table, maps = pd.DataFrame(by_view), {}
    for run in np.array_split(table.columns.to_numpy(), min(_MOST_HEADS, table.shape[1])):
        view = run[0] if len(run) == 1 else f"{run[0]} to {run[-1].partition(':')[2]}"
        if len(means := table[run].mean(axis=1).dropna()) >= _FEWEST_CHANNELS:
            maps[view] = means
    if not (limit := max((own.abs().max() for own in maps.values()), default=0)):
        return []
    pictures = [
        picture(partial(plot_scalp, own, view.replace(":", ", "), limit), _caption(measure, view), _HEAD, _HEAD_BOX)
        for view, own in maps.items()
    ]
    caption = f"Scalp maps of {measure}, interpolated between the electrodes and seen from above with the nose up."
    caption += " A map of a range shows the mean over it." * (table.shape[1] > _MOST_HEADS)
    return [*pictures, _key(colour_scale([], limit, signed=True), label, caption)]


def _strongest(views: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """In their own order."""
    kept = sorted(views, key=lambda view: -views[view].abs().max())[:_MOST_HEADS]
    return {view: own for view, own in views.items() if view in kept}


def _caption(measure: str, view: str) -> str:
    return ", ".join([measure[:1].upper() + measure[1:], *view.split(":")[1:]]) + "."


def _key(scale: ScalarMappable, label: str, caption: str) -> Picture:
    return picture(partial(_colour_key, scale, label), caption, (_HEAD[0], 1.2), (0.08, 0.5, 0.84, 0.15))


def _colour_key(scale: ScalarMappable, label: str, ax: Axes) -> Axes:
    ax.figure.colorbar(scale, cax=ax, orientation="horizontal", label=plain(label, 60))
    return ax


def _pac_maps(values: pd.Series, label: str) -> list[Picture]:
    channel = values.abs().idxmax().split(":")[1]
    return [
        picture(
            partial(viz.plot_pac_map, values, channel, label=label), f"Coupling at {channel} over time.", (7.4, 4.2)
        ),
        picture(
            partial(viz.plot_pac_graph, values, None, channel, label=label),
            "The strongest band pairs, over the whole trial.",
            (4.6, 4.2),
        ),
    ]
