import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import fcml
from fcml.classifiers import elastic_net, elastic_net_regression, random_forest, random_forest_regression
from fcml.classifiers._forest import ForestRegressor


def planted(rng, n_classes=2, shape=(45, 12)):
    """Make classes of unequal size, which differ in column 3 alone."""
    codes = np.minimum(np.arange(shape[0]) % 4, n_classes - 1)
    X = rng.normal(size=shape)
    X[:, 3] -= 4 * codes
    return X, np.array(["control", "AD", "FTD"])[codes]


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_forest_predicts_as_scikit_learns(rng, n_classes):
    (X, y), new = planted(rng, n_classes), rng.normal(size=(1100, 12))
    theirs = RandomForestClassifier(9, min_samples_leaf=2, class_weight="balanced", random_state=4)
    theirs = make_pipeline(StandardScaler(), theirs).fit(X, y)
    ours = random_forest(9, min_samples_leaf=2, random_state=4).fit(X, y)
    assert_allclose(ours.predict_proba(new), theirs.predict_proba(new), atol=1e-14)
    assert_array_equal(ours.predict(new), theirs.predict(new))


def test_max_features_is_a_share_even_as_a_whole_number(rng):
    X, y = planted(rng)
    whole, share = (random_forest(3, max_features=each).fit(X, y)[-1] for each in (1, 1.0))
    assert_array_equal(whole.feature_importances_, share.feature_importances_)
    with pytest.raises(ValueError, match="max_features is a share"):
        random_forest(3, max_features=5).fit(X, y)


def test_values_beside_a_threshold_go_the_way_that_single_precision_sends_them(rng):
    X, y = rng.normal(size=(30, 1)), rng.normal(size=30)
    ours, theirs = ForestRegressor(5).fit(X, y), RandomForestRegressor(5, random_state=0).fit(X, y)
    near = (ours.trees_["thresholds"][:, None] + [-1e-12, 0, 1e-12]).reshape(-1, 1)
    assert_allclose(ours.predict(near), theirs.predict(near), atol=1e-14)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_elastic_net_finds_what_saga_does(rng, n_classes):
    X, y = planted(rng, n_classes)
    ours = elastic_net(l1_ratio=0.7).fit(X, y)
    C = 1 / (len(y) * ours[-1].alpha_)
    saga = LogisticRegression(
        C=C, l1_ratio=0.7, solver="saga", class_weight="balanced", tol=1e-9, max_iter=100_000, random_state=0
    )
    saga.fit(ours[0].transform(X), y)
    assert_allclose(ours[-1].coef_, saga.coef_, atol=1e-4)
    assert_allclose(ours.predict_proba(X), saga.predict_proba(ours[0].transform(X)), atol=1e-4)


def test_the_elastic_net_of_a_score_finds_what_coordinate_descent_does(rng):
    X = rng.normal(size=(40, 600))
    y = 25 + 3 * X[:, 3] + rng.normal(size=40)
    ours = elastic_net_regression().fit(X, y)
    theirs = ElasticNet(ours[-1].alpha_, tol=1e-10, max_iter=100_000).fit(ours[0].transform(X), y / y.std())
    assert_allclose(ours[-1].coef_, y.std() * theirs.coef_, atol=1e-4)
    assert ours[-1].intercept_ == pytest.approx(y.mean())


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_wide_table_converges_and_any_penalty_keeps_something(rng, n_classes):
    X, y = planted(rng, n_classes, (65, 4400))
    assert np.abs(elastic_net().fit(X, y)[-1].coef_).max(axis=0).argmax() == 3
    assert np.count_nonzero(elastic_net(0.999).fit(X, y)[-1].coef_) == 1


def test_constant_columns_give_equal_probabilities(rng):
    X, y = np.ones((45, 3)), planted(rng)[1]
    assert_allclose(elastic_net().fit(X, y).predict_proba(X), 0.5)


@pytest.mark.parametrize("model", [random_forest(10), elastic_net()])
def test_the_unit_does_not_matter(rng, model):
    X, y = planted(rng)
    assert_allclose(model.fit(X * 2.0**-40, y).predict_proba(X * 2.0**-40), model.fit(X, y).predict_proba(X))


@pytest.mark.parametrize(
    "model", [random_forest(5, balance="smote"), elastic_net(), random_forest_regression(5), elastic_net_regression()]
)
def test_each_is_saved_and_loaded_without_trust(rng, tmp_path, model):
    X, y = planted(rng)
    model.fit(X, y if hasattr(model, "predict_proba") else X[:, 3])
    fcml.save_model(model, tmp_path / "m")
    assert_array_equal(fcml.load_model(tmp_path / "m").predict(X), model.predict(X))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_forests_drivers_point_nowhere(rng, n_classes):
    result = fcml.evaluate(random_forest(10), *planted(rng, n_classes), cv=2)
    drivers = result.drivers
    assert list(drivers) == ["feature", "towards", "selected", "split_share"]
    assert (len(drivers), drivers.index[0]) == (12, 3)
    assert drivers["towards"].isna().all()
    assert drivers["split_share"].sum() == pytest.approx(1)
    assert not any("no linear weights" in note for note in result.notes)


def test_an_elastic_nets_drivers_say_what_it_kept(rng):
    drivers = fcml.evaluate(elastic_net(0.8), *planted(rng), cv=3).drivers
    assert drivers.loc[drivers["selected"] > 0, "selected"].to_dict() == {3: 1}
    assert drivers.loc[3, "towards"] == "AD"
    assert drivers.loc[3, "weight"] < 0
