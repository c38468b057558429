"""Scores with sites, repeated recordings, thresholds and few folds."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GroupKFold,
    ShuffleSplit,
    StratifiedKFold,
    TunedThresholdClassifierCV,
    cross_val_predict,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from fcml import evaluate
from fcml.classifiers import ridge_logistic
from fcml.evaluation import compare_models
from fcml.selection import ConfoundRemover

LR = LogisticRegression()


def score(result, name="balanced_accuracy"):
    return result.metrics.loc[name, "estimate"]


def test_scores_by_site_are_scikit_learns_and_the_interval_is_that_of_the_sites(rng):
    sites, y = np.repeat([1, 2, 10, 11], 60), np.tile(["AD", "HC"], 120)
    X = rng.normal(size=(240, 3)) + np.repeat([3, 2, 0.5, 0], 60)[:, None] * (y == "AD")[:, None]
    result = evaluate(LR, X, y, cv="sites", sites=sites)
    assert list(result.by_site.index) == ["1", "2", "10", "11"]
    for site, row in result.by_site.iterrows():
        held = sites == int(site)
        model = LogisticRegression().fit(X[~held], y[~held])
        expected = {
            "people": 60,
            "balanced_accuracy": metrics.balanced_accuracy_score(y[held], model.predict(X[held])),
            "auc": metrics.roc_auc_score(y[held], model.decision_function(X[held])),
            "sensitivity": metrics.recall_score(y[held], model.predict(X[held]), pos_label="AD"),
        }
        assert row[list(expected)].to_dict() == pytest.approx(expected)
        assert row["low"] < row["balanced_accuracy"] <= row["high"]
    each = result.by_site["balanced_accuracy"]
    low, _ = stats.t.interval(0.95, 3, each.mean(), stats.sem(each))
    assert result.metrics.loc["balanced_accuracy", "low"] == pytest.approx(low)
    assert "single new site can lie outside" in repr(result)
    assert evaluate(LR, X, y, cv=2).by_site is None


def test_a_site_with_one_class_is_scored_as_far_as_it_can_be(rng):
    y = np.array(["AD", "HC"] * 10 + ["HC"] * 6)
    result = evaluate(LR, rng.normal(size=(26, 2)), y, cv="sites", sites=np.repeat(list("abc"), [10, 10, 6]))
    assert list(result.by_site.loc["c"].dropna().index) == ["people", "accuracy", "specificity", "recall_HC"]
    assert "site c lacks a class" in result.notes[-2]
    assert result.metrics.notna().all().all()


def test_permutations_stay_within_held_out_sites(rng):
    sites = np.repeat(np.arange(4), 20)
    y = (np.arange(80) % 10 > 0) == (sites % 2 == 0)
    X = rng.normal(0, 0.1, (80, 2)) + (sites % 2)[:, None]
    result = evaluate(LR, X, y, cv="sites", sites=sites, n_permutations=9)
    assert_allclose(result.null_scores, 0.9)
    assert result.p_value == 1


@pytest.mark.parametrize("covariates", [None, pd.DataFrame({"age": np.arange(100) % 7})])
def test_the_demographic_baseline_knows_the_site(rng, covariates):
    y = np.repeat(["AD", "HC"], 50)
    sites = np.where((y == "AD") ^ (np.arange(100) % 10 == 0), 2, [1, 3] * 50)
    result = evaluate(ridge_logistic(), rng.normal(size=(100, 3)), y, cv=5, covariates=covariates, sites=sites)
    assert result.baselines.loc["demographics", "estimate"] == pytest.approx(0.9)


def test_a_site_is_a_category_however_it_is_given(rng):
    y, site = np.arange(60) % 2, rng.integers(1, 4, 60)
    X, model = rng.normal(size=(60, 3)) + 3 * (site == 2)[:, None], make_pipeline(ConfoundRemover(), LR)
    expected = evaluate(model, X, y, cv=3, covariates=pd.DataFrame({"place": np.array(list("_abc"))[site]}))
    spelt = [f"0{s}" if i % 2 else f"{s}.0 " for i, s in enumerate(site)]
    for given in ({"sites": site}, {"sites": 1.0 * site}, {"sites": spelt}, {"covariates": {"Centre": site}}):
        result = evaluate(model, X, y, cv=3, **given)
        pd.testing.assert_frame_equal(result.predictions, expected.predictions)
        assert len(result.by_site) == 3


@pytest.mark.parametrize("model", [DummyClassifier(), LogisticRegression(C=1e-9)])
def test_the_classes_shares_in_the_folds_do_not_lower_the_auc(rng, model):
    y = np.concatenate([np.repeat(["AD", "HC"], sizes) for sizes in ([26, 14], [20, 20], [14, 26])])
    X, sites = np.zeros((120, 1)), np.repeat(list("abc"), 40)
    for result in (evaluate(model, X, y, cv="sites", sites=sites), evaluate(model, X[13:38], y[13:38], cv="2x5")):
        assert score(result, "auc") == 0.5
        assert "same fold" in result.notes[0]
    shuffled = evaluate(model, X[13:38], y[13:38], cv=ShuffleSplit(20, test_size=5, random_state=0))
    assert score(shuffled, "auc") < 0.45
    assert any("biases it downwards" in warning for warning in shuffled.warnings)


def test_the_auc_within_folds_counts_the_pairs_of_each_fold(rng):
    y = np.concatenate([np.repeat([1, 0], sizes) for sizes in ([30, 10], [10, 20], [10, 30])])
    X, sites = rng.normal(size=(110, 2)) + y[:, None], np.repeat(list("abc"), [40, 30, 40])
    result = evaluate(LogisticRegression(C=1e-4), X, y, cv="sites", sites=sites)
    assert score(result, "auc") == pytest.approx(np.average(result.by_site["auc"], weights=[300, 200, 300]))
    assert 0.5 < result.metrics.loc["auc", "low"] < score(result, "auc") < result.metrics.loc["auc", "high"]


class Cautious(LogisticRegression):
    def predict(self, X):
        return self.classes_[(self.predict_proba(X)[:, 0] < 0.2).astype(int)]


@pytest.mark.parametrize(
    ("model", "n_wrong"),
    [
        (FixedThresholdClassifier(LR, threshold=0.2, pos_label="AD"), 0),
        (FixedThresholdClassifier(LR, threshold=0.8), 0),
        (FixedThresholdClassifier(LR, threshold=np.log(4), response_method="decision_function"), None),
        (Cautious(), 1),
    ],
)
def test_a_classifiers_own_threshold_decides_for_a_person(rng, model, n_wrong):
    groups, y = np.repeat(np.arange(60), 2), np.repeat(["AD", "HC"], 60)
    X, cv = rng.normal(size=(120, 3)) + (y == "AD")[:, None], GroupKFold(3)
    method = "decision_function" if n_wrong is None else "predict_proba"
    means = cross_val_predict(LR, X, y, groups=groups, cv=cv, method=method).reshape(60, 2, -1).mean(axis=1)[:, -1]
    expected = np.where(means >= (np.log(4) if n_wrong is None else 0.8), "HC", "AD")
    found = evaluate(model, X, y, groups=groups, cv=cv).predictions.sort_values("subject")["prediction"]
    assert np.sum(found != expected) <= (n_wrong or 0)


def test_a_tuned_threshold_decides_for_a_person(rng):
    groups, y = np.repeat(np.arange(60), 2), np.repeat(["AD", "HC"], 60)
    X, split = (
        rng.normal(size=(120, 3)) + (y == "AD")[:, None],
        (np.flatnonzero(groups % 2), np.flatnonzero(~groups % 2)),
    )
    scoring = metrics.make_scorer(metrics.fbeta_score, beta=4, pos_label="AD")
    model = make_pipeline(StandardScaler(), TunedThresholdClassifierCV(LR, scoring=scoring, cv=GroupKFold(3)))
    table = evaluate(model, X, y, groups=groups, cv=[split]).predictions
    ill = table["prediction"] == "AD"
    assert table["p_AD"][~ill].max() < table["p_AD"][ill].min() < 0.4


def test_folds_that_agree_by_chance_prove_nothing(rng):
    y, sites = np.tile([0, 1], 20), np.repeat(["a", "b"], 20)
    X = y[:, None] + rng.normal(0, 0.01, (40, 1))
    worse = np.where(np.isin(np.arange(40), [0, 20])[:, None], 1 - X, X)
    found = compare_models(*(evaluate(LR, each, y, cv="sites", sites=sites) for each in (X, worse)))
    assert found["difference"] == pytest.approx(0.05)
    assert found["p"] > 0.2
    assert found["low"] < 0 < found["high"]


@pytest.mark.parametrize("name", ["accuracy", "balanced_accuracy", "auc", "sensitivity", "specificity"])
def test_each_interval_is_as_wide_as_theory_says(rng, name):
    y = np.repeat(["AD", "HC"], 400)
    X = rng.normal(size=(800, 1)) + (y == "AD")[:, None]
    (estimate, low, high), n = evaluate(LR, X, y, cv=4).metrics.loc[name], 400 if name[0] == "s" else 800
    variance = estimate * (1 - estimate) / n
    if name == "auc":  # Hanley and McNeil (1982)
        spread = estimate / (2 - estimate) + 2 * estimate**2 / (1 + estimate) - 2 * estimate**2
        variance = (estimate * (1 - estimate) + 399 * spread) / 400**2
        # One pass of 4 folds doubles the variance, and the final model learns from a third more people.
        final = stats.norm.cdf(np.sqrt(4 / 3) * stats.norm.ppf(estimate))
        assert high - low == pytest.approx(2 * 1.96 * np.sqrt(2 * variance) + final - estimate, rel=0.1)
    else:
        assert high - low == pytest.approx(2 * 1.96 * np.sqrt(1.5 * variance), rel=0.1)


def test_equal_rows_of_different_people_leave_the_folds_alone(rng):
    y, cv = np.repeat(["ill", "HC"], 50), StratifiedKFold(5, shuffle=True, random_state=0)
    X = rng.gamma(2, 1, (100, 6)) * (rng.random(100) < np.where(y == "ill", 0.8, 0.2))[:, None]
    X[[1, 2]] = rng.gamma(2, 1, 6)
    result = evaluate(LR, X, y, groups=np.arange(100), cv=cv)
    expected = cross_val_predict(LR, X, y, cv=cv, method="predict_proba")
    assert_allclose(result.predictions.sort_values("subject").filter(like="p_"), expected)
    assert any("filed under 1, 2: their features are identical" in warning for warning in result.warnings)
    assert evaluate(LR, X, y, cv=5).predictions.groupby("fold").size().max() <= 21


def test_unequal_numbers_of_recordings_are_audited(rng):
    groups = np.r_[np.arange(10), np.repeat(np.arange(10, 20), 3)]
    (warning,) = evaluate(LR, rng.normal(size=(40, 2)), np.where(groups < 10, "HC", "AD"), groups=groups, cv=2).warnings
    assert warning.startswith("The number of recordings for each person differs by class (median AD 3, HC 1")


def test_an_index_that_repeats_is_the_people_or_a_warning(rng):
    ids = [f"s{i}" for i in range(12)] * 2
    X, y = pd.DataFrame(rng.normal(size=(24, 2))), np.arange(24) % 2
    visits = pd.MultiIndex.from_arrays([np.arange(24) // 12, ids], names=["visit", "Patient ID"])
    for index in (pd.Index(ids, name="subject"), visits):
        assert len(evaluate(LR, X.set_axis(index), y, cv=2).predictions) == 12
    for table, labels in ((X.set_axis(ids), y), (X.to_numpy(), pd.Series(y, ids))):
        result = evaluate(LR, table, labels, cv=2)
        assert len(result.predictions) == 12
        assert any("count as one person" in note for note in result.notes)
    result = evaluate(LR, pd.concat([X[:12], X[:12] + 1]), y, cv=2)
    assert len(result.predictions) == 24
    assert any("index repeats" in warning for warning in result.warnings)


def test_one_odd_age_does_not_hide_the_others(rng):
    y, ages = np.repeat(["AD", "HC"], 12), pd.DataFrame({"age": ["90+", *range(78, 89), *range(55, 67)]})
    result = evaluate(LR, rng.normal(size=(24, 2)), y, covariates=ages, cv=3)
    assert [warning.split(" (")[0][:22] for warning in result.warnings] == [
        "age is missing for 1 p",
        "age differs by class",
        "The column age holds n",
    ]
    assert result.baselines.loc["demographics", "estimate"] > 0.9
