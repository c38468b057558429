"""The figures that suit a signed value for each named column: heads for pairs, a map for PAC."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from fcml import viz
from fcml.channels import head_map, scalp_name
from fcml.features import parse_connection, to_matrices
from fcml.report._page import Picture, picture
from fcml.viz import colour_scale, has_arrows, lead_scale

_HEAD = (3.0, 3.35)
_MOST_HEADS = 8
_FEWEST_PAIRS = 3


def effect_pictures(values: pd.Series, label: str, passing: list[str] | None = None) -> list[Picture]:
    values = values[np.isfinite(values)]
    return _heads(values, label, passing) + _pac_maps(values[values.index.str.startswith("tvpac:")], label)


def _heads(values: pd.Series, label: str, passing: list[str] | None) -> list[Picture]:
    """One for each band, of the measure with the largest values."""
    connections = pd.Series([parse_connection(name) for name in values.index], values.index, dtype=object).dropna()
    # A tangent-space coordinate mixes channels, so it is no one connection.
    connections = connections[~connections.index.str.startswith("tangent")]
    views = connections.map(lambda connection: connection.view)
    views = views[views.map(views.value_counts()) >= _FEWEST_PAIRS]
    if views.empty:
        return []
    measures = views.str.split(":").str[0]
    views = views[measures == values[views.index].abs().groupby(measures).mean().idxmax()]
    limit = float(values[views.index].abs().max())
    names = {name for connection in connections for name in (connection.a, connection.b)}
    on_head = all(map(scalp_name, names)) and len(head_map(sorted(names))) > len(names) / 2
    shown = {view: values[views.index[views == view]] for view in views.unique()[:_MOST_HEADS]}
    if not on_head:
        matrices = {view: to_matrices(own, neutral=0)[view] for view, own in shown.items()}
        return [picture(partial(viz.plot_matrix, m, limit=limit, label=label), view) for view, m in matrices.items()]
    heads = [
        picture(
            partial(viz.plot_connections, own, limit=limit, label=None, neutral=0, passing=passing),
            "",
            _HEAD,
            (0, 0, 1, 0.91),
        )
        for own in shown.values()
    ]
    caption = "The 20 strongest connections of each band, seen from above with the nose up."
    if arrows := has_arrows(views.iloc[0]):
        caption += " A positive value is a shift towards the arrow's tail leading its tip, whichever leads overall."
    key = lead_scale(limit) if arrows else colour_scale([], limit, signed=True)
    return [*heads, picture(partial(_colour_key, key, label), caption, (_HEAD[0], 1.2), (0.08, 0.5, 0.84, 0.15))]


def _colour_key(scale: ScalarMappable, label: str, ax: Axes) -> Axes:
    ax.figure.colorbar(scale, cax=ax, orientation="horizontal", label=label)
    return ax


def _pac_maps(values: pd.Series, label: str) -> list[Picture]:
    if values.empty:
        return []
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
