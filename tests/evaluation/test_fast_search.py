"""Fast folds with learnt steps and with searches give what scikit-learn's fits give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import GridSearchCV, KFold, RandomizedSearchCV, StratifiedKFold
from sklearn.pipeline import FeatureUnion, Pipeline, make_pipeline
from sklearn.preprocessing import MinMaxScaler

from fcml import evaluate
from fcml.classifiers import pca_multinomial, random_forest, ridge_logistic, wilcoxon_knn, wilcoxon_svm
from fcml.classifiers._temperature import TemperatureScaled
from fcml.evaluation._evaluate import each_null_score
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fast import FastFolds
from fcml.evaluation._fast_penalties import Standardised, fit_penalties
from fcml.evaluation._fast_recognition import why_not_fast
from fcml.evaluation._fitting import FoldLog, predict_folds
from fcml.features import BandPower, CoherenceFraction, CrossSpectra, TangentSpace, WaveletCoherence
from fcml.features._courses import CourseFile, SortedCourses
from fcml.features._split import Split
from fcml.recipes._estimator import TableInputs, build_estimator
from fcml.recipes._recipe import load_recipe
from fcml.selection import ConfoundRemover, SiteHarmonizer

C = "logisticregression__C"


def cohort(rng, sizes, n_rows, shape=(40,)):
    """The values have ties. One person is alone at a site, and another alone in a category."""
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    groups = np.tile(np.arange(len(y)), n_rows)[: len(y) * n_rows - n_rows + 1]
    X = (rng.normal(size=(len(groups), *shape)) + 0.4 * rng.normal(size=(len(sizes), *shape))[y[groups]]).round(1)
    known = pd.DataFrame({"age": rng.normal(70, 8, len(y)), "hand": ["both", *rng.choice(["L", "R"], len(y) - 1)]})
    sites = np.array([*np.resize(["Oslo", "Rome"], len(y) - 1), "Bonn"])
    given = {"groups": groups, "covariates": known.iloc[groups].reset_index(drop=True), "sites": sites[groups]}
    return X, np.array(["b", "control", "a"])[y[groups]], given


def search(pipeline, grid=None, **options):
    return GridSearchCV(pipeline, grid or {C: [0.001, 1, 100]}, **{"cv": 2, "scoring": "balanced_accuracy"} | options)


def behind(*steps):
    *first, last = steps
    return Pipeline([*((f"step{place}", step) for place, step in enumerate(first)), *last.steps])


def assert_as_plain(monkeypatch, experiment, n_permutations=1, stays_fast=True):
    def run():
        found = predict_folds(experiment.learner, experiment.folds.folds, log=(log := FoldLog()))
        drivers = log.drivers.table(*experiment.learner.target.driver_directions).sort_index()
        null = list(each_null_score(experiment, n_permutations))
        return found, drivers, list(log.notes), list(log.warnings), log.choices, null

    assert why_not_fast(experiment.learner) is None
    with monkeypatch.context() as patch:
        if stays_fast:
            patch.setattr(Pipeline, "fit", lambda *_: pytest.fail("took the slow path"))
        fast = run()
    monkeypatch.setattr(FastFolds, "of", lambda *_: None)
    slow = run()
    assert fast[2:] == slow[2:]
    for field in ("person", "repeat", "fold", "predicted"):
        assert_array_equal(getattr(fast[0], field), getattr(slow[0], field))
    assert_allclose(fast[0].outputs, slow[0].outputs, atol=3e-3)
    pd.testing.assert_frame_equal(fast[1], slow[1], atol=3e-3, rtol=0.02)
    return fast


MODELS = {
    "confounds": behind(ConfoundRemover(), ridge_logistic()),
    "sites and confounds": behind(SiteHarmonizer(["age", "hand"]), ConfoundRemover("hand"), ridge_logistic(10)),
    "sites, then components": behind(SiteHarmonizer(), pca_multinomial(3, C=1)),
    "confounds, then an SVM": behind(ConfoundRemover("age"), wilcoxon_svm(5)),
    "search": search(ridge_logistic(), {C: [0.001, 10], "logisticregression__class_weight": [None, "balanced"]}),
    "search of sites": search(behind(SiteHarmonizer(), ridge_logistic()), {C: [1, 100]}, scoring="neg_log_loss"),
    "confounds, then a search": make_pipeline(ConfoundRemover(), search(ridge_logistic(), scoring="f1_macro")),
    "search of neighbours": search(wilcoxon_knn(n_neighbors=2), {"wilcoxonselector__k": [2, 9]}, scoring=None),
    "search of an SVM": search(wilcoxon_svm(4), {"svc__C": [0.5, 5]}),
    "random search": RandomizedSearchCV(ridge_logistic(), {C: [0.01, 1, 10, 100]}, n_iter=2, cv=2, random_state=0),
}


@pytest.mark.parametrize(("sizes", "n_rows"), [([12, 8], 1), ([7, 6, 6], 2)])
@pytest.mark.parametrize("name", MODELS)
def test_results_are_those_of_fitting_each_fold(rng, monkeypatch, name, sizes, n_rows):
    X, y, given = cohort(rng, sizes, n_rows)
    experiment = experiment_from_arrays(MODELS[name], pd.DataFrame(X).add_prefix("c"), y, cv=2, **given)
    _, _, _, warnings, choices, _ = assert_as_plain(monkeypatch, experiment)
    assert bool(warnings) == ("sites" in name)
    assert bool(choices[0, 0]) == ("search" in name)


def test_a_calibrated_vote_of_searches_names_each_choice(rng, monkeypatch):
    X, y, given = cohort(rng, [12, 9], 2, (6,))
    first = make_pipeline(ConfoundRemover("age"), search(ridge_logistic(), {C: [1, 10]}))
    vote = VotingClassifier(
        [("a", first), ("b", search(pca_multinomial(2), {C: [0.1, 1]}, scoring="roc_auc"))], voting="soft"
    )
    experiment = experiment_from_arrays(TemperatureScaled(vote, StratifiedKFold(2)), X, y, cv=2, **given)
    assert list(assert_as_plain(monkeypatch, experiment, 0)[4][0, 0]) == [f"a__gridsearchcv__{C}", f"b__{C}"]


def test_a_search_says_when_it_used_fewer_folds(rng, monkeypatch):
    X, y, _ = cohort(rng, [8, 6], 1)
    experiment = experiment_from_arrays(search(ridge_logistic(), {C: [1, 10]}, cv=4), X, y, cv=2)
    assert "fewer than 4 inner folds" in assert_as_plain(monkeypatch, experiment, 0)[2][0]


@pytest.mark.parametrize(("sizes", "n_rows"), [([7, 5], 1), ([4, 4, 3], 2)])
@pytest.mark.parametrize("kind", ["tangent", "fraction", "union"])
def test_features_that_are_learnt_are_those_of_their_steps(rng, monkeypatch, kind, sizes, n_rows):
    X, y, given = cohort(rng, sizes, n_rows, (2, 3, 256))
    tangent = make_pipeline(CrossSpectra(sfreq=128, bands="alpha"), TangentSpace())
    fraction = make_pipeline(WaveletCoherence(summary=None, sfreq=128, bands="beta"), CoherenceFraction())
    union = FeatureUnion([("power", BandPower(sfreq=128)), ("tangent", tangent), ("fraction", fraction)])
    steps = {"tangent": [tangent], "fraction": [fraction], "union": [union, ConfoundRemover("age")]}[kind]
    assert_as_plain(monkeypatch, experiment_from_arrays(behind(*steps, ridge_logistic()), X, y, cv=2, **given))


@pytest.mark.parametrize("step", [TangentSpace(), CoherenceFraction()])
def test_conditions_share_what_is_learnt(rng, monkeypatch, step):
    X, y, _ = cohort(rng, [6, 5], 1, (2, 2, 3, 20))
    blocks = X @ X.swapaxes(-1, -2) if isinstance(step, TangentSpace) else X[:, :, 0]
    samples = [Split({"A-B": (first, second)}) for first, second in blocks]
    assert_as_plain(monkeypatch, experiment_from_arrays(behind(step, ridge_logistic(1)), samples, y, cv=2))


def test_threads_that_share_sorted_courses_give_the_results_of_plain_ones(rng, monkeypatch, tmp_path):
    X, y, given = cohort(rng, [7, 5, 4], 2, (12, 70))
    model, file = behind(CoherenceFraction(), ConfoundRemover("age"), ridge_logistic(1)), CourseFile(tmp_path)
    monkeypatch.setattr("fcml.evaluation._routing._HEAVY_BYTES", 0)
    monkeypatch.setattr("fcml.evaluation._fast._MOST_IN_A_BATCH", 1)
    kept = [SortedCourses.of(one).moved_to(file) for one in X]
    found = assert_as_plain(monkeypatch, experiment_from_arrays(model, kept, y, cv=2, n_jobs=2, **given), 2)[0]
    plain = experiment_from_arrays(model, X, y, cv=2, **given)
    assert_allclose(found.outputs, predict_folds(plain.learner, plain.folds.folds).outputs, atol=1e-6)


def test_a_recipe_keeps_its_fast_folds_with_every_option(rng):
    X, y, given = cohort(rng, [14, 12], 1, (6,))
    changes = {"tune.C": [1.0, 10.0], "confounds": ["age"], "harmonize": True, "ensemble": True, "calibrate": True}
    recipe = load_recipe("default", {f"classifier.{key}": value for key, value in changes.items()})
    model = build_estimator(recipe, TableInputs([f"{measure}:{at}" for measure in ("coh", "wpli") for at in "abc"]))
    assert len(FastFolds.of(experiment_from_arrays(model, X, y, cv=2, **given).learner).models) == 2


@pytest.mark.parametrize("head", [ridge_logistic(1), wilcoxon_knn(5)])
def test_what_recurring_folds_keep_holds_no_label(rng, monkeypatch, head):
    X, y, given = cohort(rng, [9, 7], 1)
    folds = list(KFold(2).split(X))
    assert_as_plain(monkeypatch, experiment_from_arrays(behind(ConfoundRemover(), head), X, y, cv=folds, **given), 3)


def test_recurring_folds_learn_thresholds_from_each_permutations_controls(rng, monkeypatch):
    X, y, _ = cohort(rng, [9, 7], 1, (12, 30))
    model = behind(CoherenceFraction(), ridge_logistic(1))
    assert_as_plain(monkeypatch, experiment_from_arrays(model, X, y, cv=list(KFold(2).split(X))), 4)


@pytest.mark.parametrize("n_columns", [5, 300])
@pytest.mark.parametrize("sizes", [[14, 9], [9, 8, 5]])
def test_a_weak_penalty_stops_where_scikit_learn_stops(rng, sizes, n_columns):
    X, y, _ = cohort(rng, sizes, 2, (n_columns,))
    X[1], X[:, 0] = X[0], 0.1
    codes, (train, test) = np.unique(y, return_inverse=True)[1], np.split(np.arange(len(y)), [len(y) - 8])
    models = [ridge_logistic(1), ridge_logistic(100, balance=None), ridge_logistic(1e4)]
    split = Standardised.of(X, (train, test), True)
    fits = fit_penalties([each[-1] for each in models], [split], [codes[train]], n_columns > len(y), True)
    for model, (fit,) in zip(models, fits, strict=True):
        assert_allclose(fit.outputs, model.fit(X[train], y[train]).predict_proba(X[test]), atol=1e-7)
        assert_allclose(fit.weights, (model[-1].coef_ / model[0].scale_).T, atol=1e-6)


@pytest.mark.parametrize("n_columns", [5, 60])
def test_a_search_decides_a_near_tie_as_scikit_learn_does(rng, n_columns):
    X, y, _ = cohort(rng, [14, 9], 1, (n_columns,))
    codes, model = (y == "b").astype(int), ridge_logistic(0.01)
    # The test rows lie just on either side of the boundary that scikit-learn finds.
    weights = model.fit(X, codes)[-1].coef_[0] / model[0].scale_
    tested = X[0] + np.outer([-1e-8, 1e-8] - model.decision_function(X[:1]), weights) / (weights @ weights)
    split = Standardised.of(np.vstack([X, tested]), np.split(np.arange(len(y) + 2), [len(y)]), True)
    (fit,), _ = fit_penalties([model[-1], ridge_logistic(0.1)[-1]], [split], [codes], n_columns > len(y), False)
    assert fit.outputs.argmax(axis=1).tolist() == model.predict(tested).tolist() == [0, 1]


def test_a_start_that_is_flat_enough_takes_no_step(rng):
    half, codes = rng.normal(size=(6, 3)), np.repeat([0, 1], 6)
    X, model = np.vstack([half, half + 1e-5, half[:1]]), ridge_logistic(1)
    split = Standardised.of(X, np.split(np.arange(13), [12]), False)
    ((fit,),) = fit_penalties([model[-1]], [split], [codes], False, True)
    assert_array_equal(fit.weights, model.fit(X[:12], codes)[-1].coef_.T)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.FitFailedWarning", "ignore:One or more of the test scores")
def test_a_candidate_that_fails_is_left_to_scikit_learn(rng, monkeypatch):
    X, y, _ = cohort(rng, [8, 8], 1)
    experiment = experiment_from_arrays(search(pca_multinomial(C=1), {"pca__n_components": [2, 7]}), X, y, cv=2)
    assert "scored NaN" in assert_as_plain(monkeypatch, experiment, 0, stays_fast=False)[3][0]


def test_a_kept_covariate_that_is_the_label_is_refused(rng):
    X, y, given = cohort(rng, [8, 8], 1)
    given["covariates"]["group"] = y
    with pytest.raises(ValueError, match="group cannot be kept"):
        evaluate(behind(SiteHarmonizer("group"), ridge_logistic()), X, y, cv=2, **given)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (random_forest(), "the step ForestClassifier"),
        (ridge_logistic(balance="undersample"), "the step RandomUnderSampler"),
        (behind(ConfoundRemover(), MinMaxScaler(), ridge_logistic()), "the step MinMaxScaler"),
        (pca_multinomial().set_params(pca__whiten=True), "PCA's whiten=True"),
        (wilcoxon_svm(n_bootstrap=10, random_state=None), "WilcoxonSelector's random_state=None"),
        (search(ridge_logistic(), scoring="recall"), "GridSearchCV's scoring='recall'"),
        (search(ridge_logistic(), {"logisticregression__tol": [0.1]}), "LogisticRegression's tol=0.1"),
        (
            search(behind(ConfoundRemover(), ridge_logistic()), {"step0__confounds": ["age"]}),
            "the search over step0__confounds",
        ),
        (behind(ConfoundRemover("height"), ridge_logistic()), "the input of ConfoundRemover"),
    ],
)
def test_what_switches_fast_folds_off_is_named(rng, model, reason):
    X, y, given = cohort(rng, [5, 5], 1)
    learner = experiment_from_arrays(model, X, y, cv=2, **given).learner
    assert why_not_fast(learner) == reason
    assert FastFolds.of(learner) is None
