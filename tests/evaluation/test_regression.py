import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import spearmanr
from sklearn import metrics
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline

import fcml
from experiments.scores import draw, simulated
from fcml.classifiers import ridge_logistic, ridge_regression
from fcml.classifiers._ridge import _PENALTIES, TunedRidge
from fcml.evaluation import accuracy_curve, compare_models
from fcml.selection import ConfoundRemover, SiteHarmonizer


def r2(result):
    return result.metrics.loc["r2", "estimate"]


def test_predictions_and_metrics_are_scikit_learns(rng):
    X, y = draw(rng, 40, 0.6)
    y, cv = y.round().astype(int), KFold(4, shuffle=True, random_state=1)
    result, expected = fcml.evaluate(Ridge(50), X, y, cv=cv), cross_val_predict(Ridge(50), X, y, cv=cv)
    assert_allclose(result.predictions.sort_values("subject")["prediction"], expected)
    assert result.metrics["estimate"].to_dict() == pytest.approx(
        {
            "mae": metrics.mean_absolute_error(y, expected),
            "rmse": metrics.root_mean_squared_error(y, expected),
            "r2": metrics.r2_score(y, expected),
            "spearman": spearmanr(y, expected).statistic,
        }
    )
    assert (result.metrics["low"] < result.metrics["estimate"]).all()
    assert (result.metrics["estimate"] < result.metrics["high"]).all()
    mean = metrics.r2_score(y, cross_val_predict(DummyRegressor(), X, y, cv=cv))
    assert result.baselines.loc["training mean", "estimate"] == pytest.approx(mean)
    assert result.baselines.loc["training mean", "difference"] == pytest.approx(r2(result) - mean)


def test_a_planted_score_is_found_and_noise_is_not(rng):
    X, y = draw(rng, 80, 0.8)
    found = fcml.evaluate(ridge_regression(), X, y, cv=4, n_permutations=19)
    assert r2(found) > 0.5 and found.p_value == 1 / 20 and found.null_scores.mean() < 0
    assert found.drivers.index[:20].max() < 30 and (found.drivers["correlation"][:20] > 0).all()
    noise = fcml.evaluate(ridge_regression(), rng.normal(size=X.shape), y, cv=4)
    assert r2(noise) < 0.1 and noise.metrics.loc["r2", "low"] < 0
    test = compare_models(found, noise)
    assert test["difference"] == pytest.approx(r2(found) - r2(noise)) and test["p"] < 0.05
    curve = accuracy_curve(ridge_regression(), X, y, values=[5, 60], cv=4)["estimate"]
    assert curve[5] < curve[60] == pytest.approx(r2(found))


@pytest.mark.parametrize("cv", ["2x3", "splits:6:8", "sites"])
def test_a_persons_score_changes_no_prediction_of_theirs(cv, rng):
    groups = np.repeat(np.arange(24), 2)
    X, y = rng.normal(size=(24, 6))[groups] + rng.normal(size=(48, 6)), rng.normal(size=24)[groups]
    steps = make_pipeline(SiteHarmonizer(), ConfoundRemover("age"), *ridge_regression())
    model = GridSearchCV(steps, {"standardscaler__with_std": [True, False]}, cv=2) if cv == "2x3" else steps
    known = {"groups": groups, "sites": groups % 3, "covariates": pd.DataFrame({"age": rng.normal(size=24)[groups]})}
    before = fcml.evaluate(model, X, y, cv=cv, **known)
    person = before.predictions["subject"][0]
    after = fcml.evaluate(model, X, y + 50 * (groups == person), cv=cv, **known)
    same = np.isclose(before.predictions["prediction"], after.predictions["prediction"])
    assert same[before.predictions["subject"] == person].all() and not same.all()
    assert before.by_site["people"].sum() == before.predictions["subject"].nunique()


@pytest.mark.parametrize(("n_columns", "grouped"), [(60, True), (60, False), (3, False)])
def test_the_ridge_penalty_is_that_of_refitting(n_columns, grouped, rng):
    X = rng.normal(size=(12, n_columns)) + rng.normal(size=(12, 1))
    y = X.mean(axis=1) + rng.normal(0, 0.5, 12)
    splits = list(GroupKFold(3).split(X, groups=np.arange(12) // 2) if grouped else LeaveOneOut().split(X))
    fitted = TunedRidge(cv=splits if grouped else None).fit(X, y)
    penalties = _PENALTIES * X.var(axis=0).sum() * 12 / min(11, n_columns)
    errors = [np.sum((cross_val_predict(Ridge(each), X, y, cv=splits) - y) ** 2) for each in penalties]
    assert fitted.alpha_ == pytest.approx(penalties[np.argmin(errors)])
    assert_allclose(fitted.predict(X + 1), Ridge(fitted.alpha_).fit(X, y).predict(X + 1))


def test_repeated_recordings_do_not_fool_the_penalty(rng):
    groups = np.repeat(np.arange(40), 3)
    X = rng.normal(size=(40, 30))[groups] + rng.normal(0, 0.01, (120, 30))
    assert r2(fcml.evaluate(ridge_regression(), X, rng.normal(size=40)[groups], groups=groups, cv=4)) > -0.5


def test_a_score_that_is_only_the_diagnosis_is_shown_up(rng):
    ill = np.arange(60) % 2
    X, y = rng.normal(size=(60, 5)) + 3 * ill[:, None], np.where(ill, rng.normal(18, 2, 60), 30)
    known = pd.DataFrame({"age": 90 - y + rng.normal(size=60), "sex": np.tile(list("FFMM"), 15)})
    result = fcml.evaluate(ridge_regression(), X, y, cv=5, diagnoses=np.array(["HC", "AD"])[ill], covariates=known)
    patients = result.predictions.query("diagnosis == 'AD'")
    assert result.by_class.loc["AD", "r2"] == pytest.approx(metrics.r2_score(patients["label"], patients["prediction"]))
    assert result.by_class.loc["AD", "r2"] < 0 < 0.7 < r2(result) < result.baselines.loc["diagnosis", "estimate"]
    assert np.isnan(result.by_class.loc["HC", "r2"]) and (patients.groupby("fold").size() == 6).all()
    assert result.baselines.loc["demographics", "estimate"] > 0.9
    said = repr(result)
    assert "mostly the diagnosis" in said and "age goes with score" in said and "sex goes" not in said


def test_the_interval_of_r2_holds_the_truth_on_noise():
    assert sum(simulated(seed, 0, "3")["r2 held"] for seed in range(8)) >= 7


def test_visits_are_averaged_and_the_bias_of_pooling_is_said(rng):
    y = rng.normal(size=16)
    result = fcml.evaluate(DummyRegressor(), rng.normal(size=(16, 2)), y, groups=np.arange(16) // 2, cv="loo")
    assert_allclose(result.predictions["label"], y.reshape(8, 2).mean(axis=1))
    assert result.metrics.loc["spearman", "estimate"] == pytest.approx(-1)
    assert "differs between the recordings of 8 people" in result.notes[0] and "downwards" in result.warnings[-1]
    result = fcml.evaluate(DummyRegressor(), rng.normal(size=(16, 2)), y, cv=8)
    assert f"by about {-result.metrics.loc['spearman', 'estimate']:.2f}" in result.notes[0]


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (Ridge(), [np.nan, *range(9)], {}, "missing in row 0"),
        (Ridge(), [np.inf, *range(9)], {}, "finite number"),
        (Ridge(), list("ababababab"), {}, "give a classifier"),
        (Ridge(), [30] * 10, {}, "30 for everyone"),
        (Ridge(), list(range(10)), {"control": "HC"}, "diagnoses="),
        (ridge_logistic(), list(range(10)), {}, "--target"),
        (ridge_logistic(), [0, 1] * 5, {"diagnoses": [0, 1] * 5}, "goes with a regressor"),
    ],
)
def test_bad_scores_are_refused(model, y, options, message):
    with pytest.raises(ValueError, match=message):
        fcml.evaluate(model, np.eye(10), y, **options)
