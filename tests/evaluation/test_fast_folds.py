"""Fast folds give what scikit-learn's fits give, and only the estimators that they reproduce take them."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from scipy.special import softmax
from sklearn.base import clone
from sklearn.ensemble import VotingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import FeatureUnion, Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from fcml import evaluate
from fcml.classifiers import pca_multinomial, ridge_logistic, wilcoxon_svm
from fcml.classifiers._temperature import TemperatureScaled, best_scale
from fcml.evaluation._evaluate import each_null_score
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fast import FastFolds
from fcml.evaluation._fast_logistic import _contrasts, _fit_as_scikit_learn, _newton
from fcml.evaluation._fitting import FoldLog, predict_folds
from fcml.recipes._estimator import Block
from fcml.signal import _blocks

CV = StratifiedKFold(3)


def cohort(rng, sizes, n_columns):
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return rng.normal(size=(len(y), n_columns)) + 0.5 * rng.normal(size=(len(sizes), n_columns))[y], y


def fast_probabilities(model, X, y):
    experiment = experiment_from_arrays(model, X, y, groups=np.arange(len(y)), cv=CV)
    assert FastFolds.of(experiment.learner) is not None
    found = predict_folds(experiment.learner, experiment.folds.folds)
    return found.outputs[np.argsort(found.person)]


def converged(model, X, y):
    exact = clone(model).set_params(logisticregression__tol=1e-12, logisticregression__solver="newton-cg")
    return cross_val_predict(exact, X.astype(float), y, cv=CV, method="predict_proba")


@pytest.mark.parametrize("seed", range(24))
def test_ridge_reaches_the_optimum_of_awkward_tables(seed):
    rng = np.random.default_rng(seed)
    X, y = cohort(rng, rng.integers(4, 12, size=2 + seed % 3), [8, 70][seed % 2])
    X *= 10.0 ** rng.integers(-6, 6, size=X.shape[1])
    X[:, 0], X[:, 1], X[:, 2] = 0.1, X[:, 3], rng.normal(size=len(y)) + 1e6
    X[:, 4] = np.arange(len(y)) == 0  # constant in one fold's training rows
    if rng.random() < 0.5:
        train = next(CV.split(X, y))[0]
        X[:, 5] = -1e5
        X[train[: len(y) // 2 - 1], 5] = 3.3
        X[1, 6] *= 1e9
    X = X.astype(rng.choice([np.float32, np.float64]))
    model = ridge_logistic(10 ** rng.uniform(-3, -1), balance=rng.choice(["weights", None]))
    assert_allclose(fast_probabilities(model, X, y), converged(model, X, y), atol=1e-6)


def test_training_rows_far_from_the_others_keep_their_digits(rng):
    X, y = cohort(rng, [15, 15], 40)
    X[10:] += 1e8
    folds = [(np.arange(10), np.arange(10, 30))]
    y[:10] = np.arange(10) % 2
    learner = experiment_from_arrays(ridge_logistic(), X, y, cv=folds).learner
    (fit,) = FastFolds.of(learner).models[0].fit(y, folds, True)
    exact = ridge_logistic().set_params(logisticregression__tol=1e-10).fit(X[:10], y[:10])
    assert_allclose(fit.weights, (exact[-1].coef_ / exact[0].scale_).T, atol=1e-7)


def test_newton_shortens_steps_that_overshoot():
    rng = np.random.default_rng(0)
    design = np.concatenate([rng.standard_cauchy(size=(200, 12, 3)), np.ones((200, 12, 1))], axis=2)
    targets = 100 * np.eye(3)[np.arange(12) % 3] * rng.exponential(size=(200, 12, 1)) ** 3
    weights = _newton(design, targets, False) @ _contrasts(3)
    gradient = design.swapaxes(1, 2) @ (softmax(design @ weights, axis=2) * targets.sum(2, keepdims=True) - targets)
    assert_allclose(gradient[:, :-1], -weights[:, :-1], atol=0.01)


@pytest.mark.parametrize("n_columns", [6, 60])
@pytest.mark.parametrize("variance", [0.8, 0.99, 4])
@pytest.mark.parametrize("table", ["offset", "low rank", "one huge column"])
def test_components_are_those_of_the_svd(rng, n_columns, variance, table):
    X, y = cohort(rng, [9, 8, 7], n_columns)
    if table == "low rank":
        X = X[:, :3] @ rng.normal(size=(3, n_columns))
    X[:, 0] *= 1e7 if table == "one huge column" and variance == 4 else 1
    X += 1e6 * (table == "offset")
    model = pca_multinomial(variance, C=1)
    expected = cross_val_predict(model, X, y, cv=CV, method="predict_proba")
    assert_allclose(fast_probabilities(model, X, y), expected, atol=1e-5)


@pytest.mark.parametrize("sizes", [[12, 7], [9, 6, 12]])
@pytest.mark.parametrize("balance", ["weights", None])
@pytest.mark.parametrize(("factory", "unit"), [(pca_multinomial, 1), (pca_multinomial, 1e-6), (ridge_logistic, 1)])
def test_a_weak_penalty_stops_where_scikit_learn_does(rng, sizes, balance, factory, unit):
    X, y = cohort(rng, sizes, 40)
    X, model = unit * X.round(), factory(C=1000, balance=balance)
    expected = cross_val_predict(model, X, y, cv=CV, method="predict_proba")
    assert_allclose(fast_probabilities(model, X, y), expected, atol=1e-9)


def test_a_descent_that_gives_up_leaves_the_fit_and_the_warning_to_scikit_learn(rng):
    X, y = cohort(rng, [8, 7], 5)
    with pytest.warns(ConvergenceWarning):
        _fit_as_scikit_learn(LogisticRegression(max_iter=1), X, y, X)


def block(start, stop):
    return Block("spectral", [f"c{index}" for index in range(50)], start, stop)


def vote():
    members = [("a", ridge_logistic(), block(0, 45)), ("b", pca_multinomial(3, C=1), block(45, 50))]
    return VotingClassifier([(name, make_pipeline(first, rest)) for name, rest, first in members], voting="soft")


MODELS = {
    "ridge": ridge_logistic(),
    "weak ridge": ridge_logistic(100),
    "pca": pca_multinomial(C=1),
    "union": make_pipeline(FeatureUnion([("a", block(0, 5)), ("b", block(9, 12))]), ridge_logistic()),
    "calibrated vote": TemperatureScaled(vote(), StratifiedKFold(3, shuffle=True, random_state=1)),
}


@pytest.mark.parametrize(("sizes", "n_rows", "cv"), [([9, 6], 1, "2x2"), ([5, 4, 4], 2, 2)])
@pytest.mark.parametrize("name", MODELS)
def test_results_are_those_of_fitting_each_fold(rng, monkeypatch, name, sizes, n_rows, cv):
    X, y = cohort(rng, sizes, 50)
    groups = np.tile(np.arange(len(y)), n_rows)[: len(y) * n_rows - n_rows + 1]
    X, y = X[groups] + rng.normal(size=(len(groups), 50)), np.array(["b", "a", "c"])[y[groups]]
    X = [{"spectral": row} for row in X] if name in ("union", "calibrated vote") else pd.DataFrame(X).add_prefix("c")
    experiment = experiment_from_arrays(MODELS[name], X, y, groups=groups, cv=cv)

    def run():
        found = predict_folds(experiment.learner, experiment.folds.folds, log=(log := FoldLog()))
        drivers = log.drivers.table(np.arange(3 if len(sizes) > 2 else 1), 1).sort_index()
        return found, drivers, [*log.notes, *log.warnings], list(each_null_score(experiment, 2))

    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "fit", lambda *_: pytest.fail("took the slow path"))
        fast = run()
    monkeypatch.setattr(FastFolds, "of", lambda *_: None)
    slow = run()
    for field in ("person", "repeat", "fold", "predicted"):
        assert_array_equal(getattr(fast[0], field), getattr(slow[0], field))
    assert_allclose(fast[0].outputs, slow[0].outputs, atol=3e-3)
    pd.testing.assert_frame_equal(fast[1], slow[1], atol=2e-4, rtol=0.02)
    assert fast[2:] == slow[2:]


@pytest.mark.parametrize("model", [ridge_logistic(), pca_multinomial(C=1)])
def test_what_recurring_folds_keep_holds_no_label(rng, monkeypatch, model):
    experiment = experiment_from_arrays(model, *cohort(rng, [5, 4], 20), cv="loo")
    fast = list(each_null_score(experiment, 3))
    monkeypatch.setattr(FastFolds, "of", lambda *_: None)
    assert fast == list(each_null_score(experiment, 3))


@pytest.mark.parametrize("n_columns", [5, 60])
@pytest.mark.parametrize("model", [ridge_logistic(), pca_multinomial(C=1)])
def test_a_test_row_changes_nothing_for_the_others_of_its_fold(rng, model, n_columns):
    X, y = cohort(rng, [12, 9], n_columns)
    changed, *others = next(CV.split(X, y))[1]
    before = fast_probabilities(model, X, y)
    X[changed] = 1e3 * rng.normal(size=n_columns)
    assert_allclose(fast_probabilities(model, X, y)[others], before[others], atol=1e-9)


def test_a_table_that_says_nothing_gives_exact_ties():
    assert (fast_probabilities(ridge_logistic(), np.full((17, 30), 0.1), np.arange(17) % 3 == 0) == 0.5).all()


def test_a_temperature_does_not_magnify_rounding_errors(rng):
    noise, targets = 1e-11 * rng.normal(size=(10, 1)) * [1, -1], np.eye(2)[np.arange(10) % 2]
    assert best_scale(noise, targets) == best_scale(0 * noise, targets)


class OwnScaler(StandardScaler):
    pass


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(OwnScaler(), ridge_logistic()[-1]),
        make_pipeline(StandardScaler(), LogisticRegression()),
        make_pipeline(StandardScaler(), ridge_logistic()),
        ridge_logistic(balance="undersample"),
        ridge_logistic(np.inf),
        ridge_logistic().set_params(standardscaler__with_std=False),
        ridge_logistic().set_params(logisticregression__fit_intercept=False),
        ridge_logistic().set_params(logisticregression__class_weight={0: 1, 1: 5}),
        pca_multinomial().set_params(pca__whiten=True),
        pca_multinomial("mle"),
        VotingClassifier([("a", ridge_logistic())]),
        VotingClassifier([("a", ridge_logistic())], voting="soft", weights=[2]),
        VotingClassifier([("a", ridge_logistic()), ("b", wilcoxon_svm())], voting="soft"),
    ],
)
def test_other_estimators_are_left_to_scikit_learn(rng, model):
    assert FastFolds.of(experiment_from_arrays(model, *cohort(rng, [5, 5], 4), cv=2).learner) is None


def test_bad_tables_are_refused_as_scikit_learn_refuses_them(rng):
    X, y = cohort(rng, [5, 5], 20)
    for model, table, message in [
        (ridge_logistic(), np.where(X > 2, np.nan, X), "NaN"),
        (ridge_logistic(), np.where(X > 2, np.inf, X), "infinity"),
        (ridge_logistic(), csr_array(X), "sparse"),
        (pca_multinomial(8), X, "n_components"),
    ]:
        with pytest.raises(ValueError, match=message):
            evaluate(model, table, y, cv=2)


@pytest.mark.parametrize("model", [ridge_logistic(), pca_multinomial()])
@pytest.mark.parametrize(("n_columns", "side"), [(5, "columns"), (50, "people")])
def test_the_cheaper_side_is_picked(rng, model, n_columns, side):
    learner = experiment_from_arrays(model, *cohort(rng, [9, 9], n_columns), cv=2).learner
    assert FastFolds.of(learner).models[0].side == side


def test_a_large_table_is_not_changed_and_seldom_copied(rng, monkeypatch):
    X, y = cohort(rng, [600, 600], 500)
    X.flags.writeable = False
    # As small, beside this table, as they are beside one that fills the memory.
    monkeypatch.setattr(_blocks, "BLOCK_VALUES", 2**14)
    monkeypatch.setattr("fcml.evaluation._audit._MOST_ROWS", 100)
    tracemalloc.start()
    try:
        experiment = experiment_from_arrays(ridge_logistic(), X, y, cv=3)
        predict_folds(experiment.learner, experiment.folds.folds, log=FoldLog())
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * X.nbytes
