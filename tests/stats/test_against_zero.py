from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from fcml.stats._one_sample import against_zero

Y = np.repeat(["AD", "control"], [8, 16])


def test_the_t_test_and_its_interval_are_scipys_and_all_rows_are_one_family(rng):
    X = rng.normal(0.4, size=(24, 6)) * 1e-6
    found = against_zero(X, Y, correction="fdr")
    for group, own in found.groupby("group"):
        expected = stats.ttest_1samp(X[group == Y], 0)
        assert_allclose(own[["statistic", "p", "low", "high"]].T, [*expected, *expected.confidence_interval()])
    assert_allclose(found["p_corrected"], stats.false_discovery_control(found["p"]))


def test_the_signed_rank_test_is_scipys_with_and_without_ties(rng):
    X = rng.normal(0.4, size=(24, 5))
    X[:, 2:4], X[:, 4] = np.round(2 * X[:, 2:4]), 0
    for group, own in against_zero(X, Y, ranks=True).groupby("group"):
        expected = [stats.wilcoxon(column).pvalue for column in X[group == Y, :4].T]
        assert_allclose(own["p"], [*expected, 1])
        assert own["statistic"].iloc[2] == stats.wilcoxon(X[group == Y, 2], alternative="greater").statistic


def test_covariates_are_centred_within_the_group(rng):
    age = rng.normal(70, 5, 24) + 9 * (Y == "AD")
    values = rng.normal(size=24) + 0.3 * (age - 70)
    for row in against_zero(values[:, None], Y, pd.DataFrame({"age": age})).itertuples():
        own = row.group == Y
        line = stats.linregress(age[own] - age[own].mean(), values[own])
        t = line.intercept / line.intercept_stderr
        assert_allclose([row.mean, row.statistic, row.p], [line.intercept, t, 2 * stats.t.sf(abs(t), own.sum() - 2)])


def test_sign_flips_agree_with_trying_every_sign(rng):
    X, y = rng.normal(1, size=(9, 3)), np.repeat(["a", "b"], [4, 5])
    flipped = np.array(list(product([-1, 1], repeat=9)))[:, :, None] * X
    smallest = np.hstack([stats.ttest_1samp(flipped[:, y == g], 0, axis=1).pvalue for g in "ab"]).min(axis=1)
    found = against_zero(X, y, correction="permutation", n_permutations=20000)
    assert_allclose(found["p_corrected"], [np.mean(smallest <= p * 1.000001) for p in found["p"]], atol=0.015)


@pytest.mark.parametrize(("correction", "adjusted"), [("holm", False), ("permutation", False), ("permutation", True)])
def test_false_alarms_stay_at_their_level(rng, correction, adjusted):
    def alarms(seed):
        X = (rng.normal(size=(24, 10)) + rng.normal(size=(24, 1))) * np.where(Y == "AD", 3, 1)[:, None]
        age = pd.DataFrame({"age": rng.normal(size=24)}) if adjusted else None
        found = against_zero(X, Y, age, correction=correction, n_permutations=99, random_state=seed)
        return (found["p_corrected"] <= 0.2).any()

    assert 0.08 < np.mean([alarms(seed) for seed in range(100)]) < 0.3


def test_a_constant_column_gives_no_nan():
    found = against_zero(np.tile([0.0, 2.0], (24, 1)), Y, correction="permutation", n_permutations=99)
    assert found["p"].round(9).tolist() == [1, 0, 1, 0]
    assert found.notna().all(axis=None)
