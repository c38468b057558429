from itertools import product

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
from fcml.selection._rank_scores import bootstrap_counts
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


@pytest.mark.parametrize("n_bootstrap", [0, 200, "exact"])
def test_perfect_ranks_first_and_constant_last(rng, n_bootstrap):
    y = np.arange(30) < 12
    table = pd.DataFrame(
        {"constant": 1.0, "noise": rng.random(30), "strong": y + rng.normal(0, 0.4, 30), "perfect": -np.arange(30.0)}
    )
    selector = WilcoxonSelector(2, n_bootstrap=n_bootstrap).fit(table, y)
    assert selector.ranking_.tolist() == [4, 3, 2, 1]
    assert np.isfinite(selector.scores_).all()
    assert selector.get_feature_names_out().tolist() == ["strong", "perfect"]


def test_the_bootstrap_of_many_rows_overflows_nothing(rng):
    y = np.arange(602) % 2
    table = rng.normal(size=(602, 2)) + 2 * y[:, None]
    resamples = [np.repeat(np.arange(602), c) for c in bootstrap_counts(y, 5, np.random.RandomState(0)).T.astype(int)]
    z = np.array([rank_sum_z(table[rows], y[rows] == 0) for rows in resamples])
    assert_allclose(WilcoxonSelector(n_bootstrap=5).fit(table, y).scores_, z.mean(axis=0) / z.std(axis=0))


@pytest.mark.parametrize("sizes", [(3, 4), (3, 2, 3)])
def test_the_exact_bootstrap_has_the_moments_of_all_resamples(rng, sizes):
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    table = np.c_[rng.normal(size=(len(y), 10)), rng.integers(3, size=(len(y), 10))]
    every = np.array(list(product(*(np.flatnonzero(y == k) for k in y))))
    ranks, expected = stats.rankdata(table[every], axis=1), []
    for k, size in enumerate(sizes):
        excess = ranks[:, y == k].sum(axis=1) - size * (len(y) + 1) / 2
        varies = excess.std(axis=0) > 0
        mean, variance = stats.foldnorm.stats(np.abs(excess.mean(axis=0)[varies]) / excess.std(axis=0)[varies])
        expected.append(np.full(20, np.nan))
        expected[-1][varies] = mean / np.sqrt(variance)
    expected = np.max(expected, axis=0)
    known = ~np.isnan(expected)
    assert known.sum() >= 10
    assert_allclose(WilcoxonSelector(n_bootstrap="exact").fit(table, y).scores_[known], expected[known])


@pytest.mark.parametrize("has_ties", [False, True])
@pytest.mark.parametrize("sizes", [(15, 25), (12, 13, 15)])
def test_the_exact_bootstrap_ranks_as_many_resamples_do(rng, sizes, has_ties):
    y = np.repeat(np.arange(len(sizes)), sizes)
    table = rng.normal(size=(40, 200)) + np.linspace(0, 1.5, 200) * (y == 1)[:, None]
    table[:, 0] += 100 * (y == 0)
    table = (2 * table).round() if has_ties else table
    exact, drawn = (WilcoxonSelector(n_bootstrap=each).fit(table, y) for each in ("exact", 20_000))
    assert exact.scores_[0] == drawn.scores_[0] == 1e9
    assert stats.spearmanr(exact.scores_, drawn.scores_).statistic > 0.98
    assert np.sum(exact.get_support() & drawn.get_support()) >= 28


def test_a_class_that_lies_between_two_others_has_a_finite_exact_score():
    y = np.repeat([0, 1, 2, 3], 3)
    table = np.c_[np.array([0, 1, 0, 2])[y], np.array([0, 0, 1, 1])[y]]
    assert_allclose(WilcoxonSelector(n_bootstrap="exact").fit(table, y).scores_, [1e9, 1e6])


@pytest.mark.parametrize("n_bootstrap", ["Exactly", "100", 1, -1, 2.5, None])
def test_a_wrong_bootstrap_is_refused(n_bootstrap):
    with pytest.raises(ValueError, match="n_bootstrap.* must be a whole number"):
        WilcoxonSelector(n_bootstrap=n_bootstrap).fit([[0], [1]], [0, 1])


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
