"""A value for each channel, as a map of the scalp."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy.interpolate import RBFInterpolator

from fcml.channels import head_map
from fcml.viz._head import draw_head
from fcml.viz._style import colour_scale, plain


def plot_scalp(values: pd.Series, title: str, limit: float, *, ax: Axes) -> Axes:
    """`values` is indexed by channel. Those with no standard position are left out."""
    places = head_map(list(values.index))
    points, known = np.array(list(places.values())), values[list(places)].to_numpy(float)
    reach = max(1.0, np.linalg.norm(points, axis=1).max())
    grid = np.stack(np.meshgrid(*[np.linspace(-reach, reach, 32)] * 2), axis=-1)
    # The slight smoothing allows two names for one place.
    surface = RBFInterpolator(points, known, kernel="linear", smoothing=1e-9)(grid.reshape(-1, 2))
    surface = surface.reshape(grid.shape[:2]).clip(max(known.min(), -limit), min(known.max(), limit))
    scale, levels = colour_scale([], limit, signed=True), np.linspace(-1.001 * limit, 1.001 * limit, 22)
    filled = ax.contourf(grid[..., 0], grid[..., 1], surface, levels, cmap=scale.cmap, norm=scale.norm)
    filled.set_clip_path(Circle((0, 0), reach, transform=ax.transData))
    draw_head(ax, places)
    ax.set_title(plain(title, 36), fontsize="medium", y=1)
    return ax
