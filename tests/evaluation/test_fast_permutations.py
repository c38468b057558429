"""Permutations of ridge models take shortcuts, and give the folds and the null scores of the plain path."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.base import clone
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import RepeatedStratifiedKFold, StratifiedKFold

from fcml.classifiers import pca_multinomial, ridge_logistic
from fcml.evaluation._evaluate import each_null_score
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fast import FastFolds
from fcml.evaluation._fast_logistic import FastRidge, _contrasts, _newton
from fcml.evaluation._fitting import predict_folds
from fcml.evaluation._fold_grams import padded
from fcml.evaluation._splits import _stratified, quiet_splits


def cohort(rng, sizes, n_columns, n_rows=1):
    """Half of the columns have ties. One is constant, and one is constant but for a row."""
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    groups = rng.permutation(np.repeat(np.arange(len(y)), rng.integers(1, n_rows + 1, len(y))))
    X = rng.normal(size=(len(groups), n_columns)) + rng.normal(size=(len(y), n_columns))[groups]
    X[:, ::2] = X[:, ::2].round()
    X[:, 0], X[:, 1] = 0.1, np.arange(len(X)) == 0
    return X, y[groups], groups


@pytest.mark.parametrize("sizes", [[11], [9, 5], [2, 7, 13], [6, 6, 1, 6]])
def test_stratified_folds_are_scikit_learns(rng, sizes):
    for seed, n_folds in [(0, 2), (1, 3), (2, 5), (3, 6), *[(4, 3)] * 4]:
        labels = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
        expected = quiet_splits(RepeatedStratifiedKFold(n_splits=n_folds, n_repeats=3, random_state=seed), labels)
        unit_of_row = rng.permutation(np.r_[: len(labels), 0, 0, 3])
        for place, fold in enumerate(folds := _stratified(labels, unit_of_row, n_folds, 3, seed)):
            assert (fold.repeat, fold.number) == divmod(place, n_folds)
            for rows, units in zip((fold.train, fold.test), expected[place], strict=True):
                assert_array_equal(rows, np.flatnonzero(np.isin(unit_of_row, units)))
        assert len(folds) == len(expected)


@pytest.mark.parametrize(("sizes", "n_rows"), [([9, 5], 1), ([6, 4, 3], 3)])
@pytest.mark.parametrize("has_a_partner", [False, True])
def test_null_scores_are_those_of_fitting_each_fold(rng, monkeypatch, sizes, n_rows, has_a_partner):
    (X, y, groups), model = cohort(rng, sizes, 60, n_rows), ridge_logistic()
    if has_a_partner:
        model = VotingClassifier([("a", model), ("b", pca_multinomial(3, C=1))], voting="soft")
    experiment = experiment_from_arrays(model, X, y, groups=groups, cv="2x2")
    fast = list(each_null_score(experiment, 3))
    monkeypatch.setattr(FastFolds, "of", lambda *_: None)
    assert fast == list(each_null_score(experiment, 3))


@pytest.mark.parametrize("table", ["plain", "low rank", "outlier", "far apart"])
@pytest.mark.parametrize(("sizes", "n_columns"), [([11, 6], 40), ([7, 5, 4], 1801)])
def test_rough_probabilities_are_well_within_their_doubt(rng, sizes, n_columns, table):
    X, y, _ = cohort(rng, sizes, n_columns)
    if table == "low rank":
        X = X[:, 2:4] @ rng.normal(size=(2, n_columns))
    X[3, 5] *= 1e25 if table == "outlier" else 1
    X[:9, 6] += 1e8 * (table == "far apart")
    model, splits = ridge_logistic(0.1), quiet_splits(StratifiedKFold(3), y)
    fast = FastRidge(X, model[-1], len(sizes), False)
    model.set_params(logisticregression__tol=1e-10, logisticregression__solver="newton-cg")
    expected = [clone(model).fit(X[train], y[train]).predict_proba(X[test]) for train, test in splits]
    found = fast.rough_outputs(y, splits, *map(padded, zip(*splits, strict=True)))
    assert_allclose(found, np.concatenate(expected), rtol=0, atol=fast.doubt / 5)


@pytest.mark.parametrize("class_weight", ["balanced", None])
def test_rough_folds_may_differ_in_size_and_repeat_a_row(rng, class_weight):
    X, y, _ = cohort(rng, [9, 6], 900)
    splits = [(np.r_[:12, 3, 3], np.r_[12:15]), (np.r_[4:15], np.r_[0]), (np.r_[:5, 7:15], np.r_[5, 6])]
    model = ridge_logistic().set_params(logisticregression__class_weight=class_weight)
    fast = FastRidge(X, model[-1], 2, False)
    found = fast.rough_outputs(y, splits, *map(padded, zip(*splits, strict=True)))
    model.set_params(logisticregression__tol=1e-10, logisticregression__solver="newton-cg")
    expected = [clone(model).fit(X[train], y[train]).predict_proba(X[test]) for train, test in splits]
    assert_allclose(found, np.concatenate(expected), rtol=0, atol=fast.doubt / 5)


def test_a_person_whose_rows_cancel_out_gets_the_class_that_wins_ties(rng):
    for _ in range(10):
        half, own = rng.normal(size=(6, 50)), rng.normal(size=(1, 50))
        X, y = np.vstack([half, -half, own, -own, half[:1] + 1]), np.repeat([0, 1, 0, 1], [6, 6, 2, 1])
        splits = [(np.arange(12), np.arange(12, 15))]
        experiment = experiment_from_arrays(ridge_logistic(), X, y, groups=np.r_[:13, 12, 13], cv=splits)
        learner = experiment.learner
        fast = replace(FastFolds.of(learner), only_classes=True)
        found = predict_folds(learner, experiment.folds.folds, fast=fast)
        assert_allclose(found.outputs[0], 0.5, rtol=0, atol=1e-12)
        assert found.predicted[0] == learner.target.precedence[0]


def test_threads_and_a_resumed_run_give_the_same_null_scores(rng):
    X, y, _ = cohort(rng, [9, 7], 40)
    experiment = experiment_from_arrays(ridge_logistic(), X, y, cv="3x4")
    assert FastFolds.of(experiment.learner).suits_threads(experiment.learner)
    alone = list(each_null_score(experiment, 210))
    assert len(set(alone)) > 3
    assert_array_equal(list(each_null_score(replace(experiment, n_jobs=2), 210, 5)), alone[5:])


def test_steps_that_overshoot_are_shortened_on_a_singular_gram_matrix():
    rng = np.random.default_rng(0)
    X = rng.standard_cauchy(size=(200, 12, 3)).clip(-50, 50)
    design = np.concatenate([X @ X.swapaxes(1, 2), np.ones((200, 12, 1))], axis=2)
    targets = 10 * np.eye(3)[np.arange(12) % 3] * rng.exponential(size=(200, 12, 1)) ** 3
    by_columns = np.concatenate([X, design[..., -1:]], axis=2)
    found, expected = design @ _newton(design, targets, True), by_columns @ _newton(by_columns, targets, False)
    assert_allclose(*(softmax(scores @ _contrasts(3), axis=2) for scores in (found, expected)), atol=1e-5)
