"""The components that pass the network-based statistic, drawn."""

from functools import partial

import numpy as np
import pandas as pd

from fcml import viz
from fcml._support import p_text
from fcml.channels import head_map, scalp_name
from fcml.features import to_matrices
from fcml.report._group_words import view_in_words
from fcml.report._page import Picture, picture
from fcml.viz import has_arrows

_MOST_DRAWN = 12
_HEAD = (3.9, 3.4)


def component_pictures(components: pd.DataFrame, tests: pd.DataFrame, effects: pd.Series, label: str) -> list[Picture]:
    """Every connection of the largest components, coloured by `effects`. A matrix stands in if a head cannot."""
    drawn = components.head(_MOST_DRAWN)
    members = [effects[tests["feature"][tests["component"] == number]] for number in drawn["component"]]
    limit = max((float(own[np.isfinite(own)].abs().max()) for own in members if np.isfinite(own).any()), default=1.0)
    pictures = []
    for row, own in zip(drawn.itertuples(), members, strict=True):
        values = own.clip(-limit, limit)
        matrix = to_matrices(values, neutral=0)[row.graph]
        names = list(matrix.index)
        if all(map(scalp_name, names)) and len(head_map(names)) == len(names):
            draw = partial(viz.plot_connections, values, n_strongest=len(values), limit=limit, label=label, neutral=0)
        else:
            draw = partial(viz.plot_matrix, matrix, limit=limit, label=label)
        caption = f"Component {row.component}, in {view_in_words(row.graph)}: p = {p_text(row.p_corrected)}."
        if has_arrows(row.graph):
            caption += " A positive effect is a shift towards an arrow's tail, or a matrix's row, leading."
        pictures.append(picture(draw, caption, _HEAD))
    return pictures
