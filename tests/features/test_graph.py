from itertools import combinations

import mne
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import fcml
from fcml.channels import head_map
from fcml.features import (
    BandPower,
    EnvelopeCorrelation,
    EventRelatedConnectivity,
    GraphMeasures,
    SpectralConnectivity,
    WaveletCoherence,
    to_matrices,
)
from fcml.signal import GRAPH_MEASURES, Graphs, graph_measures
from fcml.viz import plot_spanning_tree
from tests.graph_references import global_measures, graph_of

NAMES = ["F3", "F4", "Cz", "O1", "O2"]
SIGNALS = {"sfreq": 64, "ch_names": NAMES, "bands": {"alpha": (8, 13), "beta": (13, 25)}}
TRIALS = {"tmin": -0.5, "baseline": None, "windows": {"early": (0, 0.2), "late": (0.2, 0.5)}}


@pytest.mark.parametrize(("n", "shift", "isolated"), [(3, 0, 0), (12, 0, 0), (9, 0.3, 0), (9, 0, 8)])
def test_measures_agree_with_networkx(rng, n, shift, isolated):
    values = rng.random((2, n * (n - 1) // 2)) - shift
    values[:, :isolated] *= -1
    graphs = Graphs(values, list(map(str, range(n))))
    for index, links in enumerate(values):
        expected = global_measures(links, n)
        assert {name: getattr(graphs, name)[index] for name in expected} == pytest.approx(expected, rel=1e-9)
        assert_allclose(graphs.strength[index], [s for _, s in graph_of(links, n).degree(weight="weight")], rtol=1e-9)


@pytest.mark.parametrize(
    "inner",
    [
        SpectralConnectivity(["wpli", "coh"], pairs=[(b, a) for a, b in combinations(NAMES, 2)][::-1], **SIGNALS),
        EnvelopeCorrelation(False, **SIGNALS),
        WaveletCoherence(**SIGNALS),
        EventRelatedConnectivity(["plv", "wpli"], **TRIALS, **SIGNALS),
    ],
    ids=lambda inner: type(inner).__name__,
)
def test_each_column_holds_what_its_name_says(rng, inner):
    X = [rng.normal(size=(8, 5, 128)) + rng.normal(size=(8, 1, 128))]
    row = GraphMeasures(inner).set_output(transform="pandas").fit_transform(X).iloc[0]
    expected = {}
    for view, matrix in to_matrices(inner.fit_transform(X)[0], inner.get_feature_names_out()).items():
        weight, band, *window = view.split(":")
        links = matrix.loc[NAMES, NAMES].to_numpy()[np.triu_indices(5, 1)]
        found = {(name, "global"): value for name, value in global_measures(links, 5, small_world=False).items()}
        found |= {("strength", name): value for name, value in matrix.clip(lower=0).sum().items()}
        expected |= {":".join([f"{weight}_{name}", band, at, *window]): value for (name, at), value in found.items()}
    assert row[~row.index.str.contains("small_world")].to_dict() == pytest.approx(expected, rel=1e-9)


@settings(max_examples=40)
@given(st.integers(3, 9), st.integers(1, 6), st.integers(0, 2**32 - 1))
def test_the_order_of_channels_changes_nothing_even_with_ties_and_gaps(n, levels, seed):
    rng, upper = np.random.default_rng(seed), np.triu_indices(n, 1)
    matrix = np.triu(rng.integers(-1, levels + 1, (n, n)), 1) / 7
    matrix, names, order = matrix + matrix.T, np.array(list("abcdefghi"[:n])), rng.permutation(n)
    first = graph_measures(matrix[upper][None], list(names), GRAPH_MEASURES)
    second = graph_measures(matrix[order][:, order][upper][None], list(names[order]), GRAPH_MEASURES)
    assert_allclose(np.hstack(second), np.hstack([first[0][:, order], *first[1:]]), atol=1e-12)
    heaviest = nx.maximum_spanning_tree(graph_of(matrix[upper] + 1, n)).size("weight") - (n - 1)
    assert matrix[upper][Graphs(matrix[upper][None], list(names)).tree].sum() == pytest.approx(heaviest)


def test_a_tie_goes_to_the_stronger_channel():
    # a~b, a~c, a~d, b~c, b~d, c~d: a hangs on b or on c, which is stronger.
    assert set(Graphs(np.array([[0.5 + 1e-15, 0.5, 0.1, 0.2, 0.8, 0.9]]), list("abcd")).tree[0]) == {1, 4, 5}


def test_blocks_change_nothing(rng, monkeypatch):
    values = rng.random((5, 10))
    whole = np.hstack(graph_measures(values, NAMES, GRAPH_MEASURES))
    monkeypatch.setattr("fcml.signal._graphs._BLOCK_VALUES", 50)
    assert_allclose(np.hstack(graph_measures(values, NAMES, GRAPH_MEASURES)), whole)


def with_hub(rng, coupling=1.0):
    """Every channel follows Cz by the same lag, so no two others lag each other."""
    epochs = rng.normal(size=(40, 5, 64))
    epochs[:, [0, 1, 3, 4]] += coupling * np.roll(epochs[:, [2]], 1, axis=-1)
    return epochs


def test_a_planted_hub_is_found_and_drawn(rng):
    X, wpli = [with_hub(rng) for _ in range(3)], SpectralConnectivity("wpli2_debiased", **SIGNALS)
    table = GraphMeasures(wpli).set_output(transform="pandas").fit_transform(X)
    assert table.filter(like="strength:beta").idxmax(axis=1).str.endswith(":Cz").all()
    assert_allclose(table.filter(regex="mst_.*:beta"), [[1, 0.5, 1, 0.5]] * 3)
    links = wpli.set_output(transform="pandas").fit_transform(X)
    ax, places = plot_spanning_tree(links, "beta", ax=Figure().subplots()), head_map(NAMES)
    drawn = {frozenset(map(tuple, segment[[0, -1]])) for segment in ax.collections[0].get_segments()}
    assert drawn == {frozenset([tuple(places["Cz"]), tuple(places[name])]) for name in NAMES if name != "Cz"}
    with pytest.raises(ValueError, match="every pair"):
        plot_spanning_tree(links.iloc[:, :-1], "beta")
    for unfit in (links[:0], pd.Series({"wpli_clustering:alpha:global": 0.1})):
        with pytest.raises(ValueError, match="at least one row, with columns of pairs"):
            plot_spanning_tree(unfit)
    with pytest.raises(ValueError, match="Use imcoh_abs"):
        plot_spanning_tree(pd.Series({"imcoh:alpha:O1~O2": 0.1}))


@pytest.mark.parametrize("kind", [SpectralConnectivity, EnvelopeCorrelation, WaveletCoherence])
def test_each_run_has_its_own_graph(rng, kind):
    epochs = rng.normal(size=(8, 5, 128)) + rng.normal(size=(8, 1, 128))
    step = GraphMeasures(kind(**SIGNALS), ["clustering", "mst_diameter"])
    halves = step.fit_transform([epochs[:4], epochs[4:]])
    assert_allclose(step.set_params(connectivity__segment_size=4).fit_transform([epochs])[0], halves.mean(axis=0))


def test_the_default_connectivity_can_be_tuned(rng):
    X = [rng.normal(size=(8, 5, 128))]
    step = GraphMeasures().set_params(**{f"connectivity__{name}": value for name, value in SIGNALS.items()})
    assert_allclose(step.fit_transform(X), GraphMeasures(SpectralConnectivity("wpli", **SIGNALS)).fit_transform(X))


def test_a_graph_without_links_has_no_path_length(rng):
    X = [rng.normal(size=(6, 1, 64)) * np.arange(1, 6)[:, None]]
    wpli = SpectralConnectivity("wpli", **SIGNALS)
    assert not GraphMeasures(wpli, ["strength", "clustering", "efficiency"]).fit_transform(X).any()
    with pytest.raises(ValueError, match="sample 0: wpli_path_length:alpha:global is undefined"):
        GraphMeasures(wpli).fit_transform(X)


@pytest.mark.parametrize(
    ("inner", "measures", "cause"),
    [
        *(
            (SpectralConnectivity(name, **SIGNALS), None, f"{name} is signed or directed.*Use ")
            for name in ("imcoh", "dpli", "psi")
        ),
        (SpectralConnectivity(pairs="global", **SIGNALS), None, "groups of pairs"),
        (SpectralConnectivity(pairs=["F3~F4", "F3~Cz"], **SIGNALS), None, "each of the 3 pairs"),
        (SpectralConnectivity(pairs=["F3~F4", "F4~F3", "F3~Cz"], **SIGNALS), None, "each of the 3 pairs"),
        (SpectralConnectivity(pairs=["F3~F4"], **SIGNALS), None, "at least 3 channels"),
        (EventRelatedConnectivity(**SIGNALS), None, "baseline=None"),
        (WaveletCoherence(None, **SIGNALS), None, "summary='mean'"),
        (BandPower(**SIGNALS), None, "pairwise transformer"),
        (None, "clusterng", "clustering"),
        (None, [], "at least one"),
    ],
)
def test_what_is_no_graph_is_refused(rng, inner, measures, cause):
    with pytest.raises(ValueError, match=cause):
        GraphMeasures(inner, measures).fit([rng.normal(size=(4, 5, 128))])


def test_it_is_evaluated_audited_and_saved(rng, tmp_path):
    X, y = [with_hub(rng, coupling) for coupling in (0, 1) * 5], ["control", "AD"] * 5
    model = make_pipeline(GraphMeasures(SpectralConnectivity("wpli", **SIGNALS), "strength"), LogisticRegression())
    assert (model[0].sfreq, model[0].ch_names) == (64, NAMES)
    assert fcml.evaluate(model, X, y, cv=2).metrics.loc["auc", "estimate"] == 1
    fcml.save_model(model.fit(X, y), tmp_path / "m")
    assert_allclose(fcml.load_model(tmp_path / "m").predict_proba(X), model.predict_proba(X))


def test_the_default_is_wpli_of_mne_objects(rng):
    epochs = mne.EpochsArray(with_hub(rng), mne.create_info(NAMES, 64, "eeg"))
    assert GraphMeasures().fit([epochs]).get_feature_names_out()[0] == "wpli_strength:delta:F3"
