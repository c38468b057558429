import numpy as np
import pandas as pd
import pytest
import scipy.stats
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats.anova import anova_lm
from statsmodels.stats.multitest import multipletests

from fcml import stats

Y = np.repeat(["AD", "HC", "MCI"], [12, 8, 7])


@pytest.fixture
def X(rng):
    table = pd.DataFrame(rng.normal(size=(27, 4)) + (Y == "AD")[:, None], columns=list("abcd"))
    return table.assign(c=table["c"].round(), d=1e-12 * table["d"])


@pytest.fixture
def covariates(rng):
    return pd.DataFrame({"age": rng.normal(70, 5, 27), "site": rng.choice(list("xyz"), 27)})


def groups(column):
    return [column[name == Y] for name in ("AD", "HC", "MCI")]


def assert_tests(table, expected):
    assert_allclose(table[["statistic", "p"]], [tuple(each) for each in expected], rtol=1e-7)


def test_one_way_tests_are_scipys(X):
    assert_tests(stats.anova(X, Y), [scipy.stats.f_oneway(*groups(X[name])) for name in X])
    assert_tests(stats.kruskal(X, Y), [scipy.stats.kruskal(*groups(X[name])) for name in X])
    assert_tests(
        stats.shapiro(X, Y), [scipy.stats.shapiro(X[name][group == Y]) for group in ("AD", "MCI", "HC") for name in X]
    )


@pytest.mark.parametrize(
    ("ours", "theirs"), [(stats.posthoc_t, scipy.stats.ttest_ind), (stats.mann_whitney, scipy.stats.mannwhitneyu)]
)
def test_pairwise_tests_are_scipys(X, ours, theirs):
    table = ours(X, Y)
    assert len(table) == 12
    assert "HC" not in set(table["first"])
    assert_tests(
        table, [theirs(X[row.feature][row.first == Y], X[row.feature][row.second == Y]) for row in table.itertuples()]
    )


def test_ancova_is_statsmodels_and_names_who_is_left_out(X, covariates):
    covariates.loc[3, "age"] = np.nan
    with pytest.warns(UserWarning, match=r"1 person \(p3\)"):
        table = stats.ancova(X.rename(index="p{}".format), Y, covariates)
    fits = [anova_lm(smf.ols("v ~ y + age + site", covariates.assign(v=X[name], y=Y)).fit(), typ=2) for name in X]
    assert_tests(table, [fit.loc["y", ["F", "PR(>F)"]] for fit in fits])
    assert_allclose(
        table["partial_eta2"], [fit["sum_sq"]["y"] / fit["sum_sq"][["y", "Residual"]].sum() for fit in fits]
    )
    assert (table.attrs["left_out"], table["n"][0]) == (["p3"], 26)


@pytest.mark.parametrize("copy_of_group", [Y, Y == "AD"])
def test_a_covariate_that_is_the_group_is_refused(X, copy_of_group):
    two = np.where(Y == "AD", "AD", "other")
    with pytest.raises(ValueError, match="leave nothing"):
        stats.ancova(X, two, pd.DataFrame({"ward": copy_of_group}))


def test_spearman_is_scipys(X, covariates):
    score = covariates["age"].round().mask(covariates.index == 5)
    with pytest.warns(UserWarning, match="missing score"):
        assert_tests(stats.spearman(X, score), [scipy.stats.spearmanr(X[name], score, nan_policy="omit") for name in X])


def test_the_mixed_models_estimates_are_statsmodels(X, rng):
    wide = (X[["a", "b", "c"]] + rng.normal(size=(27, 1)))[Y != "MCI"]
    table = stats.mixed_model(wide, Y[Y != "MCI"])
    long = wide.assign(ill=(Y[Y != "MCI"] == "AD").astype(int)).reset_index().melt(["index", "ill"])
    for row in table.itertuples():
        fit = smf.mixedlm(f"value ~ ill * C(variable, Treatment('{row.feature}'))", long, groups="index").fit()
        assert row.estimate == pytest.approx(fit.params["ill"])


def test_effect_sizes_and_fishers_z():
    row = stats.effect_sizes({"a": [1, 2, 3, 4, 5, 6]}, ["control"] * 3 + ["ill"] * 3).iloc[0]
    assert (row["first"], row["cohens_d"], row["hedges_g"]) == ("ill", 3, pytest.approx(2.4))
    assert np.isfinite(stats.fisher_z(pd.DataFrame({"a": [1.0]}))["a"][0])
    with pytest.raises(ValueError, match="from -1 to 1"):
        stats.fisher_z([1.5])


@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("fdr", "fdr_bh")])
def test_corrections_are_statsmodels(X, ours, theirs):
    table = stats.anova(X, Y, correction=ours)
    assert_allclose(table["p_corrected"], multipletests(table["p"], method=theirs)[1])


@pytest.mark.parametrize("correction", ["holm", "fdr", "permutation"])
def test_corrected_tests_keep_their_error_rate_and_find_an_effect(rng, correction):
    def smallest(shift):
        age = rng.normal(size=(27, 1)) + (Y == "AD")[:, None]
        table = rng.normal(size=(27, 30)) + rng.normal(size=(27, 1)) + 2 * age
        table[:, 0] += shift * (Y == "AD")
        return stats.ancova(table, Y, age, correction=correction, n_permutations=99)["p_corrected"].min()

    assert np.mean([smallest(0) <= 0.05 for _ in range(300)]) < 0.08
    assert smallest(6) <= 0.05


@pytest.mark.parametrize("test", [stats.anova, stats.kruskal, stats.mann_whitney, stats.posthoc_t, stats.shapiro])
def test_constant_columns_pass_and_nan_is_refused(X, test):
    assert (test(X.assign(e=0.1), Y).query("feature == 'e'")["p"] == 1).all()
    with pytest.raises(ValueError, match="NaN.* in e"):
        test(X.assign(e=np.nan), Y)


def test_demographics(covariates):
    covariates.loc[0, "site"] = None
    age, site = (row for _, row in stats.demographics(covariates, Y).iterrows())
    assert age["p"] == pytest.approx(scipy.stats.f_oneway(*groups(covariates["age"])).pvalue)
    assert age["HC (n = 8)"].startswith(f"{groups(covariates['age'])[1].mean():.1f} ±")
    assert site["p"] == pytest.approx(scipy.stats.chi2_contingency(pd.crosstab(covariates["site"], Y)).pvalue)
    assert site["missing"] == "1: 0"
