import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from experiments.levels import Scenario, compare, draw
from fcml import stats
from fcml.recipes._recipe import load_recipe
from fcml.stats._differences import adjusted_differences
from fcml.stats._one_sample import against_zero
from fcml.stats._skew import Skew
from fcml.workflows._group_tests import compare_groups

Y = np.repeat([0, 1], [8, 24])
CORRECTED = {"equal_var": False, "allow_skew": True}


def exponential(rng, y, n_columns):
    return (rng.exponential(size=(len(y), n_columns)) - 1) * np.where(y == 0, 2, 1)[:, None]


def test_the_estimate_finds_each_measures_planted_skewness(rng):
    values = np.hstack([rng.gamma(shape, size=(32, 400)) for shape in (1, 4)] + [rng.normal(size=(32, 400))])
    names = pd.Index([f"{measure}:{i}" for measure in "abc" for i in range(400)])
    skew = Skew.of(values - values.mean(axis=0), Y[:, None] == [0, 1], names)
    assert_allclose(skew.likely.reshape(2, 3, 400).mean(axis=2), [[2, 1, 0]] * 2, atol=0.15)
    assert not skew.likely[:, 800:].any()


@pytest.mark.parametrize(
    ("test", "y"),
    [
        (lambda X, y, **skew: stats.anova(X, y, equal_var=False, **skew), Y),
        (lambda X, y, **skew: stats.ancova(X, y, {"age": np.sin(np.arange(len(y)))}, equal_var=False, **skew), Y),
        (lambda X, y, **skew: stats.anova(X, y, equal_var=False, **skew), np.repeat([0, 1, 2], [10, 16, 24])),
        (lambda X, y, **skew: stats.posthoc_t(X, y, equal_var=False, **skew), Y),
        (against_zero, Y),
    ],
)
def test_the_level_holds_in_the_far_tail_where_the_plain_test_fails(rng, test, y):
    X = exponential(rng, y, 10_000)
    plain, corrected = (test(X, y, allow_skew=allow)["p"] for allow in (False, True))
    assert np.mean(plain < 0.001) > 0.004
    assert np.mean(corrected < 0.001) < 0.0015
    assert 0.02 < np.mean(corrected < 0.05) < 0.055


def test_resampling_uses_the_corrected_statistic_and_finds_a_planted_effect(rng):
    X = exponential(rng, Y, 2000)
    X[:8, 0] += 12
    found = stats.anova(X, Y, correction="permutation", n_permutations=99, **CORRECTED)
    assert np.flatnonzero(found["p_corrected"] < 0.05).tolist() == [0]
    assert found.sort_values("statistic")["p_corrected"].iloc[-20:].is_monotonic_decreasing


def test_the_mixed_model_corrects_by_default(rng):
    X = exponential(rng, Y, 40)
    assert_allclose(stats.mixed_model(X, Y)["p"], stats.posthoc_t(X, Y, **CORRECTED)["p"])
    assert_allclose(stats.mixed_model(X, Y, allow_skew=False)["p"], stats.posthoc_t(X, Y, equal_var=False)["p"])


@pytest.mark.parametrize("correction", ["permutation", "nbs", "against zero"])
def test_sign_flips_of_skewed_columns_are_as_strict_as_those_of_normal_ones(rng, monkeypatch, correction):
    y = np.repeat([0, 1], [20, 40])
    X = pd.DataFrame(rng.lognormal(size=(60, 300)) - np.exp(0.5)).rename(
        columns=lambda i: f"plv:a:A{i % 15}~B{i // 15}"
    )

    def corrected():
        if correction == "against zero":
            return against_zero(X + 0.3, y, allow_skew=True, correction="permutation", n_permutations=99)["p_corrected"]
        shifted = X + 0.3 * (y == 0)[:, None]
        return stats.anova(shifted, y, correction=correction, n_permutations=99, **CORRECTED)["p_corrected"]

    both = corrected()
    monkeypatch.setattr(Skew, "normal_scores", lambda _, errors: errors)
    assert (both >= (raw := corrected())).all()
    assert (both > raw).any()


@pytest.mark.parametrize("signs", [[1, -1], [1, 0, 0, 0]])
def test_the_level_holds_where_a_measures_columns_differ_in_skew(rng, signs):
    signs = np.resize(signs, 20_000)
    X = np.where(signs, signs * exponential(rng, Y, len(signs)), rng.normal(size=(32, len(signs))))
    assert np.mean(stats.anova(X, Y, **CORRECTED)["p"][signs != 0] < 0.05) < 0.06


def test_normal_columns_keep_welchs_test_beside_skewed_and_constant_ones(rng):
    values = np.hstack([rng.normal(size=(32, 50)), exponential(rng, Y, 50), np.ones((32, 1)), Y[:, None] / 3])
    X = pd.DataFrame(values, columns=[f"{'ab'[i >= 50]}:{i}" for i in range(102)])
    found = stats.posthoc_t(X, Y, control=1, **CORRECTED)
    assert_allclose(
        found["statistic"][:50], scipy.stats.ttest_ind(values[:8, :50], values[8:, :50], equal_var=False)[0]
    )
    assert found["p"][100] == 1
    assert found["p"][101] < 1e-9


def test_tests_and_intervals_agree_whatever_the_unit_and_sign(rng):
    X = exponential(rng, Y, 500) + np.outer(Y, rng.normal(size=500))
    differences = adjusted_differences(X, Y, None, **CORRECTED)
    assert_allclose(differences["p"], stats.anova(-1e-12 * X, Y, **CORRECTED)["p"])
    for table in (differences, against_zero(X, Y, allow_skew=True)):
        assert ((table["low"] * table["high"] > 0) == (table["p"] < 0.05)).all()


def test_the_classical_test_takes_no_correction(rng):
    for test in (stats.anova, stats.posthoc_t):
        with pytest.raises(ValueError, match="needs equal_var=False"):
            test(exponential(rng, Y, 3), Y, allow_skew=True)
    with pytest.raises(ValueError, match="does not go with"):
        load_recipe("default", {"stats.allow_skew": True, "stats.equal_var": True})


def test_compare_corrects_and_says_so_unless_a_test_is_named(rng):
    groups = draw(rng, Scenario((8, 24), (2, 1), skewed=True), 4, 30)
    found = compare(groups, posthoc=True, correction=None)
    expected = stats.anova(groups.features, groups.y, **CORRECTED).set_index("feature")["p"]
    assert "by skew-corrected Welch's ANOVA" in found.summary
    assert "correction for skew" in " ".join(found.methods)
    for table in (found.tests, found.contrasts, found.further["posthoc"][1]):
        assert_allclose(table["p"], expected[table["feature"]])
    named = compare(groups, equal_var=False)
    assert_allclose(named.tests["p"], stats.anova(groups.features, groups.y, equal_var=False)["p"])
    for plain in (named, compare_groups(load_recipe("wavelet-fraction"), groups, [])):
        assert "skew" not in " ".join([plain.summary, *plain.methods])


def test_the_mixed_models_interaction_is_corrected_too(rng):
    X = exponential(rng, Y, 40)
    each = stats.anova(X - X.mean(axis=1, keepdims=True), Y, correction="fdr", **CORRECTED)
    found, plain = (stats.mixed_model(X, Y, allow_skew=allow)["p_interaction"][0] for allow in (True, False))
    assert found == pytest.approx(each["p_corrected"].min())
    assert found != pytest.approx(plain)
