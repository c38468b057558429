"""The kind of sequence that holds names changes no result."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fcml
from fcml import features, viz, workflows
from fcml.classifiers import ridge_logistic
from fcml.datasets import simulate_oddball, simulate_resting
from fcml.recipes import make_estimator
from fcml.selection import ConfoundRemover, SiteHarmonizer

CHANNELS, Y = ["F7", "P7", "Pz"], ["AD", "control"] * 4
KINDS = {
    "tuple": tuple,
    "Index": pd.Index,
    "Series": lambda names: pd.Series(names, range(len(names) + 4, 4, -1)),
    "categories": pd.Categorical,
    "array": np.array,
    "objects": lambda names: np.array(names, object),
    "keys": lambda names: dict.fromkeys(names).keys(),
}
each_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
STEPS = {
    features.BandPower: {"bands": ["alpha", "beta"]},
    features.SpectralConnectivity: {"measures": ["plv", "wpli"], "pairs": ["F7~Pz", "P7~Pz"]},
    features.EnvelopeCorrelation: {"pairs": ["F7~Pz", "P7~Pz"], "bands": ["beta"]},
    features.SpectralMarkers: {"markers": ["alpha_peak", "median_frequency"]},
    features.EvokedWaveform: {"picks": ["Pz", "F7"]},
}


@pytest.mark.parametrize("step", STEPS)
def test_features_are_fitted_cloned_and_saved_alike(step, rng, tmp_path):
    X, arguments = rng.normal(size=(2, 3, 3, 256)), STEPS[step] | {"ch_names": CHANNELS}
    expected, kinds = step(sfreq=128, **arguments).fit(X), list(KINDS.values())
    for turn, order in enumerate(rng.permutation(len(kinds))[:3]):
        given = {name: kinds[(order + k) % len(kinds)](names) for k, (name, names) in enumerate(arguments.items())}
        found = clone(step(sfreq=128, **given) if turn % 2 else step(sfreq=128).set_params(**given)).fit(X)
        fcml.save_model(found, tmp_path / "m")
        loaded = fcml.load_model(tmp_path / "m")
        assert_array_equal(loaded.transform(X), expected.transform(X))
        assert_array_equal(loaded.get_feature_names_out(), expected.get_feature_names_out())


@each_kind
def test_groups_of_pairs_and_graphs(kind, rng):
    def rows(kind):
        about, X = {"sfreq": 128, "ch_names": kind(CHANNELS)}, np.random.default_rng(0).normal(size=(2, 3, 3, 128))
        groups = features.SpectralConnectivity(pairs={"left": kind(["F7~P7", "F7~Pz"])}, **about)
        graph = features.GraphMeasures(features.SpectralConnectivity(**about), kind(["strength", "clustering"]))
        return np.hstack([clone(step).fit_transform(X) for step in (groups, graph)])

    assert_array_equal(rows(kind), rows(list))


def test_covariates_are_named_alike_in_evaluate(rng):
    X, known = rng.normal(size=(16, 3)), pd.DataFrame(rng.normal(size=(16, 3)), columns=["age", "dose", "other"])

    def predicted(keep, confounds):
        model = make_pipeline(
            SiteHarmonizer(keep(["age"])), ConfoundRemover(confounds(["age", "dose"])), ridge_logistic(C=1)
        )
        folds = [(np.arange(4, 16), np.arange(4))]
        return fcml.evaluate(model, X, Y * 2, covariates=known, sites=list("aabb") * 4, cv=folds).predictions

    expected, kinds = predicted(list, list), list(KINDS.values())
    assert all(predicted(*pair).equals(expected) for pair in zip(kinds, kinds[::-1], strict=True))


@pytest.mark.parametrize("kind", [pd.Index, KINDS["Series"]])
def test_names_in_scikit_learns_own_steps_are_saved(kind, rng, tmp_path):
    X, names = pd.DataFrame(rng.normal(size=(8, 3)), columns=list("abc")), kind(["c", "a"])
    inner = make_pipeline(make_column_transformer((StandardScaler(), names)), ridge_logistic(C=1))
    model = CalibratedClassifierCV(inner, cv=2).fit(X, Y)
    fcml.save_model(model, tmp_path / "m")
    assert_array_equal(fcml.load_model(tmp_path / "m", trusted=kind([])).predict_proba(X), model.predict_proba(X))
    assert inner[0].transformers[0][2] is names


@each_kind
def test_functions_take_them(kind):
    def outputs(kind):
        resting = simulate_resting(1, n_epochs=4, ch_names=kind(CHANNELS))
        oddball = simulate_oddball(1, n_trials=2, ch_names=kind(CHANNELS))
        stretch, pairs = np.hstack(resting.X[0]), ["plv:alpha:F7~Pz", "plv:alpha:P7~Pz"]
        coherence = features.wavelet_coherence_map(stretch, kind(["Pz", "F7"]), sfreq=128, ch_names=kind(CHANNELS))[1]
        ax = viz.plot_connections(
            pd.Series([0.1, 0.2], pairs), passing=kind(pairs[:1]), label=None, ax=Figure().add_subplot()
        )
        drawn = [str(each.get_linestyle()) for each in (*ax.lines, *ax.collections)]
        matrix = features.to_matrices([0.1, 0.2], kind(pairs))["plv:alpha"]
        return [resting.ch_names, oddball.ch_names, stretch, oddball.X[0], coherence, drawn, matrix]

    for found, expected in zip(outputs(kind), outputs(list), strict=True):
        assert_array_equal(found, expected)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return simulate_resting(2, n_epochs=8, ch_names=CHANNELS).write(tmp_path_factory.mktemp("named"))


@each_kind
def test_the_options_of_recipes_take_them(kind, table):
    def outputs(kind):
        settings, classes = {"features.bands": kind(["alpha", "beta"])}, kind(["AD", "control"])
        options = {"set": kind(["clean.highpass=1", "clean.lowpass=40"]), "where": kind(["group=AD,control"])}
        rows = workflows.features(
            table, recipe="band-power", label="group", classes=classes, settings=settings, **options
        )
        cohort = fcml.read_cohort(table, label="group", recipe="band-power", classes=classes, where={"group": classes})
        return rows.to_csv(), cohort.y.tolist(), repr(make_estimator("band-power", cohort, settings=settings))

    assert outputs(kind) == outputs(list)
