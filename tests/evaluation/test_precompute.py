"""Label-free steps run once, all else inside the folds, and inner folds follow people."""

from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import BaggingClassifier, StackingClassifier, VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, GroupKFold, StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from fcml import evaluate
from fcml.classifiers import pca_multinomial, ridge_logistic
from fcml.datasets import simulate_resting
from fcml.evaluation import _routing, accuracy_curve
from fcml.features import (
    BandPower,
    CoherenceFraction,
    CrossSpectra,
    SpectralConnectivity,
    TangentSpace,
    WaveletCoherence,
)

ABOUT = {"sfreq": 128, "ch_names": ["O1", "F3", "Cz"], "bands": {"alpha": (8, 13), "beta": (13, 30)}}


@pytest.fixture(scope="module")
def cohort():
    return simulate_resting({"control": 9, "AD": 7}, n_epochs=12, ch_names=ABOUT["ch_names"], coupling=0.9, effect=1)


def spectral():
    return make_pipeline(SpectralConnectivity(**ABOUT), ridge_logistic())


def spread(X):
    return np.array([np.log(sample.std(axis=(0, 2))) for sample in X])


MODELS = {
    "pipeline": (spectral(), 1),
    "pandas": (make_pipeline(SpectralConnectivity(**ABOUT), pca_multinomial(C=1)).set_output(transform="pandas"), 1),
    "resampler": (make_pipeline(SpectralConnectivity(**ABOUT), ridge_logistic(balance="smote")), 1),
    "union": (
        make_pipeline(
            make_union(SpectralConnectivity(**ABOUT), BandPower(**ABOUT), FunctionTransformer(spread)), ridge_logistic()
        ),
        1,
    ),
    "voting": (
        VotingClassifier(
            [("a", spectral()), ("b", make_pipeline(CrossSpectra(**ABOUT), TangentSpace(), ridge_logistic()))],
            voting="soft",
        ),
        1,
    ),
    "stacking": (StackingClassifier([("a", spectral()), ("b", spectral())], LogisticRegression(), cv=2), 1),
    "calibrated": (CalibratedClassifierCV(spectral(), cv=2), 1),
    "fraction": (make_pipeline(WaveletCoherence(None, **ABOUT), CoherenceFraction(), ridge_logistic()), 1),
    "search": (GridSearchCV(spectral(), {"spectralconnectivity__measures": ["coh2", "wpli"]}, cv=2), 2),
    "search over steps": (
        GridSearchCV(
            spectral(), {"spectralconnectivity": [SpectralConnectivity("plv", **ABOUT), BandPower(**ABOUT)]}, cv=2
        ),
        1,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_lifting_changes_only_the_amount_of_work(cohort, monkeypatch, name):
    model, n_variants = MODELS[name]
    expected = np.empty((len(cohort.y), 2))
    for train, test in StratifiedKFold(3).split(cohort.X, cohort.y):
        fitted = clone(model).fit([cohort.X[row] for row in train], cohort.y[train])
        expected[test] = fitted.predict_proba([cohort.X[row] for row in test])
    calls = []
    for kind, method in ((SpectralConnectivity, "_row"), (WaveletCoherence, "_pieces")):
        original = getattr(kind, method)
        monkeypatch.setattr(kind, method, lambda self, sample, f=original: calls.append(1) or f(self, sample))
    result = evaluate(model, cohort.X, cohort.y, cv=StratifiedKFold(3))
    tolerance = 1e-3 if name in ("pipeline", "voting", "fraction") else 1e-9  # Fast folds go on to the optimum.
    assert_allclose(result.predictions.sort_values("subject").filter(like="p_"), expected, atol=tolerance)
    assert len(calls) == n_variants * len(cohort.X)
    assert "band power" in result.baselines.index


def test_drivers_are_named_connections(cohort):
    assert evaluate(MODELS["pandas"][0], cohort.X, cohort.y, cv=3).drivers["feature"].iloc[0] == "coh2:alpha:O1~F3"
    assert "tangent_imag:alpha:O1~F3" in set(
        evaluate(MODELS["voting"][0], cohort.X, cohort.y, cv=3).drivers["feature"][:3]
    )


def test_curves_over_epochs_and_a_feature_parameter(cohort):
    curve = accuracy_curve(spectral(), cohort.X, cohort.y, "epochs", [2, 12], cv=4)["estimate"]
    assert curve[2] < curve[12]
    bands = [{"alpha": (8, 13)}, {"gamma": (35, 45)}]
    curve = accuracy_curve(spectral(), cohort.X, cohort.y, "spectralconnectivity__bands", bands, cv=4)["estimate"]
    assert curve.iloc[0] > curve.iloc[1] + 0.2


class Witness(TransformerMixin, BaseEstimator):
    """Reads whose each row is from the first column, and counts people seen in both fit and a later transform."""

    leaks: ClassVar[list] = []

    def fit(self, X, y=None):
        self.rows_ = np.array(X)
        return self

    def transform(self, X):
        if not np.array_equal(X, self.rows_):
            self.leaks.append(len(np.intersect1d(X[:, 0], self.rows_[:, 0])))
        return X[:, 1:]


def witnessed():
    return Pipeline([("witness", Witness()), ("model", LogisticRegression())])


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        GridSearchCV(witnessed(), {"model__C": [0.1, 1]}),
        GridSearchCV(witnessed(), {"model__C": [0.1, 1]}, cv=GroupKFold(3)),
        GridSearchCV(witnessed(), {"model__C": [0.1, 1]}, cv=StratifiedKFold(3, shuffle=True, random_state=0)),
        make_pipeline(StandardScaler(), GridSearchCV(witnessed(), {"model__C": [0.1, 1]}, cv=3)),
        GridSearchCV(CalibratedClassifierCV(witnessed(), cv=2), {"estimator__model__C": [0.1, 1]}, cv=2),
        make_pipeline(
            StandardScaler(), GridSearchCV(CalibratedClassifierCV(witnessed(), cv=2), {"ensemble": [True]}, cv=2)
        ),
        GridSearchCV(
            Pipeline([("last", LogisticRegression())]), {"last": [CalibratedClassifierCV(witnessed(), cv=2)]}, cv=2
        ),
    ],
)
def test_inner_folds_are_over_people(rng, model, routing):
    groups = np.tile(np.arange(24), 5)
    Witness.leaks.clear()
    with config_context(enable_metadata_routing=routing):
        evaluate(model, np.c_[groups, rng.normal(size=(120, 3))], groups % 2, groups=groups, cv=2)
    assert len(Witness.leaks) > 10
    assert not any(Witness.leaks)


def test_the_users_estimator_is_left_as_it_was(cohort):
    model = MODELS["search"][0]
    before = repr(model)
    evaluate(model, cohort.X, cohort.y, cv=2, groups=np.r_[0, np.arange(15)])
    assert repr(model) == before
    assert not hasattr(model, "best_estimator_")


def test_inner_folds_that_cannot_follow_people_say_so(rng):
    groups = np.tile(np.arange(24), 3)
    model = BaggingClassifier(CalibratedClassifierCV(cv=2), 2, random_state=0)
    with pytest.warns(UserWarning, match="inner folds are over rows"):
        result = evaluate(model, rng.normal(size=(72, 3)), groups % 2, groups=groups, cv=2)
    assert "inner folds are over rows" in result.warnings[0]


def test_heavy_data_is_shared_by_threads_with_the_same_result(cohort, monkeypatch):
    options = {"cv": 4, "n_permutations": 3}
    alone = evaluate(MODELS["fraction"][0], cohort.X, cohort.y, **options)
    monkeypatch.setattr(_routing, "_HEAVY_BYTES", 1000)
    monkeypatch.setattr(_routing.Source, "__reduce__", lambda self: pytest.fail("sent to another process"))
    shared = evaluate(MODELS["fraction"][0], cohort.X, cohort.y, n_jobs=2, **options)
    assert shared.predictions.equals(alone.predictions)
    assert_allclose(shared.null_scores, alone.null_scores)
