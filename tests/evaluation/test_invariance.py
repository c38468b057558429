"""What never changes a result: the spelling of the classes, the order of rows and columns, and the features' unit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import PredefinedSplit
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, NearestCentroid
from sklearn.pipeline import make_pipeline
from sklearn.utils.class_weight import compute_sample_weight

from fcml import evaluate
from fcml.classifiers import pca_multinomial, ridge_logistic, ridge_regression, wilcoxon_knn, wilcoxon_svm
from fcml.evaluation._experiment import experiment_from_arrays
from fcml.evaluation._fast import FastFolds
from fcml.evaluation._fitting import predict_folds
from fcml.evaluation._result import calibration_line
from fcml.selection import ConfoundRemover, SiteHarmonizer, WilcoxonSelector

NAMES, RENAMED = np.array(["a", "b", "c"]), np.array(["z", "x", "y"])
READY = {
    "ridge": ridge_logistic(),
    "pca": pca_multinomial(0.8),
    "svm": wilcoxon_svm(4),
    "knn": wilcoxon_knn(4, n_neighbors=4),
}
OFTEN_TIED = {
    "neighbours": KNeighborsClassifier(2),
    "two voters": VotingClassifier([("bayes", GaussianNB()), ("nearest", KNeighborsClassifier(1))]),
    "centroid": NearestCentroid(),
}


def cohort(n_classes, rows_each=1):
    groups = np.repeat(np.arange(12 * n_classes), rows_each)
    codes = groups % n_classes
    return np.random.default_rng(0).normal(size=(len(groups), 10)) + np.eye(10)[codes], codes, groups


def outcome(model, X, codes, groups, names=NAMES):
    """Give each person's class and margins, with the classes in the order of `names`, and the AUC."""
    experiment = experiment_from_arrays(model, X, names[codes], groups=groups, cv=PredefinedSplit(groups // 6 % 2))
    target, found = experiment.learner.target, predict_folds(experiment.learner, experiment.folds.folds)
    people = np.argsort(experiment.learner.people.ids[found.person].astype(int))
    classes = np.searchsorted(target.names, names[: len(target.names)])
    auc = target.metrics(found, True).estimates()["auc"]
    return np.argsort(classes)[found.predicted[people]], found.margins[people][:, classes], auc


def assert_alike(found, expected):
    assert list(found[0]) == list(expected[0])
    # scikit-learn's solvers stop near the optimum, at a point that the order of the rows can move.
    assert_allclose(found[1], expected[1], atol=0.02)
    assert found[2] == pytest.approx(expected[2])


@pytest.mark.parametrize(("n_classes", "rows_each"), [(2, 1), (3, 1), (2, 2)])
@pytest.mark.parametrize(
    ("name", "is_fast"), [*((name, True) for name in READY), *((name, False) for name in READY | OFTEN_TIED)]
)
def test_spelling_and_order_change_nothing(rng, monkeypatch, name, is_fast, n_classes, rows_each):
    if not is_fast:
        monkeypatch.setattr(FastFolds, "of", lambda learner: None)
    model, (X, codes, groups) = (READY | OFTEN_TIED)[name], cohort(n_classes, rows_each)
    expected, rows = outcome(model, X, codes, groups), rng.permutation(len(X))
    assert_alike(outcome(model, X, codes, groups, RENAMED), expected)
    assert_alike(outcome(model, X[rows, ::-1], codes[rows], groups[rows]), expected)


@pytest.mark.parametrize("name", ["ridge", "svm", "knn"])
def test_each_column_may_have_its_own_unit(name):
    X, codes, groups = cohort(2)
    units = np.logspace(-15, 12, X.shape[1])
    assert_alike(outcome(READY[name], X * units, codes, groups), outcome(READY[name], X, codes, groups))


@pytest.mark.parametrize("is_fast", [True, False])
@pytest.mark.parametrize("unit", [1e-15, 1e-6, 1e12])
def test_principal_components_may_have_any_unit(monkeypatch, unit, is_fast):
    if not is_fast:
        monkeypatch.setattr(FastFolds, "of", lambda learner: None)
    (X, codes, groups), model = cohort(2), pca_multinomial(2)
    assert_alike(outcome(model, X * unit, codes, groups), outcome(model, X, codes, groups))


def test_components_of_a_usual_size_are_fitted_as_scikit_learn_fits_them():
    (X, codes, _), model = cohort(2), pca_multinomial()
    theirs = make_pipeline(model[0], LogisticRegression(**model[1].get_params())).fit(X / 20, codes)
    assert np.array_equal(model.fit(X / 20, codes)[1].coef_, theirs[1].coef_)


@pytest.mark.parametrize("unit", [1e-15, 1e12])
def test_a_score_may_have_any_unit(unit):
    X, *_ = cohort(2)
    usual, found = (evaluate(ridge_regression(), X[:, 1:] * u, X[:, :4].sum(axis=1) * u, cv=2) for u in (1, unit))
    assert_allclose(found.metrics.loc[["r2", "spearman"]], usual.metrics.loc[["r2", "spearman"]])
    assert_allclose(calibration_line(found)["estimate"] / [1, unit], calibration_line(usual)["estimate"])


@pytest.mark.parametrize("unit", [1e-15, 1e12])
@pytest.mark.parametrize("step", [ConfoundRemover(), SiteHarmonizer(["power"])])
def test_a_covariate_may_have_any_unit(rng, step, unit):
    X, power, site = rng.normal(size=(30, 4)), rng.normal(size=30), ["north", "south"] * 15
    usual, found = (
        step.fit_transform(X * u, covariates=pd.DataFrame({"power": power * u, "site": site})) / u for u in (1, unit)
    )
    assert_allclose(found, usual)


def test_of_columns_that_rank_alike_the_one_that_separates_better_is_kept():
    X, y = np.array([[1, 2, 3, 4], [1, 2, 8, 9]]).T, ["a", "a", "b", "b"]
    assert list(WilcoxonSelector(1).fit(X, y).ranking_) == [2, 1]
    assert list(WilcoxonSelector(1).fit(X[:, ::-1], y).ranking_) == [1, 2]


@pytest.mark.parametrize("y", [["a", "b", "b", "a"], ["b", "a", "a", "b"]])
def test_the_nearest_row_wins_a_tied_vote(y):
    model = wilcoxon_knn(n_neighbors=4).fit([[0], [1], [2], [5]], y)
    assert list(model.predict([[0.1], [0.9], [0.5]])) == [y[0], y[1], y[1]]


def test_rows_that_tie_for_the_last_place_share_it():
    model = wilcoxon_knn(n_neighbors=2, balance=None).fit([[0], [1], [1], [1], [9]], list("aabbb"))
    assert_allclose(model.predict_proba([[0]]), [[2 / 3, 1 / 3]])


@pytest.mark.parametrize(("y", "winner"), [("zzzzaaaa", "z"), ("aaaazzzz", "a"), ("aaaazzzzzz", "z")])
def test_a_tie_goes_to_the_larger_class_and_then_to_that_of_the_first_id(y, winner):
    assert set(evaluate(ridge_logistic(), np.ones((len(y), 1)), list(y), cv=2).predictions["prediction"]) == {winner}


@pytest.mark.parametrize("factory", [ridge_logistic, pca_multinomial])
def test_class_weights_are_scikit_learns_sample_weights_of_the_rows(rng, factory):
    groups = np.repeat(np.arange(20), rng.integers(1, 4, 20))
    X, y, fold = rng.normal(size=(len(groups), 3)), groups < 6, groups % 2
    weights = {"logisticregression__sample_weight": compute_sample_weight("balanced", y[fold == 0])}
    by_row = factory(balance=None).fit(X[fold == 0], y[fold == 0], **weights).predict_proba(X[fold == 1])[:, 1]
    found = evaluate(factory(), X, y, groups=groups, cv=PredefinedSplit(fold)).predictions.query("fold == 1")
    assert_allclose(found["p_True"], pd.Series(by_row).groupby(groups[fold == 1]).mean(), atol=1e-3)
