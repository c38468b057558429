"""The global graph measures of simulated matrices, beside NetworkX."""

import numpy as np
import pandas as pd

from experiments.benchmarks.measuring import cpu_timed, peak_megabytes
from fcml.signal import CHANNEL_GRAPH_MEASURES, GRAPH_MEASURES, graph_measures
from tests.graph_references import global_measures

PEOPLE, BANDS = 100, 7
GLOBAL = [name for name in GRAPH_MEASURES if name not in CHANNEL_GRAPH_MEASURES]
# Channels, whether small_world and its shuffles are included, and the graphs that NetworkX is timed on.
CASES = [(19, False, 140), (19, True, 14), (64, False, 7), (64, True, 1)]


def _weights(n_people: int, n_channels: int) -> np.ndarray:
    return np.random.default_rng(0).beta(2, 5, (n_people, BANDS, n_channels * (n_channels - 1) // 2))


def _by_fcml(people: np.ndarray, n_channels: int, measures: list[str]) -> np.ndarray:
    """A person at a time, as `GraphMeasures` goes. A row for each graph."""
    names = [f"E{number}" for number in range(n_channels)]
    return np.vstack([np.hstack(graph_measures(person, names, measures)) for person in people])


def _row(n_channels: int, small_world: bool, n_timed: int) -> dict[str, object]:
    people, measures = _weights(PEOPLE, n_channels), [name for name in GLOBAL if small_world or name != "small_world"]
    graphs = people.reshape(PEOPLE * BANDS, -1)
    _by_fcml(people[:1], n_channels, measures)
    global_measures(np.arange(1.0, 4), 3)
    found, ours = cpu_timed(lambda: _by_fcml(people, n_channels, measures))
    expected, theirs = cpu_timed(
        lambda: [global_measures(links, n_channels, small_world) for links in graphs[:n_timed]]
    )
    theirs *= len(graphs) / n_timed
    np.testing.assert_allclose(found[:n_timed], pd.DataFrame(expected)[measures], rtol=1e-9)
    return {
        f"{PEOPLE} people x {BANDS} bands": f"{n_channels} channels, {'with' if small_world else 'no'} `small_world`",
        "fcml, CPU time": f"{ours:.2f} s",
        "NetworkX, CPU time": f"{theirs:.0f} s, scaled from {n_timed} of the {len(graphs)} graphs",
        "times as fast": f"{theirs / ours:.0f}",
    }


def table() -> pd.DataFrame:
    return pd.DataFrame([_row(*case) for case in CASES])


def memory() -> str:
    person = _weights(1, 256)
    peak = peak_megabytes(lambda: _by_fcml(person, 256, list(GRAPH_MEASURES)))
    return f"All graph measures of one person's {BANDS} bands at 256 channels take at most {peak:.0f} MB."
