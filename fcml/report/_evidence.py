"""When and where a model's evidence lies: pictures of the columns that have a channel and a time."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from fcml.channels import front_to_back, head_map
from fcml.features._column_names import column_facts, in_words
from fcml.report._page import Picture, effect_pictures, picture
from fcml.viz._style import colour_scale
from fcml.viz._waveforms import FEWEST_INTERPOLATED, plot_channels_by_time, plot_scalp_grid

_MOST_KINDS = 9
_FEWEST_PLACED = 3


def evidence_table(values: pd.Series) -> pd.DataFrame:
    """List each channel of each column whose kind has several times. A pair counts at both of its ends."""
    rows = [
        (name, name.split(":")[0], facts.condition or "", channel, facts.time, value)
        for name, value in values[np.isfinite(values)].items()
        if (facts := column_facts(name)).time is not None
        for channel in facts.channels
    ]
    table = pd.DataFrame(rows, columns=["feature", "measure", "condition", "channel", "time", "value"])
    return table[table.groupby(["measure", "condition"])["time"].transform("nunique") > 1]


def evidence_pictures(values: pd.Series, label: str) -> list[Picture]:
    """Draw a value for each named column. Those without a time are drawn as `effect_pictures` draws any effect."""
    table = evidence_table(values)
    kinds = [own for _, own in table.groupby(["measure", "condition"], sort=False) if own["value"].any()]
    strongest = np.argsort([-own["value"].abs().max() for own in kinds], kind="stable")[:_MOST_KINDS]
    pictures = [each for place in sorted(strongest) for each in _kind_pictures(kinds[place], label, table)]
    if len(kinds) > _MOST_KINDS:
        more = f" Only the {_MOST_KINDS} strongest of {len(kinds)} kinds and conditions are drawn."
        pictures[-1] = pictures[-1]._replace(caption=pictures[-1].caption + more)
    # Coupling between bands keeps its own figures, which show the pairs of bands.
    drawn = table["feature"][(table["measure"] != "tvpac") | (table["condition"] != "")]
    return pictures + effect_pictures(values[~values.index.isin(drawn)], label)


def channels_by_time(kind: pd.DataFrame) -> pd.DataFrame:
    """Give the value of largest size at each channel and time. A mean over bands or partners would cancel out."""
    largest = kind.sort_values("value", key=abs).drop_duplicates(["channel", "time"], keep="last")
    table = largest.pivot(index="channel", columns="time", values="value")
    return table.loc[front_to_back(table.index)]


def _kind_pictures(kind: pd.DataFrame, label: str, everything: pd.DataFrame) -> Iterator[Picture]:
    peak, table = kind.loc[kind["value"].abs().idxmax()], channels_by_time(kind)
    title = in_words(peak["measure"]) + f", {peak['condition']}" * bool(peak["condition"])
    caption = f"When and where: {title}. The strongest column is {peak['feature']}."
    if kind.duplicated(["channel", "time"]).any():
        caption += " A cell shows the strongest of the bands or pairs at its channel and time."
    caption += " Grey cells have no value." * bool(table.isna().any(axis=None))
    # One scale for all kinds shows which of them matter.
    draw = partial(plot_channels_by_time, table, colour_scale(everything["value"]), label)
    yield picture(draw, caption, (7.4, float(np.clip(0.9 + 0.125 * len(table), 2.6, 5))))
    if len(places := head_map(list(table.index))) >= _FEWEST_PLACED:
        sizes = np.sqrt(np.square(kind["value"]).groupby(kind["channel"]).mean())[list(places)].to_numpy()
        # Noise gives every channel some size, so a scale from 0 would show little. A narrow one would show too much.
        scale = ScalarMappable(Normalize(min(sizes.min(), sizes.max() / 2), sizes.max() or 1), "viridis")
        draw = partial(plot_scalp_grid, sizes[None, None], places, [], [], scale, label)
        how = ", interpolated between the electrodes" * (len(places) >= FEWEST_INTERPOLATED)
        caption = f"Where: {title}. The root mean square of each channel's columns{how}, with the nose up."
        yield picture(draw, caption, (3.6, 2.7), (0, 0.02, 0.7, 0.96))
