"""Each row of the architecture page's table of what to touch, tried. Its measure is an example on that page."""

import sys
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fcml
from fcml import readers, workflows
from fcml.features import GraphMeasures, to_matrices
from fcml.features._base import PairwiseTransformer, SignalTransformer
from fcml.features._column_names import Quantity, column_facts, parse_connection
from fcml.readers import known_formats
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS, ClassifierKind
from fcml.recipes._feature_kinds import FEATURE_KINDS, FeatureKind, LearntStep
from fcml.recipes._recipe import as_toml, load_recipe
from fcml.signal import BandsOrNames
from tests.recordings import UNCLEANED, signal


class Roughness(SignalTransformer):
    def __init__(self, sfreq=None, ch_names=None, bands=None, n_jobs=None):
        self.sfreq, self.ch_names, self.bands, self.n_jobs = sfreq, ch_names, bands, n_jobs

    def _axes(self):
        return {"measure": ["rough"], "band": ["all"], "channel": self._picked_names()}

    def _row(self, sample):
        return np.diff(sample.stacks[0]).std(axis=(0, 2)) / sample.stacks[0].std(axis=(0, 2))


class OverMedian(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None):
        self.median_, self.names_ = np.median(X, axis=0), X[0].labels
        return self

    def transform(self, X):
        return np.array(X) / self.median_

    def get_feature_names_out(self, input_features=None):
        return np.array(self.names_, object)


LEARNT = LearntStep(
    estimator=OverMedian,
    export=lambda fitted: {"median": fitted.median_},
    apply=lambda arrays, block: block / arrays["median"],
    in_tables=True,
    note="The median is learnt inside folds.",
)


@pytest.mark.parametrize("learnt", [None, LEARNT])
def test_a_kind_of_feature_and_of_classifier_need_only_their_records(
    resting_table, tmp_path, monkeypatch, fcml_says, learnt
):
    monkeypatch.setitem(FEATURE_KINDS, "rough", FeatureKind(transformer=Roughness, wording="roughness", learnt=learnt))
    lda = ClassifierKind(
        factory=lambda: make_pipeline(StandardScaler(), LinearDiscriminantAnalysis("lsqr", "auto")),
        wording="a discriminant",
        tunable={},
    )
    monkeypatch.setitem(CLASSIFIER_KINDS, "lda", lda)
    options = [resting_table, "--label", "group", "--recipe", "band-power", "--no-cache"]
    options += ["--set", "features.kind=rough", "--set", "classifier.kind=lda"]
    fcml_says("features", *options, "--out", tmp_path / "f.csv")
    fcml_says("compare", *options, "--out", tmp_path / "groups")
    fcml_says("evaluate", *options, "--cv", 2, "--out", tmp_path)
    fcml_says("train", *options, "--cv", 2, "--out", tmp_path / "model")
    assert "features were roughness" in (page := (tmp_path / "report.html").read_text("utf-8"))
    assert "classifier was a discriminant" in page
    X, y = pd.read_csv(tmp_path / "f.csv", index_col=0), pd.read_csv(resting_table)["group"]
    assert list(pd.read_csv(tmp_path / "groups/tests.csv")["feature"]) == list(X)
    found = fcml.load_model(tmp_path / "model").predict_cohort(resting_table).filter(like="p_")
    np.testing.assert_allclose(found, lda.factory().fit(X, y).predict_proba(X), atol=1e-6)


class Echo(PairwiseTransformer):
    """A toy kind, with arguments and measures of its own."""

    _default_bands: ClassVar = {}
    _quantities: ClassVar = {
        "echo": Quantity("delayed likeness", "Narcissus (8). On echoes.", is_bounded=True),
        "echo_net": Quantity("net delayed likeness", directed=True),
    }

    def __init__(
        self,
        measures: str | Sequence[str] = ("echo",),
        delay: float = 0.05,
        tones: BandsOrNames | None = None,
        pairs="all",
        sfreq=None,
        ch_names=None,
        n_jobs=None,
    ):
        self.measures, self.delay, self.tones, self.pairs = measures, delay, tones, pairs
        self.sfreq, self.ch_names, self.n_jobs = sfreq, ch_names, n_jobs

    bands = None

    def _axes(self):
        return {"measure": list(self.measures), "band": [f"{1000 * self.delay:g}ms"], "pair": self.pair_names_}

    def _row(self, sample):
        steps, x = round(self.delay * sample.sfreq), sample.stacks[0]
        both = np.corrcoef(np.hstack(x[..., :-steps]), np.hstack(x[..., steps:]))[: x.shape[1], x.shape[1] :]
        values = {"echo": np.abs(both + both.T) / 2, "echo_net": (both - both.T) / 2}
        return np.array([self._average_groups(values[name][*self.pair_indices_.T]) for name in self.measures])

    def _wording(self):
        return f"{{measures}} of {{pairs}}, after {self.delay:g} s"


@pytest.fixture
def echo(monkeypatch):
    monkeypatch.setitem(FEATURE_KINDS, "echo", FeatureKind.of(Echo))
    return Echo


def test_a_kinds_own_arguments_and_measures_reach_every_command(echo, resting_table, tmp_path, fcml_says):
    options = [resting_table, "--label", "group", "--recipe", "band-power", "--set", "features.kind=echo"]
    options += ["--set", "features.measures=echo,echo_net"]
    fcml_says("features", *options, "--out", tmp_path / "usual.csv")
    options += ["--set", "features.delay=0.02"]
    fcml_says("features", *options, "--out", tmp_path / "f.csv")
    X, usual = (pd.read_csv(tmp_path / name, index_col=0) for name in ("f.csv", "usual.csv"))
    assert {name.rsplit(":", 1)[0] for name in X} == {"echo:20ms", "echo_net:20ms"}
    assert not np.allclose(X, usual)
    net = to_matrices(X.iloc[0])["echo_net:20ms"]
    np.testing.assert_array_equal(net, -net.T)

    fcml_says("compare", *options, "--set", "stats.fisher_z=true", "--out", tmp_path / "groups")
    page = (tmp_path / "groups/report.html").read_text("utf-8")
    assert "net delayed likeness (echo_net) of all pairs, after 0.02 s" in page
    assert "On echoes." in page
    fcml_says("evaluate", *options, "--cv", 2, "--out", tmp_path)
    assert "On echoes." in (tmp_path / "report.html").read_text("utf-8")
    fcml_says("train", *options, "--cv", 2, "--out", tmp_path / "model")
    model = fcml.load_model(tmp_path / "model")
    assert "delay = 0.02" in model.recipe
    assert len(model.predict_cohort(resting_table)) == len(X)


def test_a_kinds_own_keys_are_checked_and_written_only_when_set(echo, tmp_path):
    assert "delay" not in as_toml(load_recipe("default"))
    for tones, held in [("alpha,beta", ("alpha", "beta")), ("{low=[1,4]}", {"low": (1.0, 4.0)})]:
        recipe = load_recipe("default", {"features.kind": "echo", "features.delay": "0.1", "features.tones": tones})
        assert recipe.features.arguments == {"delay": 0.1, "tones": held}
        (tmp_path / "r.toml").write_text(as_toml(recipe))
        assert load_recipe(tmp_path / "r.toml") == recipe
    changes = {"features.delay": "none", "features.tones.high": "20,30"}
    assert load_recipe(tmp_path / "r.toml", changes).features.arguments == {"tones": {**held, "high": (20.0, 30.0)}}
    for changes, complaint in [
        ({"features.delay": "long"}, "features.delay must be a number"),
        ({"features.lowpass": 40}, "true or false.*'clean.lowpass'"),
        ({"features.measures": "mi"}, "name pac in features.kind"),
        ({"features.kind": "echo,spectral", "features.measures": "echo_nett"}, "echo_net'"),
        ({"features.dellay": 1}, "features.delay"),
        ({"features.arguments": "{}"}, "not a key"),
        ({"features.kind": "spectral", "features.measures": "echo_net"}, "features.kind=echo"),
        ({"features.kind": "echo", "features.measures": "echo_nett"}, "echo_net'"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            load_recipe("default", changes)


def test_two_kinds_share_a_key_only_of_one_type(echo, monkeypatch):
    monkeypatch.setitem(FEATURE_KINDS, "twin", FeatureKind(transformer=echo, keys={"delay": float | None}))
    assert load_recipe("default", {"features.delay": "0.5"}).features.arguments == {"delay": 0.5}
    monkeypatch.setitem(FEATURE_KINDS, "twin", FeatureKind(transformer=echo, keys={"delay": int}))
    with pytest.raises(TypeError, match=r"twin shares features\.delay"):
        load_recipe("default", {"features.delay": "1"})


def test_a_key_or_measure_that_no_chosen_kind_takes_is_named(echo, resting_table, tmp_path, fcml_says):
    options = ["--recipe", "coherence-pca", "--set", "features.measures=plv,echo", "--set", "features.delay=1"]
    assert "spectral: delay, echo." in fcml_says("features", resting_table, *options, "--out", tmp_path / "f.csv")


def test_a_new_pairwise_kind_weights_a_graph_unless_it_is_directed(echo, rng):
    X = rng.normal(size=(1, 3, 4, 200))
    graph = GraphMeasures(echo(sfreq=100), "clustering").fit(X)
    assert graph.get_feature_names_out().tolist() == ["echo_clustering:50ms:global"]
    with pytest.raises(ValueError, match="echo_net is signed or directed"):
        GraphMeasures(echo(["echo_net"], sfreq=100)).fit(X)


@pytest.mark.parametrize("is_biased", [True, False])
def test_the_audit_asks_a_new_kind_whether_length_biases_it(echo, rng, monkeypatch, is_biased):
    monkeypatch.setattr(echo, "_depends_on_length", lambda self: is_biased)
    X, y = [rng.normal(size=(n + i % 2, 3, 100)) for n in (3, 12) for i in range(6)], ["a"] * 6 + ["b"] * 6
    found = fcml.evaluate(make_pipeline(echo(sfreq=100), LinearDiscriminantAnalysis()), X, y, cv=2).warnings
    (warning,) = (each for each in found if each.startswith("Recording length"))
    assert ("length alone can give the label away" in warning) == is_biased


@pytest.mark.parametrize("is_biased", [True, False])
def test_the_audit_of_a_recipe_knows_the_same(echo, resting_table, monkeypatch, is_biased):
    monkeypatch.setattr(echo, "_depends_on_length", lambda self: is_biased)
    seen = []
    monkeypatch.setattr("fcml.evaluation._audit._lengths", lambda people, target, facts, unit: seen.extend(facts) or [])
    workflows.compare(resting_table, label="group", recipe="band-power", settings={"features.kind": "echo"})
    assert {each.length_biases_features for each in seen} == {is_biased}


def test_a_label_free_step_that_cannot_be_pickled_is_refused_with_the_mend(rng):
    class Local(Roughness):
        pass

    with pytest.raises(ValueError, match=r"Local .* top level of a module"):
        fcml.evaluate(
            make_pipeline(Local(100), LinearDiscriminantAnalysis()), rng.random((8, 2, 2, 100)), [0, 1] * 4, cv=2
        )


def test_a_lag_or_two_bands_can_stand_for_the_band():
    assert column_facts("wsmi:31ms:O1~O2").time is None
    assert parse_connection("wsmi:31ms:O1~O2") == ("wsmi:31ms", "O1", "O2")
    assert column_facts("mi:theta~gamma:Pz").channels == ("Pz",)
    assert parse_connection("mi:theta~gamma:Pz") is None


MODULE = """
import numpy as np
from fcml.readers._formats import Format
from fcml.readers._recording import from_array

def open_xyz(path, read, header_only):
    return from_array(np.fromfile(path).reshape(3, -1), ["O1", "O2", "Pz"], 128.0, 1.0)

FORMATS = [Format((".xyz",), open_xyz)]
"""


def test_a_file_format_needs_only_its_module(tmp_path, monkeypatch, request):
    (tmp_path / "_xyz.py").write_text(MODULE)
    (tmp_path / "files").mkdir()
    signal(4)[:3].tofile(tmp_path / "files/one.xyz")
    monkeypatch.setattr(readers, "__path__", [*readers.__path__, str(tmp_path)])
    for undo in (known_formats.cache_clear, lambda: sys.modules.pop("fcml.readers._xyz", None)):
        request.addfinalizer(undo)
    known_formats.cache_clear()
    (epochs,) = fcml.read_cohort(tmp_path / "files", recipe="band-power", settings=UNCLEANED).X
    np.testing.assert_allclose(np.hstack(epochs.get_data()), signal(4)[:3])
