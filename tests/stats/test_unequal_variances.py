from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.oneway import anova_oneway

from fcml import stats
from fcml.stats import _design, _ranks, _welch
from fcml.stats._welch import spreads_differ

Y = np.repeat(["AD", "HC", "MCI"], [8, 20, 12])
TWO = Y != "MCI"
ROBUST = [
    partial(test, equal_var=False) for test in (stats.anova, stats.posthoc_t, stats.mann_whitney, stats.kruskal)
] + [stats.mixed_model]


@pytest.fixture
def X(rng):
    values = rng.normal(size=(40, 4)) * np.where(Y == "AD", 3, 1)[:, None] + (Y == "AD")[:, None]
    return pd.DataFrame(values, columns=list("abcd")).round({"c": 0}) * [1, 1, 1, 1e-12]


@pytest.fixture
def covariates(rng):
    return pd.DataFrame({"age": rng.normal(70, 5, 40) + 4 * (Y == "AD"), "site": rng.choice(list("xyz"), 40)})


@pytest.fixture
def textbook(monkeypatch):
    """Without the allowances for the far tail."""
    monkeypatch.setattr(_welch.stats.chi2, "isf", lambda _, df: df)
    monkeypatch.setattr(_ranks, "_NULL_SHARE", 0)


def between(test, X, table):
    return [test(X[row.feature][row.first == Y], X[row.feature][row.second == Y]) for row in table.itertuples()]


def test_welchs_f_is_statsmodels_and_its_p_is_no_smaller(X):
    table, expected = stats.anova(X, Y, equal_var=False), [anova_oneway(X[name], Y) for name in X]
    assert_allclose(table["statistic"], [each.statistic for each in expected])
    assert (table["p"] >= [each.pvalue for each in expected]).all()


@pytest.mark.parametrize("ours", [partial(stats.posthoc_t, equal_var=False), stats.mixed_model])
def test_welchs_t_is_scipys(X, ours, textbook):
    table = ours(X, Y)
    expected = between(partial(scipy.stats.ttest_ind, equal_var=False), X, table)
    assert_allclose(table[["statistic", "p"]], [tuple(each) for each in expected], atol=1e-12)


def test_brunner_munzel_is_scipys(X, textbook):
    table = stats.mann_whitney(X, Y, equal_var=False)
    assert_allclose(table["p"], [each.pvalue for each in between(scipy.stats.brunnermunzel, X, table)])
    smallest = table.groupby("feature")["p"].min()
    assert_allclose(stats.kruskal(X, Y, equal_var=False)["p"], np.minimum(3 * smallest, 1))


def test_separated_groups_get_a_p_that_falls_with_their_size():
    p = [stats.mann_whitney(np.arange(2.0 * n), np.arange(2 * n) < n, equal_var=False)["p"][0] for n in (3, 8, 20)]
    assert p[0] > 0.05 > p[1] > 1e-5 > p[2] > 0


def test_adjusted_contrasts_are_statsmodels(X, covariates):
    pooled, mixed = stats.posthoc_t(X, Y, covariates=covariates), stats.mixed_model(X, Y, covariates=covariates)
    for plain, row in zip(pooled.itertuples(), mixed.itertuples(), strict=True):
        term, people = f"C(y, Treatment('{row.second}'))", covariates.assign(v=X[row.feature], y=Y)
        fit, name = smf.ols(f"v ~ {term} + age + site", people).fit(), f"{term}[T.{row.first}]"
        assert_allclose(
            [plain.statistic, plain.p, row.estimate], [fit.tvalues[name], fit.pvalues[name], fit.params[name]]
        )
        assert fit.HC2_se[name] < row.se < 1.1 * fit.HC3_se[name]


def test_the_adjusted_variance_is_unbiased_when_one_group_holds_it_all(rng, covariates):
    X = rng.normal(size=(40, 40_000)) * (Y == "AD")[:, None]
    design = _design.people_in_groups(X[:, :1], Y, covariates).design
    weights = design.tested[:, :1]
    own = _welch.Welch(design, weights).variances(X)[0].mean()
    assert own == pytest.approx(np.sum(weights[Y == "AD"] ** 2), rel=0.02)


def test_partial_spearman_is_statsmodels_on_ranks(X, covariates, rng):
    score = covariates["age"] + rng.normal(0, 5, 40)
    plain, robust = (stats.spearman(X, score, covariates=covariates, equal_var=equal) for equal in (True, False))
    for index, name in enumerate(X):
        ranks = covariates.assign(v=X[name].rank(), score=score.rank(), age=covariates["age"].rank())
        fit = smf.ols("v ~ score + age + site", ranks).fit()
        t, sandwich = fit.tvalues["score"], abs(fit.params["score"] / fit.HC3_se["score"])
        assert_allclose(plain.loc[index, ["statistic", "p"]].tolist(), [t / np.hypot(t, 35**0.5), fit.pvalues["score"]])
        assert 2 * scipy.stats.t.sf(sandwich, 35) < robust["p"][index] < 2 * scipy.stats.t.sf(sandwich, 3)
    with pytest.raises(ValueError, match="nothing of the score"):
        stats.spearman(X, covariates["age"], covariates=covariates)


@pytest.mark.parametrize(
    ("test", "sizes"), [(stats.anova, (8, 24)), (stats.anova, (6, 12, 12)), (stats.mann_whitney, (10, 20))]
)
def test_the_far_tail_holds_when_the_small_group_is_wide(rng, test, sizes):
    y = np.repeat(range(len(sizes)), sizes)
    p = test(rng.normal(size=(len(y), 60_000)) * np.where(y, 1, 2.5)[:, None], y, equal_var=False)["p"]
    assert 0.03 < np.mean(p < 0.05) < 0.055
    assert np.mean(p < 0.001) < 0.0013


def test_the_wild_bootstrap_holds_and_finds_an_effect(rng):
    def smallest(shift):
        X = rng.normal(size=(28, 30)) * np.where(Y[TWO] == "AD", 3, 1)[:, None]
        X[Y[TWO] == "AD", 0] += shift
        table = stats.anova(X, Y[TWO], equal_var=False, correction="permutation", n_permutations=39)
        return table["p_corrected"].min()

    assert np.mean([smallest(0) <= 0.05 for _ in range(150)]) < 0.1
    assert smallest(15) <= 0.05


def test_the_interaction_finds_a_difference_in_one_pair_and_not_one_in_all(rng):
    X, ill = rng.normal(size=(40, 30)), (Y == "AD")[:, None]
    plain, shifted, one = (stats.mixed_model(X + ill * by, Y)["p_interaction"][0] for by in (0, 9, 9 * np.eye(30)[4]))
    assert shifted == pytest.approx(plain)
    assert one < 1e-3


def test_the_interaction_allows_for_the_number_of_pairs(rng):
    X = rng.normal(size=(40, 20))
    each = stats.anova(X - X.mean(axis=1, keepdims=True), Y, equal_var=False)["p"]
    assert stats.mixed_model(X, Y)["p_interaction"][0] == pytest.approx(np.min(np.sort(each) * 20 / np.arange(1, 21)))


def test_the_interaction_of_two_pairs_is_the_test_of_their_difference(X):
    expected = stats.anova(X["a"] - X["b"], Y, equal_var=False)["p"][0]
    assert stats.mixed_model(X[["a", "b"]], Y)["p_interaction"][0] == pytest.approx(expected)


@pytest.mark.parametrize("test", ROBUST)
def test_columns_that_are_constant_overall_or_within_groups(X, test):
    p = test(X.assign(e=0.1, f=(Y == "AD") * 1.0), Y).groupby("feature")["p"].min()
    assert p["e"] == 1
    assert p["f"] < 0.01


def test_someone_alone_at_a_site_changes_nothing(X, covariates):
    covariates.loc[0, "site"] = "alone"
    everyone, others = (stats.ancova(X[i:], Y[i:], covariates[i:], equal_var=False)["p"] for i in (0, 1))
    assert_allclose(everyone, others)


def test_a_comparison_that_rests_on_two_people_is_refused(X):
    site = Y[TWO].copy()
    site[[0, -1]] = "z"
    with pytest.raises(ValueError, match="single people"):
        stats.ancova(X[TWO], Y[TWO], {"site": site}, equal_var=False)


def test_unequal_spreads_are_noticed_in_either_direction_and_between_sites(rng):
    X, y, site = rng.normal(size=(24, 200)), np.arange(24) % 2, np.repeat(["x", "y"], 12)
    assert not spreads_differ(X + 5 * y[:, None], y, {"site": site})
    assert spreads_differ(X * (1 + 0.35 * y[:, None]), y)
    assert spreads_differ(X * (1 + ((y[:, None] + np.arange(200)) % 2)), y)
    assert spreads_differ(X * np.where(site == "x", 2, 1)[:, None], y, {"site": site})
