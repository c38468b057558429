import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import metrics, model_selection
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from fcml import evaluate
from fcml.classifiers import pca_multinomial, ridge_logistic, wilcoxon_svm
from fcml.evaluation import accuracy_curve, compare_models
from fcml.features import SpectralConnectivity
from fcml.selection import ConfoundRemover


def cohort(rng, sizes=(24, 16), shift=0.8, n_columns=6, names=("AD", "HC", "MCI")):
    codes = np.repeat(np.arange(len(sizes)), sizes)
    return rng.normal(size=(len(codes), n_columns)) + shift * codes[:, None], np.array(names)[codes]


def repeated_rows(rng, n_people=40, n_rows=20):
    groups = np.repeat(np.arange(n_people), n_rows)
    return rng.normal(size=(n_people, 10))[groups] + rng.normal(0, 0.3, (len(groups), 10)), groups % 2, groups


def score(result, name="balanced_accuracy"):
    return result.metrics.loc[name, "estimate"]


@pytest.mark.parametrize("sizes", [(24, 16), (14, 12, 10)])
def test_metrics_are_scikit_learns(rng, sizes):
    X, y = cohort(rng, sizes)
    cv = model_selection.StratifiedKFold(4, shuffle=True, random_state=1)
    result = evaluate(LogisticRegression(), X, y, cv=cv)
    p = model_selection.cross_val_predict(LogisticRegression(), X, y, cv=cv, method="predict_proba")
    predicted = np.unique(y)[p.argmax(axis=1)]
    expected = {
        "accuracy": metrics.accuracy_score(y, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, predicted),
        "auc": metrics.roc_auc_score(y, p if len(sizes) > 2 else p[:, 1], multi_class="ovr"),
        "sensitivity": np.mean(predicted[y != "HC"] != "HC"),
        "specificity": np.mean(predicted[y == "HC"] == "HC"),
    } | {f"recall_{name}": np.mean(predicted[y == name] == name) for name in np.unique(y)}
    assert result.metrics["estimate"].to_dict() == pytest.approx(expected)
    assert_allclose(result.confusion, metrics.confusion_matrix(y, predicted))
    assert_allclose(result.predictions.sort_values("subject").filter(like="p_"), p)
    weights = 1 / np.array(sizes)[np.unique(y, return_inverse=True)[1]]
    assert result.brier == pytest.approx(metrics.brier_score_loss(y, p, sample_weight=weights, scale_by_half=True))
    assert result.p_value is None


@pytest.mark.parametrize(
    ("cv", "n_repeats", "n_folds", "n_rows"),
    [
        (None, 10, 5, 400),
        (4, 1, 4, 40),
        ("loo", 1, 40, 40),
        ("splits:30:5", 30, 1, 150),
        (model_selection.RepeatedKFold(n_splits=4, n_repeats=2, random_state=0), 2, 4, 80),
    ],
)
def test_schemes(rng, cv, n_repeats, n_folds, n_rows):
    table = evaluate(LogisticRegression(), *cohort(rng), cv=cv).predictions
    assert list(table) == ["subject", "repeat", "fold", "label", "prediction", "p_AD", "p_HC"]
    assert (table["repeat"].nunique(), table["fold"].nunique(), len(table)) == (n_repeats, n_folds, n_rows)


def test_random_splits_weight_each_person_equally(rng):
    result = evaluate(
        LogisticRegression(), *cohort(rng), cv=model_selection.ShuffleSplit(12, test_size=5, random_state=0)
    )
    table = result.predictions
    assert score(result, "accuracy") == pytest.approx(
        (table["label"] == table["prediction"]).groupby(table["subject"]).mean().mean()
    )
    assert f"No split tests {40 - table['subject'].nunique()} people" in result.warnings[-1]


def test_controls_are_named_recognised_or_unknown(rng):
    X, y = cohort(rng, names=("x", "y"))
    assert "sensitivity" not in evaluate(LogisticRegression(), X, y, cv=3).metrics.index
    result = evaluate(LogisticRegression(), X, y, cv=3, control="x")
    assert score(result, "sensitivity") == score(result, "recall_y")


def test_always_answering_patient_is_at_chance(rng):
    result = evaluate(DummyClassifier(), *cohort(rng, (76, 12)), cv=4)
    assert (score(result, "accuracy"), score(result)) == (pytest.approx(76 / 88), 0.5)
    assert result.baselines.loc["chance", "estimate"] == 0.5


def test_the_bias_of_leave_one_out_auc_is_stated(rng):
    result = evaluate(DummyClassifier(), *cohort(rng), cv="loo")
    assert score(result, "auc") == 0
    assert "biases it downwards" in result.warnings[0]


def test_a_perfect_score_still_has_an_interval(rng):
    low, high = evaluate(LogisticRegression(), *cohort(rng, (8, 8), 9), cv=4).metrics.loc[
        "balanced_accuracy", ["low", "high"]
    ]
    assert 0.7 < low < 0.95
    assert high == 1


def test_people_are_the_unit(rng):
    X, y, groups = repeated_rows(rng)
    result = evaluate(KNeighborsClassifier(), X, y, groups=groups, cv="3x5")
    assert score(result) < 0.7
    assert len(result.predictions) == 120
    assert result.metrics.loc["accuracy", "high"] - result.metrics.loc["accuracy", "low"] > 0.25
    assert result.warnings == []
    with pytest.raises(ValueError, match="same person in both"):
        evaluate(KNeighborsClassifier(), X, y, groups=groups, cv=model_selection.KFold(5, shuffle=True))


def test_a_persons_rows_are_pooled(rng):
    X, y, groups = repeated_rows(rng, 10, 3)
    cv = model_selection.GroupKFold(3)
    p = model_selection.cross_val_predict(LogisticRegression(), X, y, groups=groups, cv=cv, method="predict_proba")
    table = evaluate(LogisticRegression(), X, y, groups=groups, cv=cv).predictions.sort_values("subject")
    assert_allclose(table["p_1"], p[:, 1].reshape(10, 3).mean(axis=1))


def test_permutations_move_labels_between_people(rng):
    X, y, groups = repeated_rows(rng, 20, 4)
    result = evaluate(LogisticRegression(), X + 9 * y[:, None], y, groups=groups, cv=4, n_permutations=39)
    assert result.p_value == 1 / 40
    assert result.null_scores.mean() == pytest.approx(0.5, abs=0.08)


def test_smote_inside_the_folds_is_at_chance():
    cohorts = (cohort(np.random.default_rng(seed), (80, 12), 0, 100) for seed in range(6))
    assert np.mean(
        [score(evaluate(ridge_logistic(balance="smote"), X, y, cv=5), "auc") for X, y in cohorts]
    ) == pytest.approx(0.5, abs=0.12)


def test_leave_one_site_out(rng):
    X, y = cohort(rng)
    sites = np.array(list("abcd") * 10)
    table = evaluate(LogisticRegression(), X, y, cv="sites", sites=sites, n_permutations=2).predictions
    assert (sites[table["subject"]] == np.array(list("abcd"))[table["fold"]]).all()
    with pytest.raises(ValueError, match="Without the site AD, nobody of the class AD"):
        evaluate(LogisticRegression(), X, y, cv="sites", sites=y)


def test_a_confound_is_named_shown_as_a_baseline_and_removed(rng):
    y = np.repeat(["AD", "HC"], 60)
    covariates = pd.DataFrame({"age": rng.normal(np.where(y == "AD", 80, 65), 5), "sex": ["F", "M"] * 60})
    X = covariates[["age"]].to_numpy() / 3 + rng.normal(size=(120, 5))
    fooled = evaluate(ridge_logistic(), X, y, cv=5, covariates=covariates)
    assert min(score(fooled), fooled.baselines.loc["demographics", "estimate"]) > 0.85
    assert [warning.split()[0] for warning in fooled.warnings] == ["age"]
    model = make_pipeline(ConfoundRemover(), ridge_logistic())
    search = model_selection.GridSearchCV(model, {"confoundremover__confounds": [["age"], ["age", "sex"]]}, cv=2)
    assert max(score(evaluate(each, X, y, cv=5, covariates=covariates)) for each in (model, search)) < 0.62
    with pytest.raises(ValueError, match="neither covariates nor sites"):
        evaluate(model, X, y)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"groups": [0] * 20 + [1] * 20}, r"one diagnosis only.*1 \(AD, HC\)"),
        ({"y": ["AD"] * 39 + ["HC"]}, "class HC has one person"),
        ({"y": ["AD"] * 40}, "at least 2 classes"),
        ({"y": ["AD"] * 39 + [None]}, "y is missing in row 39"),
        ({"y": ["AD"] * 39}, "each of the 40 rows, got 39"),
        ({"y": np.linspace(0, 1, 40)}, "continuous"),
        ({"control": "hk"}, "not among the labels"),
        ({"cv": "ten"}, "cv must be"),
        ({"cv": 30}, "from 2 to 24"),
        ({"cv": "splits:10:1"}, "from 2 to 38"),
        ({"cv": "sites"}, "give sites="),
        ({"n_permutations": -1}, "n_permutations"),
        ({"estimator": LinearRegression()}, "classifier"),
    ],
)
def test_bad_input_is_refused_before_any_work(rng, change, message):
    # Computing features of this X would fail with another message.
    arguments = {
        "estimator": make_pipeline(SpectralConnectivity(), LogisticRegression()),
        "X": [None] * 40,
        "y": cohort(rng)[1],
    }
    with pytest.raises(ValueError, match=message):
        evaluate(**arguments | change)


def test_jobs_and_repetition_change_nothing_but_the_seed_does(rng):
    X, y = cohort(rng)
    one, two, other = (
        evaluate(pca_multinomial(), X, y, cv=5, n_permutations=3, **o) for o in ({}, {"n_jobs": 2}, {"random_state": 1})
    )
    pd.testing.assert_frame_equal(one.predictions, two.predictions)
    pd.testing.assert_frame_equal(one.metrics, two.metrics)
    assert_allclose(one.null_scores, two.null_scores)
    assert not one.predictions.equals(other.predictions)


def test_patterns_point_at_the_signal_and_weights_at_its_noise_too(rng):
    y, noise = np.repeat(["AD", "HC"], 100), rng.normal(0, 2, 200)
    X = pd.DataFrame(
        {"other": rng.normal(size=200), "signal": 3 * (y == "AD") + noise + rng.normal(0, 0.5, 200), "canceller": noise}
    )
    drivers = evaluate(pca_multinomial(3, C=1), X, y, cv=3).drivers.set_index("feature")
    assert (drivers.index[0], drivers["towards"].iloc[0]) == ("signal", "AD")
    assert drivers.loc["canceller", "weight"] < -0.8 * drivers.loc["signal", "weight"] < 0
    assert abs(drivers.loc["canceller", "pattern"]) < 0.3 * drivers.loc["signal", "pattern"]
    selected = evaluate(wilcoxon_svm(1), X, y, cv=3).drivers.set_index("feature")["selected"]
    assert selected.to_dict() == {"signal": 1, "other": 0, "canceller": 0}


def test_the_comparison_is_nadeau_and_bengios(rng):
    X, y = cohort(rng, (20, 20))
    good, poor = (evaluate(LogisticRegression(), table, y, cv="4x5") for table in (X, X[:, :1]))
    by_fold = [
        (r.predictions["label"] == r.predictions["prediction"])
        .groupby([r.predictions["repeat"], r.predictions["fold"]])
        .mean()
        for r in (good, poor)
    ]
    gain = by_fold[0] - by_fold[1]
    t = gain.mean() / np.sqrt(gain.var() * (1 / 20 + 8 / 32))
    assert compare_models(good, poor)[["difference", "p"]].tolist() == pytest.approx(
        [score(good) - score(poor), 2 * stats.t.sf(abs(t), 19)]
    )
    assert compare_models(good, good)["p"] == 1
    with pytest.raises(ValueError, match="same folds"):
        compare_models(good, evaluate(LogisticRegression(), X, y, cv="4x5", random_state=1))


def test_calibration_is_near_the_diagonal_for_a_true_model(rng):
    table = evaluate(LogisticRegression(), *cohort(rng, (1000, 1000), 0.6), cv=2).calibration
    assert set(table["class"]) == {"AD"}
    assert_allclose(table["observed"], table["predicted"], atol=0.06)


def test_curves_over_people_and_a_parameter(rng):
    X, y = cohort(rng, (50, 50), 0.4, 40)
    people = accuracy_curve(ridge_logistic(), X, y, "people", [4, 80], cv=5)["estimate"]
    assert people[4] + 0.08 < people[80] == pytest.approx(score(evaluate(ridge_logistic(), X, y, cv=5)))
    columns = accuracy_curve(wilcoxon_svm(C=0.01), X, y, "wilcoxonselector__k", [1, 40], cv=5)["estimate"]
    assert columns[1] + 0.1 < columns[40]


@settings(max_examples=15)
@given(
    sizes=st.lists(st.integers(2, 7), min_size=2, max_size=3),
    rows=st.integers(1, 3),
    cv=st.sampled_from([2, "2x2", "loo"]),
)
def test_any_small_cohort_gives_ordered_finite_metrics(sizes, rows, cv):
    X, y = cohort(np.random.default_rng(0), [rows * size for size in sizes])
    result = evaluate(wilcoxon_svm(), X, y, groups=np.arange(len(y)) // rows, cv=cv)
    assert (np.diff(result.metrics[["low", "estimate", "high"]].assign(top=1), prepend=0) >= 0).all()
    assert_allclose(result.confusion.sum(axis=1), sizes)


@pytest.mark.parametrize("sizes", [(24, 16), (14, 12, 10)])
def test_a_baseline_is_the_ridge_pipeline_on_the_same_folds(rng, sizes):
    X, y = cohort(rng, sizes, 0.3)
    result = evaluate(ridge_logistic(C=1), X, y, cv="2x4", covariates=pd.DataFrame(X))
    baseline = result.baselines.loc["demographics", ["estimate", "auc", "difference", "p"]]
    assert baseline.tolist() == pytest.approx([score(result), score(result, "auc"), 0, 1])
