import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import LeaveOneOut, cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

import fcml
from fcml import classifiers
from fcml.classifiers._linear import flat_steps, fold_back, split_linear_tail
from fcml.classifiers._neighbours import BalancedNeighbours

FACTORIES = [getattr(classifiers, name) for name in classifiers.__all__ if not name.endswith("_regression")]


@pytest.mark.parametrize("factory", FACTORIES)
@pytest.mark.parametrize("balance", ["weights", "smote", "undersample", None])
def test_each_learns_three_classes_with_three_people_in_one(rng, factory, balance):
    y = np.repeat(["a", "b", "c"], [12, 12, 3])
    X = rng.normal(size=(27, 12)) + 8 * np.repeat(np.eye(3)[np.unique(y, return_inverse=True)[1]], 4, axis=1)
    model = factory(balance=balance)
    assert isinstance(model, Pipeline)
    assert np.mean(model.fit(X, y).predict(X) == y) > 0.85


@pytest.mark.parametrize("factory", FACTORIES[1:])
@pytest.mark.parametrize("balance", ["weights", "smote", "undersample"])
def test_balancing_gives_the_rare_class_its_share(rng, factory, balance):
    y, new = np.arange(300) < 30, rng.normal(size=(500, 2)) + 0.8
    X = rng.normal(size=(300, 2)) + 0.8 * y[:, None]
    balanced, plain = (factory(balance=each).fit(X, y).predict(new).mean() for each in (balance, None))
    # A fully grown tree has leaves of one class, so weights move a forest less.
    assert balanced > plain + (0.1 if (factory, balance) == (classifiers.random_forest, "weights") else 0.2)


def test_smote_says_why_it_cannot(rng):
    with pytest.raises(ValueError, match="one of b.*balance='weights'"):
        classifiers.pca_multinomial(balance="smote").fit(rng.normal(size=(9, 3)), ["a"] * 8 + ["b"])


def test_unweighted_neighbours_are_scikit_learns(rng):
    X, y, new = rng.normal(size=(40, 3)), np.arange(40) % 3, rng.normal(size=(20, 3))
    assert_allclose(
        BalancedNeighbours(balanced=False).fit(X, y).predict_proba(new),
        KNeighborsClassifier().fit(X, y).predict_proba(new),
    )


@pytest.mark.parametrize("model", [classifiers.pca_multinomial(3), classifiers.wilcoxon_svm(4, balance="smote")])
def test_linear_steps_fold_into_one_matrix(rng, model):
    X = rng.normal(3, [1, 2, 3, 4, 5, 6], (30, 6))
    *steps, last = flat_steps(model.fit(X, np.arange(30) < 12))
    weights, offset = fold_back(split_linear_tail(steps)[1], last.coef_.T, last.intercept_)
    assert_allclose((X @ weights + offset)[:, 0], model.decision_function(X))


def test_ranking_inside_leave_one_out_is_at_chance_on_noise():
    y, recalls = np.arange(40) < 15, []
    for seed in range(10):
        X = np.random.default_rng(seed).random((40, 1050))
        predicted = cross_val_predict(classifiers.wilcoxon_svm(), X, y, cv=LeaveOneOut())
        recalls += [predicted[y].mean(), 1 - predicted[~y].mean()]
    assert np.mean(recalls) == pytest.approx(0.5, abs=0.08)


def test_an_svm_is_unsure_on_noise_and_never_contradicts_itself(rng):
    table = fcml.evaluate(
        classifiers.wilcoxon_svm(), rng.random((40, 1050)), np.repeat(["a", "b"], [30, 10]), cv="2x5"
    ).predictions
    assert (table["p_a"] - 0.5).abs().mean() < 0.12
    assert ((table["p_a"] > 0.5) == (table["prediction"] == "a")).all()
