"""A group's maximum spanning tree on a head."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from scipy.spatial.distance import cdist

from fcml._support import FloatArray, documented, listing
from fcml.channels import head_map
from fcml.features import measure_name, parse_connection, to_matrices
from fcml.signal import Graphs, check_undirected
from fcml.viz._connections import pick_view
from fcml.viz._head import draw_head
from fcml.viz._style import axes_or_new, colour_bar, plain

_BENDS = (0, 0.15, -0.15, 0.3, -0.3, 0.45, -0.45, 0.6, -0.6, 0.8, -0.8)
_CLEARANCE = 0.11  # in radii of the head


@documented
def plot_spanning_tree(
    values: pd.DataFrame | pd.Series,
    band: str | None = None,
    *,
    label: str | None = "Connectivity",
    ax: Axes | None = None,
) -> Axes:
    """Draw the maximum spanning tree of a group's mean connectivity, on a head seen from above.

    Parameters
    ----------
    values : DataFrame or Series
        A row for each person, or one row, with columns such as ``wpli:alpha:O1~O2`` for every pair of channels.
    band : str, optional
        The band to draw, such as "alpha", or "wpli:alpha" among several measures. It is not needed if ``values`` holds
        only one.
    label : str or None, default="Connectivity"
        The label of the colour bar. None leaves the bar out.
    {ax}

    Returns
    -------
    {returns_axes}

    See Also
    --------
    fcml.features.GraphMeasures : Measures of each person's own tree, with the same rule for ties.
    plot_connections : The strongest connections, whether or not they form a tree.

    References
    ----------
    Stam et al. (2014). The trees and the forest: characterization of complex brain networks with minimum spanning
    trees. Int. J. Psychophysiol. 92, 129-138.

    Examples
    --------
    >>> import pandas as pd
    >>> from matplotlib.figure import Figure
    >>> from fcml.viz import plot_spanning_tree
    >>> row = pd.Series({"wpli:alpha:O1~O2": 0.2, "wpli:alpha:O1~Pz": 0.5, "wpli:alpha:O2~Pz": 0.4})
    >>> plot_spanning_tree(row, ax=Figure().subplots()).get_title()
    'wpli, alpha'
    """
    view, matrix = _mean_matrix(values, band)
    names = list(matrix.index)
    places = head_map(names)
    if unplaced := [name for name in names if name not in places]:
        raise ValueError(f"No standard position is known for {listing(unplaced)}: leave out their columns.")
    graph = Graphs(matrix.to_numpy()[np.triu_indices(len(names), 1)][None], names)
    if not np.isfinite(graph.values).all():
        raise ValueError(f"A spanning tree needs everyone's value of {view} for every pair: use pairs='all'.")
    links = graph.tree[0, ::-1]  # the strongest is drawn last, on top
    weights = graph.values[0, links]
    points = np.array([places[name] for name in names])
    segments = [_arc(points, a, b) for a, b in zip(graph.a[links], graph.b[links], strict=True)]

    ax, scale = axes_or_new(ax), ScalarMappable(Normalize(weights.min(), weights.max()), "viridis")
    if label is not None:
        colour_bar(ax, scale, label)
    ax.add_collection(LineCollection(segments, colors=scale.to_rgba(weights), linewidths=2, capstyle="round"))
    draw_head(ax, places)
    ax.set_title(plain(view.replace(":", ", "), 36), fontsize="medium", y=1)
    return ax


def _arc(points: FloatArray, a: int, b: int) -> FloatArray:
    """The least bent line that keeps clear of other electrodes, which it would otherwise seem to join."""
    along, sideways = np.linspace(0, 1, 41)[:, None], (points[b] - points[a])[::-1] * [1, -1]
    straight = (1 - along) * points[a] + along * points[b]
    arcs = [straight + bend * along * (1 - along) * sideways for bend in _BENDS]
    others = np.delete(points, [a, b], axis=0)
    return max(arcs, key=lambda arc: cdist(arc, others).min(initial=_CLEARANCE))


def _mean_matrix(values: pd.DataFrame | pd.Series, band: str | None) -> tuple[str, pd.DataFrame]:
    if not isinstance(values, pd.DataFrame | pd.Series):
        raise ValueError("values must name its columns: call set_output(transform='pandas') on the transformer.")
    table = values.to_frame().T if isinstance(values, pd.Series) else values
    views = {name: connection.view for name in table if (connection := parse_connection(name))}
    if not views or table.empty:
        raise ValueError(
            "values must hold at least one row, with columns of pairs such as wpli:alpha:O1~O2. Pass the output of the "
            "pairwise transformer, not that of GraphMeasures."
        )
    view = pick_view(views.values(), band)
    check_undirected(measure_name(view))
    mean = table[[name for name, own in views.items() if own == view]].astype(float).mean(skipna=False)
    matrix = to_matrices(mean)[view]
    if not np.array_equal(matrix, matrix.T, equal_nan=True):
        raise ValueError(f"{view} is signed, and a tree needs one weight for both directions of a link. Use wpli.")
    return view, matrix
