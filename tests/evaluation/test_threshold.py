"""Thresholds that are chosen inside the folds, and decision curves. All data is simulated."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin

import fcml
from experiments import thresholds
from fcml import viz, workflows
from fcml.classifiers import ridge_logistic, ridge_regression


class Given(ClassifierMixin, BaseEstimator):
    """A classifier whose input is its probabilities."""

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict_proba(self, X):
        return np.asarray(X)

    def predict(self, X):
        return self.classes_[np.argmax(X, axis=1)]


def binormal(n_patients, n_controls, shift=1.5):
    """Give the true probabilities, under equal priors, of people at the quantiles of two normal distributions."""
    patients, controls = (stats.norm.ppf((np.arange(n) + 0.5) / n) for n in (n_patients, n_controls))
    p = expit(shift * np.concatenate([patients + shift, controls]) - shift**2 / 2)
    return np.column_stack([p, 1 - p]), np.repeat(["AD", "control"], [n_patients, n_controls])


@pytest.mark.parametrize("place,rate", [(0, "min_sensitivity"), (1, "min_specificity")])
def test_the_wish_is_met_on_new_people(place, rate):
    rates = [thresholds.reached("ridge", 30, 0.5, seed, **{rate: 0.8})[place] for seed in range(30)]
    assert 0.79 <= np.mean(rates) <= 0.87


@pytest.mark.parametrize("rate,whose,sign", [("sensitivity", "AD", 1), ("specificity", "control", -1)])
def test_a_threshold_is_a_quantile_of_the_training_people_alone(rate, whose, sign):
    X, y = binormal(40, 60)
    result = fcml.evaluate(Given(), X, y, cv=2, **{f"min_{rate}": 0.8})
    misses = stats.norm.sf(stats.norm.ppf(0.8) * (5 / 4) ** 0.5)
    for fold, tested in result.predictions.groupby("fold"):
        others = result.predictions.query("fold != @fold and label == @whose")
        odds = sign * np.log(others["p_AD"] / others["p_control"])
        expected = expit(sign * np.quantile(odds, misses, method="weibull"))
        assert result.thresholds["threshold"][fold] == pytest.approx(expected)
        assert (tested["prediction"] == "AD").equals(tested["p_AD"] > expected)


@pytest.mark.parametrize("rate,other", [("sensitivity", "specificity"), ("specificity", "sensitivity")])
def test_ties_go_the_way_of_the_wish(rate, other):
    p = np.repeat([0.4, 0.8, 0.4, 0.2], 20)
    y = np.repeat(["AD", "control"], 40)
    result = fcml.evaluate(Given(), np.column_stack([p, 1 - p]), y, cv=2, **{f"min_{rate}": 0.9})
    assert result.metrics.loc[[rate, other], "estimate"].tolist() == [1, 0.5]


def test_with_three_classes_a_patient_gets_the_likeliest_diagnosis(rng):
    codes = np.repeat([0, 1, 2], 40)
    X, y = softmax(rng.normal(size=(120, 3)) + np.eye(3)[codes], axis=1), np.array(["A", "C", "F"])[codes]
    result = fcml.evaluate(Given(), X, y, cv=3, control="C", min_sensitivity=0.9)
    table = result.predictions.merge(result.thresholds)
    diagnosis = np.where(table["p_A"] > table["p_F"], "A", "F")
    assert (table["prediction"] == np.where(1 - table["p_C"] > table["threshold"], diagnosis, "C")).all()
    assert result.metrics.loc["sensitivity", "estimate"] >= 0.9


def test_a_baseline_has_a_threshold_for_the_same_wish(rng):
    y = np.repeat(["AD", "control"], 30)
    age = pd.DataFrame({"age": 70 + 5 * rng.normal(size=60) + 8 * (y == "AD")})
    plain, result = (
        fcml.evaluate(ridge_logistic(1.0), age, y, covariates=age, cv=3, min_sensitivity=wish) for wish in (None, 0.9)
    )
    assert plain.thresholds is None
    assert plain.baselines.loc["demographics", "estimate"] != result.baselines.loc["demographics", "estimate"]
    assert result.baselines.loc["demographics", "difference"] == pytest.approx(0)


def test_with_predictors_the_threshold_is_on_the_joint_model_and_the_curve_shows_all_three(rng):
    y = np.repeat(["AD", "control"], 30)
    X, age = rng.normal(size=(60, 3)), pd.DataFrame({"age": rng.normal(size=60) + 2 * (y == "AD")})
    result = fcml.evaluate(ridge_logistic(), X, y, predictors=age, cv=3, min_specificity=0.8)
    table, curve = result.predictions.merge(result.thresholds), result.decision_curve.set_index("risk")
    assert (table["prediction"] == "AD").equals(table["p_AD"] > table["threshold"])
    assert result.metrics.loc["sensitivity", "estimate"] > 0.7
    assert curve["eeg"].tolist() == fcml.evaluate(ridge_logistic(), X, y, cv=3).decision_curve["model"].tolist()
    assert curve["clinical"][0.5] > curve["eeg"][0.5] + 0.2


def test_small_cohorts_shortfalls_and_useless_thresholds_are_warned_of():
    X, y = binormal(8, 8)
    warned = " ".join(fcml.evaluate(Given(), X, y, cv=2, min_sensitivity=0.95).warnings)
    assert "too small to promise a sensitivity of at least 95%" in warned and "as few as 4" in warned
    assert "but reached" in warned
    assert "same answer" in fcml.evaluate(Given(), 0 * X + 0.5, y, cv=2, min_sensitivity=0.7).warnings[-1]
    ample = fcml.evaluate(Given(), *binormal(100, 100), cv=5, min_sensitivity=0.8)
    assert "threshold" not in " ".join(ample.warnings)


@pytest.mark.parametrize(
    "options,message",
    [
        ({"min_sensitivity": 0.9, "min_specificity": 0.9}, "not both"),
        *(({"min_specificity": value}, "such as 0.9 for 90%") for value in (90, 1, 0, np.nan, "0.9", True)),
        ({"min_sensitivity": 0.9, "y": np.repeat(["x", "z"], 10)}, "needs the healthy class"),
        ({"min_sensitivity": 0.9, "y": np.arange(20.0), "estimator": ridge_regression()}, "score has no sensitivity"),
    ],
)
def test_a_wish_that_makes_no_sense_is_refused(options, message):
    X, y = binormal(10, 10)
    with pytest.raises(ValueError, match=message):
        fcml.evaluate(**{"estimator": Given(), "X": X, "y": y} | options)


def test_cached_permutations_are_those_of_the_same_threshold(rng):
    table = pd.DataFrame(rng.normal(size=(30, 3)), columns=list("abc")).assign(group=["AD", "control"] * 15)
    options = {"label": "group", "cv": 2, "permutations": 4}
    plain, cached = (workflows.evaluate(table, **options, min_sensitivity=wish) for wish in (None, 0.9))
    fresh = workflows.evaluate(table, **options, min_sensitivity=0.9, no_cache=True)
    assert cached.null_scores.tolist() == fresh.null_scores.tolist() != plain.null_scores.tolist()


@pytest.mark.parametrize("prevalence", [None, 0.1, 0.01])
def test_net_benefit_is_that_of_two_normal_distributions(prevalence):
    result = fcml.evaluate(Given(), *binormal(200, 600), cv=2)
    ax = viz.plot_decision_curve(result, prevalence=prevalence, ax=Figure().add_subplot())
    (risk, model), (_, everyone), (_, nobody) = (line.get_data() for line in ax.lines)
    share, odds = prevalence or 0.25, risk / (1 - risk)
    cut = np.log(odds * (1 - share) / share) / 1.5 + 0.75
    expected = share * stats.norm.sf(cut - 1.5) - (1 - share) * stats.norm.sf(cut) * odds
    # The cohort's quantiles can be off by one patient and one control.
    assert (abs(model - expected) <= share / 200 + (1 - share) / 600 * odds).all()
    assert_allclose(everyone, share - (1 - share) * odds, atol=1e-9)
    assert not nobody.any() and (risk < share).sum() >= 9


def test_net_benefit_counts_people_and_all_classes_of_patients():
    X = np.repeat([[0.6, 0.2, 0.2], [0.1, 0.8, 0.1], [0.3, 0.4, 0.3], [0.2, 0.6, 0.2]], [4, 8, 4, 4], axis=0)
    y = np.repeat(["A", "C", "F"], [4, 12, 4])
    curve = fcml.evaluate(Given(), X, y, cv="3x2", control="C").decision_curve.set_index("risk")
    # At the cohort's shares the four kinds of people have the risks 4/7, 1/13, 1/3 and 2/11.
    assert_allclose(curve["model"][[0.1, 0.2, 0.5, 0.6]], [0.4 - 0.2 / 9, 0.2 - 0.2 / 4, 0.2, 0])


def test_net_benefit_treats_at_the_risk_itself_and_counts_a_person_once():
    p, y = np.repeat([0.5, 0.1, 0.1, 0.1], 4), np.repeat(["AD", "control"], 8)
    # The first patient is tested in both splits, and everyone else in one at most.
    tests = np.array([0, 4, 8, 9]), np.array([0, 1, 5, 10, 11])
    splits = [(np.setdiff1d(np.arange(16), test), test) for test in tests]
    curve = fcml.evaluate(Given(), np.column_stack([p, 1 - p]), y, cv=splits).decision_curve.set_index("risk")
    assert curve.loc[0.5, ["prevalence", "model"]].tolist() == pytest.approx([4 / 8, 2 / 8])


def test_a_decision_curve_needs_controls_and_a_share():
    X, y = binormal(10, 10)
    result = fcml.evaluate(Given(), X, np.where(y == "AD", "x", "z"), cv=2)
    assert result.decision_curve.empty
    with pytest.raises(ValueError, match="needs both patients and controls"):
        viz.plot_decision_curve(result)
    with pytest.raises(ValueError, match="between 0 and 1"):
        viz.plot_decision_curve(result, prevalence=10)
