"""The fast folds of the Wilcoxon classifiers predict what scikit-learn's loop predicts."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import LeaveOneOut, StratifiedKFold, cross_val_predict
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.svm import SVC

from fcml import evaluate
from fcml.classifiers import ridge_logistic, wilcoxon_knn, wilcoxon_svm
from fcml.classifiers._temperature import UNCALIBRATED, TemperatureScaled
from fcml.evaluation import _fast_ranked
from fcml.evaluation._evaluate import each_null_score
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fast import FastFolds
from fcml.evaluation._fitting import FoldLog, predict_folds
from fcml.recipes._estimator import Block


def cohort(rng, sizes, n_columns=30):
    """Half of the columns have ties. One is constant, one repeats another, and one is constant but for a row."""
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X = rng.normal(size=(len(y), n_columns)) + 0.4 * rng.normal(size=(len(sizes), n_columns))[y]
    X[:, ::2] = X[:, ::2].round()
    X[:, 0], X[:, 1], X[:, 2] = 0.1, X[:, 3], np.arange(len(y)) == 0
    return X, y


def both_ways(monkeypatch, run):
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "fit", lambda *_: pytest.fail("took the slow path"))
        fast = run()
    monkeypatch.setattr(FastFolds, "of", lambda *_: None)
    return fast, run()


@pytest.mark.parametrize("n_bootstrap", [0, "exact", 50])
@pytest.mark.parametrize("factory", [wilcoxon_svm, wilcoxon_knn])
@pytest.mark.parametrize(("sizes", "n_rows", "cv"), [([7, 4], 1, "loo"), ([4, 3, 3], 2, "loo-balanced")])
def test_scores_are_those_of_fitting_each_fold(rng, monkeypatch, factory, n_bootstrap, sizes, n_rows, cv):
    X, y = cohort(rng, np.multiply(sizes, n_rows))
    groups = np.argsort(np.argsort(y, kind="stable")) // n_rows
    experiment = experiment_from_arrays(factory(6, n_bootstrap=n_bootstrap), X, y, groups=groups, cv=cv)
    fast, slow = both_ways(
        monkeypatch,
        lambda: (predict_folds(experiment.learner, experiment.folds.folds), list(each_null_score(experiment, 2))),
    )
    assert_array_equal(fast[0].predicted, slow[0].predicted)
    assert_allclose(fast[0].margins, slow[0].margins, atol=5e-3)
    assert_allclose(fast[0].outputs, slow[0].outputs, atol=5e-3)
    assert fast[1] == slow[1]


@pytest.mark.parametrize("seed", range(12))
def test_awkward_tables_get_the_predictions_of_the_loop(seed):
    rng = np.random.default_rng(seed)
    X, y = cohort(rng, rng.integers(3, 8, size=2 + seed % 2))
    X = (X * 10.0 ** rng.integers(-6, 6, size=30)).astype([float, float, np.float32, int][seed // 3])
    options = {"k": [1, 8, 40][seed % 3], "balance": rng.choice(["weights", None])}
    for model in (wilcoxon_svm(C=10 ** rng.uniform(-2, 1), **options), wilcoxon_knn(n_neighbors=4, **options)):
        experiment = experiment_from_arrays(model, X, y, groups=np.arange(len(y)), cv="loo")
        found = predict_folds(experiment.learner, experiment.folds.folds)
        # The loop gives a tie to the class that sorts first, and `evaluate` to the larger.
        is_clear = np.diff(np.sort(found.margins))[:, -1] > 1e-10
        assert_array_equal(found.predicted[is_clear], cross_val_predict(model, X, y, cv=LeaveOneOut())[is_clear])


def test_a_split_may_repeat_training_rows(rng, monkeypatch):
    X, y = cohort(rng, [12, 12])
    splits = [(np.r_[0:16, 0:5, 0:5], np.arange(16, 24))]
    experiment = experiment_from_arrays(wilcoxon_knn(4), X, y, cv=splits)
    fast, slow = both_ways(monkeypatch, lambda: predict_folds(experiment.learner, experiment.folds.folds))
    assert_allclose(fast.outputs, slow.outputs)


def first(stop):
    return Block("spectral", [f"c{index}" for index in range(30)], 0, stop)


MODELS = {
    "svm": make_pipeline(first(30), wilcoxon_svm(6, n_bootstrap=20)),
    "knn": make_pipeline(first(30), wilcoxon_knn(6, n_bootstrap="exact", balance=None)),
    "calibrated vote": TemperatureScaled(
        VotingClassifier(
            [("a", make_pipeline(first(30), wilcoxon_knn(6))), ("b", make_pipeline(first(20), wilcoxon_knn(3)))],
            voting="soft",
        ),
        StratifiedKFold(3, shuffle=True, random_state=1),
    ),
}


@pytest.mark.parametrize(("sizes", "n_rows"), [([10, 7], 1), ([6, 6, 7], 2), ([6, 4], 1)])
@pytest.mark.parametrize("name", MODELS)
def test_probabilities_drivers_and_notes_are_those_of_fitting_each_fold(rng, monkeypatch, name, sizes, n_rows):
    X, y = cohort(rng, np.multiply(sizes, n_rows))
    groups = np.argsort(np.argsort(y, kind="stable")) // n_rows
    X, y = [{"spectral": row} for row in X], np.array(["b", "a", "c"])[y]
    experiment = experiment_from_arrays(MODELS[name], X, y, groups=groups, cv=2)

    def run():
        found = predict_folds(experiment.learner, experiment.folds.folds, log=(log := FoldLog()))
        drivers = log.drivers.table(np.arange(3 if len(sizes) > 2 else 1), 1).sort_index()
        return found, drivers, [*log.notes, *log.warnings, *log.member_predictions()]

    fast, slow = both_ways(monkeypatch, run)
    assert_array_equal(fast[0].predicted, slow[0].predicted)
    assert_allclose(fast[0].margins, slow[0].margins, atol=1e-7)
    assert_allclose(fast[0].outputs, slow[0].outputs, atol=1e-7)
    pd.testing.assert_frame_equal(fast[1], slow[1])
    assert fast[2] == slow[2]


def test_too_few_rows_for_the_neighbours_are_told_of(rng):
    X, y = cohort(rng, [6, 6])
    assert UNCALIBRATED in evaluate(TemperatureScaled(wilcoxon_knn()), X, y, cv=2).warnings
    with pytest.raises(ValueError, match="n_neighbors is 7, but there are 6 training rows"):
        evaluate(wilcoxon_knn(n_neighbors=7), X, y, cv=2)


def test_an_offset_that_rounding_decides_is_left_to_scikit_learn(rng):
    """Under a small C, weights that even out the classes put every row at its limit, or a rounding error from it."""
    svm = wilcoxon_svm(C=0.001)[-1]
    for n_patients, n_rows in product(range(3, 12), range(24, 40)):
        X, y = rng.normal(size=(n_rows, 2)), (np.arange(n_rows) < n_patients).astype(int)
        assert _fast_ranked._clear_margins(svm, X, y, X[:1], np.array([0])) is None


def test_a_person_whose_rows_cancel_out_is_left_to_scikit_learn():
    X, y = np.array([[-2.0], [-1], [1], [2], [-3], [3]]), np.array([0, 0, 1, 1, 0, 0])
    model, split = wilcoxon_svm(C=10), (np.arange(4), np.array([4, 5]))
    for last_person, is_close in ((4, True), (5, False)):
        (fit,) = _fast_ranked.FastRanked(X, model[0], model[-1], np.r_[:5, last_person]).fit(y, [split], False)
        assert (fit.weights is not None) == is_close  # Only scikit-learn's fit gives weights.


def test_single_precision_decides_ties_between_neighbours_as_in_the_loop(rng):
    X, y = rng.integers(0, 6, size=(60, 2)).astype(np.float32), np.arange(60) % 2
    model, train, test = wilcoxon_knn(), np.arange(23), np.arange(23, 60)
    (fit,) = _fast_ranked.FastRanked(X, model[0], model[-1], np.arange(60)).fit(y, [(train, test)], False)
    assert_allclose(fit.outputs, model.fit(X[train], y[train]).predict_proba(X[test]))


@pytest.mark.parametrize("C", [0.05, 0.1, 10])
def test_the_solver_agrees_with_scikit_learn_and_leaves_it_the_close_calls(rng, C):
    X, y = rng.normal(size=(30, 8)), (np.arange(30) < 12).astype(int)
    svm = SVC(kernel="linear", C=C, class_weight="balanced").fit(X, y)
    direction = svm.coef_[0] / np.sum(svm.coef_**2)
    on_the_boundary = X[:1] - svm.decision_function(X[:1]) * direction
    assert _fast_ranked._clear_margins(svm, X, y, on_the_boundary, np.array([0])) is None
    either_side = on_the_boundary + np.outer([1, -1], direction)
    assert _fast_ranked._clear_margins(svm, X, y, either_side, np.array([0, 0])) is None
    margins = _fast_ranked._clear_margins(svm, X, y, either_side, np.array([0, 1]))
    assert_allclose(margins, [[-0.5, 0.5], [0.5, -0.5]], atol=5e-3)


@pytest.mark.parametrize(
    "model",
    [
        wilcoxon_svm(n_bootstrap=10, random_state=None),
        wilcoxon_svm(n_bootstrap="exat"),
        wilcoxon_svm(0),
        wilcoxon_svm(balance="smote"),
        wilcoxon_svm().set_params(svc__kernel="rbf"),
        wilcoxon_knn().set_params(standardscaler__with_std=False),
        wilcoxon_knn(n_neighbors=0),
        TemperatureScaled(wilcoxon_svm()),
        make_pipeline(wilcoxon_svm()[0], ridge_logistic()),
        make_pipeline(VotingClassifier([("a", wilcoxon_svm())], voting="soft")),
    ],
)
def test_other_estimators_are_left_to_scikit_learn(rng, model):
    assert FastFolds.of(experiment_from_arrays(model, *cohort(rng, [5, 5]), cv=2).learner) is None
