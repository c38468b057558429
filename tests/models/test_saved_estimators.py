"""Whatever `save_model` writes, `load_model` opens, unless the file was altered."""

import ast
import copy
import re
import zipfile
from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import DBSCAN
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.gaussian_process import GaussianProcessClassifier
from sklearn.impute import MissingIndicator
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, PowerTransformer
from sklearn.semi_supervised import LabelPropagation

import fcml
from fcml.classifiers import ridge_logistic, wilcoxon_knn
from fcml.features import SpectralConnectivity
from fcml.recipes._classifier_kinds import _export_neighbours, _votes


class Jitter(BaseEstimator):
    def fit(self, X, y):
        self.n_features_in_ = X.shape[1]
        return self

    def predict(self, X):
        return np.random.default_rng().normal(X[:, 0])


class Forgetful(Jitter):
    def fit(self, X, y):
        self.shift_ = 1
        return super().fit(X, y)

    def predict(self, X):
        return X[:, 0] + self.shift_

    def __getstate__(self):
        return vars(self) | {"shift_": 0}

    def __deepcopy__(self, memo):
        return self


STEADY = [
    TransformedTargetRegressor(LinearRegression(), transformer=PowerTransformer()),
    make_pipeline(FunctionTransformer(np.arccosh), ridge_logistic(C=1)),
    LabelPropagation(),
    GaussianProcessClassifier(optimizer=None),
    MLPClassifier((3,), tol=10, random_state=0),
    RandomForestClassifier(2, random_state=0),
    DummyClassifier(strategy="stratified", random_state=np.random.RandomState(0)),
]
OTHERS = [DummyClassifier(strategy="stratified"), Jitter(), MissingIndicator(), OneHotEncoder(), DBSCAN()]


def fitted(model, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(9, 1, (20, rng.integers(2, 5)))
    return clone(model).fit(X, np.digitize(X[:, 0], [8.5, 9]) * 3 + 1), X


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(STEADY + OTHERS)))
def test_what_saves_loads(kind, seed, tmp_path):
    model, X = fitted(kind, seed)
    untouched = copy.deepcopy(model)
    needs_trust = isinstance(model, Jitter | RandomForestClassifier)
    with pytest.warns(UserWarning, match="trusted=") if needs_trust else nullcontext():
        fcml.save_model(model, tmp_path / "m")
    loaded = fcml.load_model(tmp_path / "m", trusted=[Jitter, "sklearn.tree._tree.Tree"])
    assert type(loaded) is type(model)
    if seed < len(STEADY):
        expected = untouched.predict(X)
        assert_array_equal(loaded.predict(X), expected)
        assert_array_equal(model.predict(X), expected)


@pytest.mark.parametrize("kind", [STEADY[0], STEADY[3], OTHERS[0]])
def test_another_estimator_in_the_file_is_caught(kind, tmp_path):
    for seed in (0, 1):
        fcml.save_model(fitted(kind, seed)[0], tmp_path / str(seed))
    with (
        zipfile.ZipFile(tmp_path / "0") as own,
        zipfile.ZipFile(tmp_path / "1") as other,
        zipfile.ZipFile(tmp_path / "mixed", "w") as mixed,
    ):
        for name in own.namelist():
            mixed.writestr(name, (other if name.endswith(".skops") else own).read(name))
    with pytest.raises(ValueError, match="self-check.*altered"):
        fcml.load_model(tmp_path / "mixed")


@pytest.mark.parametrize("kind", [Forgetful(), FunctionTransformer(lambda X: X)])
def test_what_would_not_load_is_not_written(kind, tmp_path):
    with pytest.raises(ValueError, match="cannot be saved"):
        fcml.save_model(fitted(kind)[0], tmp_path / "m")
    assert not list(tmp_path.iterdir())


def test_saving_gives_the_list_that_loading_needs(tmp_path):
    model, X = fitted(KNeighborsClassifier())
    with pytest.warns(UserWarning, match="trusted=") as caught:
        fcml.save_model(model, tmp_path / "m")
    with pytest.raises(ValueError, match="not trusted"):
        fcml.load_model(tmp_path / "m")
    names = ast.literal_eval(re.search(r"\[.*\]", str(caught[0].message))[0])
    assert_array_equal(fcml.load_model(tmp_path / "m", trusted=names).predict(X), model.predict(X))


def test_neighbours_saved_without_the_sharing_rule_give_the_last_place_to_the_earlier_row():
    model = wilcoxon_knn(n_neighbors=1)[-1].fit([[0.0], [0.0], [5.0], [6.0]], list("baab"))
    assert model.predict_proba([[1.0]])[0] == pytest.approx([0.5, 0.5])
    stored = _export_neighbours(model)
    assert _votes(stored, np.ones(1), 1) == pytest.approx([0.5, 0.5])
    del model._shares_place, stored.extras["shares_place"]
    assert _votes(stored, np.ones(1), 1).tolist() == [0, 1]
    assert model.predict_proba([[1.0]]).tolist() == [[0, 1]]


def test_a_step_saved_when_it_read_stretches_still_reads_them(rng):
    X = rng.normal(size=(2, 2, 1280))
    step = SpectralConnectivity(across="time", sfreq=128).fit(X)
    assert not np.allclose(step.transform(X), step.transform(list(X)))
    del step._reads_3d_as_epochs
    assert_array_equal(step.transform(X), step.transform(list(X)))
