"""What the EEG adds to clinical predictors: the joint model, the test of the gain, and the words for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import r2_score
from sklearn.svm import SVC

import fcml
from experiments.added_value import Setting, rates
from fcml import workflows
from fcml.classifiers import ridge_logistic, ridge_regression
from fcml.evaluation import _joint_model
from fcml.evaluation._added_value import AddedValueWords, clinical_predictions, covariance_test, gain_of
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fitting import FoldLog, fit_stages, predict_folds
from fcml.evaluation._joint_model import fit_clinical_model
from fcml.evaluation._splits import Scheme
from fcml.evaluation._target import Predictions


def cohort(effect=2.0, n=40, n_classes=2):
    """Age and, by `effect`, five of ten columns rise from class to class."""
    rng, y = np.random.default_rng(0), np.arange(n) % n_classes
    known = pd.DataFrame({"age": 70 + 5 * (rng.normal(size=n) + y), "sex": rng.choice(["F", "M"], n)})
    return rng.normal(size=(n, 10)) + effect * np.outer(y, np.arange(10) < 5), y, known


@pytest.mark.parametrize("n_classes", [2, 3, None])
def test_the_clinical_model_is_scikit_learns_ridge(n_classes, monkeypatch):
    monkeypatch.setattr(_joint_model, "_PENALTIES", (2.0,))
    X, y, known = cohort(n=41, n_classes=n_classes or 4)
    known = known[["age"]].assign(other=X[:, 0])
    estimator = ridge_logistic() if n_classes else ridge_regression()
    model = fit_clinical_model(experiment_from_arrays(estimator, X, y, predictors=known).learner, np.arange(41))
    found, scaled = model.outputs(np.ones((41, n_classes or 1)), known), stats.zscore(known.to_numpy())
    if n_classes:
        # With two classes scikit-learn has one weight, which is the difference of the two here.
        reference = LogisticRegression(C=1 if n_classes == 2 else 0.5, class_weight="balanced", tol=1e-10)
        assert found == pytest.approx(reference.fit(scaled, y).predict_proba(scaled), abs=1e-4)
    else:
        assert found[:, 0] == pytest.approx(Ridge(2.0).fit(scaled, y).predict(scaled))


def test_the_test_is_that_of_a_partial_correlation_with_twice_the_variance(rng):
    # Residuals of one size make the people's own spread the smaller, so that the pooled variance is used.
    truth, age = np.tile([0.0, 1.0], 20), np.repeat(rng.normal(size=20), 2)
    scores = truth + 3 * age + rng.normal(size=40)
    r = stats.pearsonr(truth, scores - np.polyval(np.polyfit(age, scores, 1), age)).statistic
    p = covariance_test(truth[:, None], scores[:, None], age[:, None], np.arange(40))
    assert p == pytest.approx(2 * stats.t.sf(r * np.sqrt(37 / (1 - r**2) / 2), 37))
    assert covariance_test(truth[:, None], -scores[:, None], age[:, None], np.arange(40)) == 1


def test_the_test_people_teach_nothing_and_gaps_take_the_training_mean():
    X, y, known = cohort()
    known.loc[0, "age"], changed = np.nan, known.copy()
    changed.loc[0, "age"], changed.loc[30:, "age"], changed.loc[30:, "sex"] = np.nan, 20.0, "X"
    first, second = (
        fit_stages(experiment_from_arrays(ridge_logistic(), X, y, predictors=each).learner, np.arange(30))[0]
        for each in (known, changed)
    )
    new = pd.DataFrame({"age": [np.nan, known["age"][:30].mean()], "sex": ["X", None]})
    outputs = first.outputs(np.full((2, 2), 0.5), new)
    assert outputs[0] == pytest.approx(outputs[1])
    assert second.outputs(np.full((2, 2), 0.5), new) == pytest.approx(outputs)


@pytest.mark.parametrize(
    ("estimator", "cv", "n_classes"),
    [
        (ridge_logistic(), 3, 3),
        (ridge_logistic(), "loo-balanced", 2),
        (ridge_logistic(), "splits:20:5", 2),
        (ridge_logistic(), "sites", 2),
        (SVC(), 2, 2),
        (Ridge(), 3, 4),
    ],
)
def test_a_planted_gain_is_found(estimator, cv, n_classes):
    X, y, known = cohort(n_classes=n_classes)
    known.loc[3, "age"], known.loc[4, "sex"] = np.nan, "rare"
    options = {"cv": cv, "sites": np.repeat(list("abcd"), 10) if cv == "sites" else None}
    result, alone = (fcml.evaluate(estimator, X, y, predictors=each, **options) for each in (known, None))
    table, metric = result.added_value, "r2" if result.target else "auc"
    assert list(table.index) == ["clinical", "eeg", "both", "gain"]
    assert table["p"].isna().tolist() == [True, True, True, False]
    assert table.loc["eeg"].tolist()[:3] == alone.metrics.loc[metric].tolist()
    assert table.loc["both"].tolist()[:3] == result.metrics.loc[metric].tolist()
    gain, low, high, p = table.loc["gain"]
    assert low < gain < high and gain > 0.1 and p < 0.01
    assert alone.added_value is None


def test_several_recordings_count_as_one_person_with_their_mean_predictor():
    X, y, known = cohort()
    twice = np.repeat(np.arange(40), 2)
    visits = known.iloc[twice].reset_index(drop=True).assign(age=lambda table: table["age"] + np.tile([-1, 1], 40))
    once = fcml.evaluate(ridge_logistic(), X, y, predictors=known, cv=3).added_value
    both = fcml.evaluate(ridge_logistic(), X[twice], y[twice], groups=twice, predictors=visits, cv=3).added_value
    assert both.loc["clinical", "estimate"] == pytest.approx(once.loc["clinical", "estimate"], abs=0.05)
    assert both.loc["gain", "p"] == pytest.approx(once.loc["gain", "p"], rel=0.5)


def test_an_eeg_model_that_says_nothing_leaves_the_clinical_one_and_an_interval():
    X, y, known = cohort()
    gain = fcml.evaluate(DummyClassifier(), X, y, predictors=known, cv=2).added_value.loc["gain"]
    assert (gain["estimate"], gain["p"]) == (0, 1)
    assert gain["low"] < 0 < gain["high"]


@pytest.mark.parametrize("mirrored", ["curve", "site"])
def test_mirroring_a_curve_of_age_or_the_site_is_no_added_information(mirrored, rng):
    age, site = rng.normal(size=120), np.repeat([0, 1], 60)
    cause = stats.zscore(age**2 if mirrored == "curve" else site)
    X, y = cause[:, None] + rng.normal(size=(120, 10)), 1 * (1.5 * cause + rng.normal(size=120) > 0)
    result = fcml.evaluate(ridge_logistic(), X, y, predictors=pd.DataFrame({"age": age}), sites=site, cv=3)
    assert result.added_value.loc["gain", "low"] > 0
    assert result.added_value.loc["gain", "p"] > 0.05
    assert "may only make up for a weak clinical model" in repr(result)


def test_more_predictors_than_people_are_warned_of_and_drown_no_eeg(rng):
    X, y, _ = cohort()
    result = fcml.evaluate(ridge_logistic(), X, y, predictors=pd.DataFrame(rng.normal(size=(40, 45))), cv=2)
    assert result.added_value.loc["both", "estimate"] > 0.95
    assert any("45 columns for 40 people" in warning for warning in result.warnings)


def test_the_simulated_effect_is_found_and_the_mirror_is_not():
    assert [rates(Setting(effect), 1, "1x3")["p < 0.05"] for effect in (0, 0.8)] == [0, 1]


@pytest.mark.parametrize(
    ("low", "p", "opening", "ending"),
    [
        (0.01, 0.01, "The EEG adds information to Age and Sex (p = 0.010)", "+0.010 to +0.200)."),
        (-0.01, 0.01, "The EEG adds", "too small to matter."),
        (0.01, 0.2, "The EEG has not been shown to add", "a weak clinical model."),
        (-0.01, 0.2, "The EEG has not been shown to add", "-0.010 to +0.200)."),
    ],
)
def test_the_sentence_follows_the_test_and_owns_up_to_the_interval(low, p, opening, ending):
    rows = {"clinical": [0.7, 0.6, 0.8, np.nan], "both": [0.8, 0.7, 0.9, np.nan], "gain": [0.1, low, 0.2, p]}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high", "p"])
    sentence = AddedValueWords(table, ["Age", "Sex"], None).sentence
    assert sentence.startswith(opening) and sentence.endswith(ending)


def test_the_report_opens_with_the_sentence_and_permutations_follow_the_predictors(tmp_path, monkeypatch):
    monkeypatch.setenv("FCML_CACHE", str(tmp_path / "cache"))
    X, y, known = cohort()
    table = (
        pd.DataFrame(X).add_prefix("x").assign(subject=range(40), group=y, **{"<age>": known["age"]}, sex=known["sex"])
    )
    options = {"label": "group", "feature_columns": "x*", "predictors": "<age>,sex", "cv": 2, "permutations": 3}
    options |= {"recipe": "band-power"}
    table.to_csv(tmp_path / "table.csv", index=False)
    result = workflows.evaluate(tmp_path / "table.csv", out=tmp_path / "out", **options)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert page.index("The EEG adds information to &lt;age&gt; and sex") < page.index("In internal cross-validation")
    assert repr(result).startswith("The EEG adds information to <age> and sex")
    written = pd.read_csv(tmp_path / "out/added-value.csv", index_col="model")
    assert written.to_numpy() == pytest.approx(result.added_value.to_numpy(), nan_ok=True, rel=1e-4)

    table.assign(**{"<age>": known["age"].to_numpy()[::-1]}).to_csv(tmp_path / "table.csv", index=False)
    assert workflows.evaluate(tmp_path / "table.csv", **options).null_scores.tolist() != result.null_scores.tolist()


@pytest.mark.parametrize("is_score", [False, True])
def test_the_gains_interval_widens_the_jackknifes_for_training_and_reaches_further_up(is_score):
    X, y, known = cohort(effect=1, n=100, n_classes=4 if is_score else 2)
    experiment = experiment_from_arrays(Ridge() if is_score else ridge_logistic(), X, y, predictors=known, cv=2)
    learner, design, log = experiment.learner, experiment.design, FoldLog()
    both = predict_folds(learner, design.folds.folds, log=log)
    clinical = clinical_predictions(learner, design, log.before_stages)
    gain, low, high, _ = gain_of(design, clinical, log.before_stages, both)

    def metric(found, left_out):
        kept = found[found.person != left_out]
        truth, said = y[kept.person], kept.outputs[:, -1]
        return r2_score(truth, said) if is_score else stats.mannwhitneyu(said[truth == 1], said[truth == 0])[0] / 2450

    variance = 99 * np.var([metric(both, person) - metric(clinical, person) for person in range(100)])
    variance *= 4 if is_score else 2
    assert gain - low == pytest.approx(np.hypot(stats.t.ppf(0.975, 99) * np.sqrt(variance), 1 / 50), rel=0.05)
    assert np.sqrt(high) == pytest.approx(np.sqrt(gain) + (gain - low) / (2 * np.sqrt(gain)), rel=0.05)
    assert high - gain > 1.02 * (gain - low)


def test_an_eeg_that_points_the_wrong_way_gets_no_weight():
    X, y, known = cohort()
    learner = experiment_from_arrays(ridge_logistic(), X, y, predictors=known).learner
    wrong = Predictions.in_fold(0, 0, np.arange(40), learner.target.decide(0.1 + 0.8 * np.eye(2)[1 - y]))
    assert _joint_model.JoinPredictors().fit(learner, wrong).eeg_weight == 0


def test_skipped_people_leave_the_count_of_missing_cells():
    X, y, known = cohort()
    known.loc[[0, 1], "age"], known["sex"] = np.nan, ["F"] + 39 * ["M"]
    table = experiment_from_arrays(ridge_logistic(), X, y, predictors=known).learner.table
    (note,) = (note for note in table.after_skipping([1, 2]).notes if "missing" in note)
    assert "missing for 1 of 38 people" in note
    with pytest.raises(ValueError, match="sex is 'M' for everyone"):
        table.after_skipping([0])


def test_a_gain_at_only_some_sites_has_a_wider_interval():
    X, y, known = cohort(n=120)
    X[80:, :5] *= -1
    sites = np.repeat(list("abcdef"), 20)
    experiment = experiment_from_arrays(ridge_logistic(), X, y, predictors=known, cv="sites", sites=sites)
    learner, design, log = experiment.learner, experiment.design, FoldLog()
    both = predict_folds(learner, design.folds.folds, log=log)
    models = clinical_predictions(learner, design, log.before_stages), log.before_stages, both
    over_sites, over_people = (gain_of(each, *models) for each in (design, replace(design, scheme=Scheme(6, 0))))
    assert over_sites["low"] < over_people["low"] - 0.02
