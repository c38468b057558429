import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from fcml.selection import ConfoundRemover, WilcoxonSelector
from fcml.selection._wilcoxon import bootstrap_counts
from tests.references import rank_sum_z


@given(seed=st.integers(0, 1000), n_classes=st.integers(2, 4), n_levels=st.sampled_from([1, 2, 5, 1000]))
def test_scores_are_the_best_tie_corrected_z(seed, n_classes, n_levels):
    table, y = np.random.default_rng(seed).integers(n_levels, size=(17, 6)), np.arange(17) % n_classes
    expected = np.max([rank_sum_z(table, y == k) for k in range(n_classes)], axis=0)
    assert_allclose(WilcoxonSelector().fit(table, y).scores_, expected, atol=1e-12)


def test_z_is_that_of_mann_whitney(rng):
    table, y = rng.integers(6, size=(30, 5)), np.arange(30) < 12
    p = stats.mannwhitneyu(table[y], table[~y], use_continuity=False, method="asymptotic").pvalue
    assert_allclose(WilcoxonSelector().fit(table, y).scores_, stats.norm.isf(p / 2), atol=1e-9)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_the_bootstrap_equals_ranking_each_resample(rng, n_classes):
    table, y = np.c_[rng.normal(size=(21, 3)), rng.integers(3, size=(21, 2))], np.arange(21) % n_classes
    counts = bootstrap_counts(y, 300, np.random.RandomState(4)).astype(int)
    assert all((counts[y == k].sum(axis=0) == np.sum(y == k)).all() for k in range(n_classes))
    resamples = [np.repeat(np.arange(21), column) for column in counts.T]
    z = np.array([[rank_sum_z(table[rows], y[rows] == k) for rows in resamples] for k in range(n_classes)])
    found = WilcoxonSelector(n_bootstrap=300, random_state=4).fit(table, y).scores_
    assert_allclose(found, (z.mean(axis=1) / z.std(axis=1)).max(axis=0))


@pytest.mark.parametrize("n_bootstrap", [0, 200])
def test_perfect_ranks_first_and_constant_last(rng, n_bootstrap):
    y = np.arange(30) < 12
    table = pd.DataFrame(
        {"constant": 1.0, "noise": rng.random(30), "strong": y + rng.normal(0, 0.4, 30), "perfect": -np.arange(30.0)}
    )
    selector = WilcoxonSelector(2, n_bootstrap=n_bootstrap).fit(table, y)
    assert selector.ranking_.tolist() == [4, 3, 2, 1]
    assert np.isfinite(selector.scores_).all()
    assert selector.get_feature_names_out().tolist() == ["strong", "perfect"]


def test_confound_removal_is_a_regression_on_the_training_rows(rng):
    people = pd.DataFrame(
        {"age": rng.normal(70, 8, 40), "site": rng.choice(list("abc"), 40), "value": rng.normal(size=40)}
    )
    train, test = people[:30], people[30:]
    remover = ConfoundRemover(["age", "site"]).fit(train[["value"]], covariates=train)
    expected = test["value"] - smf.ols("value ~ age + site", train).fit().predict(test) + train["value"].mean()
    assert_allclose(remover.transform(test[["value"]], test)[:, 0], expected)
    assert np.isfinite(remover.transform(test[["value"]], test.assign(site="new"))).all()
    with pytest.raises(ValueError, match="age is missing in row 0"):
        remover.transform(test[["value"]], test.assign(age=np.nan))
    with pytest.raises(ValueError, match="no covariate 'age'"):
        remover.transform(test[["value"]])


def test_confound_removal_through_metadata_routing(rng):
    age = pd.DataFrame({"age": rng.normal(size=200)})
    X, y = age.to_numpy() + rng.normal(0, 0.1, (200, 2)), age["age"] > 0
    with config_context(enable_metadata_routing=True):
        remover = ConfoundRemover().set_fit_request(covariates=True).set_transform_request(covariates=True)
        model = make_pipeline(remover, LogisticRegression()).fit(X, y, covariates=age)
        assert np.mean(model.predict(X, covariates=age) == y) < 0.65
