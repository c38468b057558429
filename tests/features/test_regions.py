"""Means over regions, against blocks of the full matrices and against planted leads."""

from itertools import combinations, combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from fcml import features, viz
from fcml.channels import resolve_regions
from fcml.features import BandPower, ByCondition, RegionMeans, SpectralConnectivity, to_matrices
from fcml.features._column_names import orient_front_to_back
from fcml.viz._regions import region_discs

LOBES = {
    "frontal": ["Fp1", "Fp2", "F7", "F3", "FZ", "F4", "F8"],
    "central": ["C3", "Cz", "C4"],
    "temporal": ["T3", "T4", "T5", "T6"],
    "parietal": ["P3", "Pz", "EEG P4-REF"],
    "occipital": ["o1", "O2"],
}
FOUR = {"sfreq": 64, "ch_names": ["O1", "F3", "O2", "F4"], "bands": {"alpha": (8, 13)}}
HALVES = {"front": ["f3", "F4"], "back": ["O1", "O2"]}


def table(step, X):
    return pd.DataFrame(step.fit_transform(X), columns=step.get_feature_names_out())


@pytest.fixture
def X(rng):
    return rng.normal(size=(2, 6, 4, 128))


@pytest.mark.parametrize("measure", ["coh2", "imcoh", "dpli", "psi"])
def test_lobes_are_blocks_of_the_matrix_in_any_order_of_channels(rng, measure):
    names = rng.permutation([name for own in LOBES.values() for name in own]).tolist()
    inner, X = SpectralConnectivity(measure, sfreq=64, ch_names=names, bands="alpha"), rng.normal(size=(1, 6, 19, 64))
    matrix = to_matrices(table(inner, X).iloc[0])[f"{measure}:alpha"]
    blocks = (combinations_with_replacement if measure == "coh2" else combinations)(LOBES, 2)
    expected = {f"{measure}:alpha:{a}~{b}": np.nanmean(matrix.loc[LOBES[a], LOBES[b]]) for a, b in blocks}
    found = table(RegionMeans(inner, "Lobes"), X).iloc[0]
    assert list(found.index) == list(expected)
    assert_allclose(found, list(expected.values()), atol=1e-12)


def test_the_first_region_leads(rng):
    source = rng.normal(size=(1, 20, 1, 130))
    X = np.concatenate([source[..., :-1], source[..., 1:]] * 2, axis=2) + 0.1 * rng.normal(size=(1, 20, 4, 129))
    inner = SpectralConnectivity("dpli", **FOUR)
    assert table(RegionMeans(inner, HALVES), X)["dpli:alpha:front~back"].item() > 0.9
    assert table(RegionMeans(inner, dict(reversed(HALVES.items()))), X)["dpli:alpha:back~front"].item() < 0.1


@pytest.mark.parametrize(
    "inner",
    [
        BandPower(**FOUR),
        features.PowerSpectrum(sfreq=64, ch_names=FOUR["ch_names"], fmax=20),
        features.SpectralMarkers("median_frequency", **FOUR | {"sfreq": 128, "bands": None}),
        features.EvokedWaveform(**FOUR),
        features.EventRelatedPower(**FOUR),
        features.TimeVaryingPAC(**FOUR | {"sfreq": 128, "bands": {"theta": (4, 8), "gamma": (25, 45)}}),
        features.GraphMeasures(SpectralConnectivity("wpli", **FOUR), ["strength", "clustering"]),
        make_pipeline(BandPower(**FOUR)),
    ],
    ids=lambda step: type(step).__name__,
)
def test_any_axes_of_a_channel_feature_stay_apart(inner, X):
    plain, found = table(inner, X), table(RegionMeans(inner, HALVES), X)
    names = plain.columns.str.replace("F[34]", "front", regex=True).str.replace("O[12]", "back", regex=True)
    pd.testing.assert_frame_equal(found, plain.T.groupby(names).mean().T, check_like=True)


def test_inside_and_around_conditions_agree(X):
    people, inner = [{"a-b": X[0], "c": X[1], "d": X[0, ::-1, ::-1]}], SpectralConnectivity(["coh2", "dpli"], **FOUR)
    around = table(RegionMeans(ByCondition(inner, contrasts=[("c", "d")]), HALVES), people)
    inside = table(ByCondition(RegionMeans(inner, HALVES), contrasts=[("c", "d")]), people)
    pd.testing.assert_frame_equal(around, inside)


def test_overlaps_single_channels_and_subsets_of_pairs(X):
    inner = SpectralConnectivity("coh2", pairs=["O1~F3", "O1~O2", "F3~O2"], **FOUR)
    plain, step = table(inner, X), RegionMeans(inner, {"one": "F3", "all": ["F3", "O1", "O2", "o2"]})
    assert_allclose(step.fit_transform(X).T, [plain.iloc[:, [0, 2]].mean(axis=1), plain.mean(axis=1)])
    described = step.describe_features()[["pair", "channel_a", "n_averaged"]]
    assert described.to_numpy().tolist() == [["one~all", "one", 2], ["all~all", "all", 3]]


def test_channels_may_hold_separators(X):
    odd = SpectralConnectivity("imcoh", **FOUR | {"ch_names": ["a:1", "b~2", "a", "c@3"]})
    found = RegionMeans(odd, {"front": ["b~2", "c@3"], "back": ["a:1", "a"]})
    pd.testing.assert_frame_equal(table(found, X), table(RegionMeans(SpectralConnectivity("imcoh", **FOUR), HALVES), X))


def test_a_derivation_counts_in_the_lobe_of_each_electrode():
    lobes = resolve_regions("lobes", ["Fp1-F3", "F3-C3", "T5-O1", "P3-O1"])
    assert lobes["frontal"] == ["Fp1-F3", "F3-C3"]
    assert (lobes["central"], lobes["temporal"], lobes["occipital"]) == (["F3-C3"], ["T5-O1"], ["T5-O1", "P3-O1"])


def test_a_channel_in_no_region_is_named(X):
    with pytest.warns(UserWarning, match="In no region.*: O2"):
        RegionMeans(BandPower(**FOUR), {"front": ["F3", "F4"], "back": ["O1"]}).fit(X)


@pytest.mark.parametrize(
    ("regions", "cause"),
    [
        ("lobes", "central, temporal.* parietal is empty"),
        ("sides", "must be 'lobes'"),
        ({"a": []}, "region a is empty"),
        ({"a": ["F3", "Xx"]}, "region a, the data lacks the channel Xx"),
        ({"a~b": ["F3"]}, "cannot be named"),
        ({"a": ["F3"], "A": ["F4"]}, "Two regions"),
        ({"a": ["F3"]}, "Nothing is left"),
    ],
)
def test_bad_regions_are_refused(X, regions, cause):
    with pytest.raises(ValueError, match=cause):
        RegionMeans(SpectralConnectivity(**FOUR), regions).fit(X)


def test_groups_of_pairs_are_refused(X):
    with pytest.raises(ValueError, match="means already"):
        RegionMeans(SpectralConnectivity(pairs="global", **FOUR), HALVES).fit(X)


def test_lobes_are_oriented_front_to_back():
    leads = pd.DataFrame({"dpli:alpha:frontal~central": [0.75], "dpli:alpha:occipital~parietal": [0.75]})
    assert orient_front_to_back(leads).iloc[0].tolist() == [0.75, 0.25]


def test_regions_are_drawn_where_their_channels_lie():
    values = pd.Series({"coh2:alpha:front~front": 1.0, "coh2:alpha:front~back": 0.5, "coh2:alpha:back~back": -1.0})
    ax = viz.plot_connections(values, regions=HALVES, ax=Figure().subplots())
    back, front = sorted((each for each in ax.patches if isinstance(each, Circle)), key=lambda each: each.center[1])
    assert front.get_facecolor()[0] > front.get_facecolor()[2]
    assert back.get_facecolor()[0] < back.get_facecolor()[2]
    assert len(ax.patches) == 3
    discs = region_discs(["Left_Frontal", "temporal"])
    assert np.sign(discs["Left_Frontal"]).tolist() == [[-1, 1]]
    assert np.sign(discs["temporal"][:, 0]).tolist() == [-1, 1]
