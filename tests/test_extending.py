"""Each row of the architecture page's table of what to touch, tried. Its measure is an example on that page."""

import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fcml
from fcml import readers
from fcml.features._base import SignalTransformer
from fcml.readers import known_formats
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS, ClassifierKind
from fcml.recipes._feature_kinds import FEATURE_KINDS, FeatureKind, LearntStep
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
