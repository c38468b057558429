"""The max-statistic correction, against every permutation of a small cohort."""

from itertools import permutations, product

import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose

from fcml import stats


def test_the_correction_is_freedman_and_lanes(rng):
    group = np.repeat([0, 1], [3, 4])
    age = group + rng.normal(0, 0.4, 7)
    X = rng.normal(size=(7, 4)) + np.outer(group, [0, 2, 4, 8])
    reduced, full = np.column_stack([np.ones(7), age]), np.column_stack([np.ones(7), age, group])

    def left_by(design, values):
        return values - design @ np.linalg.pinv(design) @ values

    def ratio(values):
        return np.sum(left_by(reduced, values) ** 2, axis=-2) / np.sum(left_by(full, values) ** 2, axis=-2)

    largest = ratio(left_by(reduced, X)[list(permutations(range(7)))]).max(axis=1)
    expected = np.mean(largest[:, None] >= ratio(X) - 1e-9, axis=0)
    found = stats.ancova(X, group, age[:, None], correction="permutation", n_permutations=5000)
    assert_allclose(found["p_corrected"], expected, atol=0.025)


@pytest.mark.parametrize("equal_var", [True, False])
def test_the_correction_is_the_exact_test_of_scipys_largest_t(rng, equal_var):
    group = np.repeat([0, 1], [3, 4])
    X = rng.normal(size=(7, 3)) + np.outer(group, [0, 2, 50])
    centred = X - X.mean(axis=0)

    def squared_t(values):
        return (
            scipy.stats.ttest_ind(values[..., :3, :], values[..., 3:, :], axis=-2, equal_var=equal_var).statistic ** 2
        )

    signs = np.array(list(product([-1, 1], repeat=7)))[..., None]
    largest = squared_t(X[list(permutations(range(7)))] if equal_var else signs * centred).max(axis=1)
    expected = np.mean(largest[:, None] >= squared_t(X) * (1 - 1e-9), axis=0)
    found = stats.anova(X, group, equal_var=equal_var, correction="permutation", n_permutations=3000)
    assert_allclose(
        found["p_corrected"], expected if equal_var else np.maximum(expected, found["p"]), rtol=0.35, atol=0.002
    )


def test_flips_that_give_the_observed_statistic_count_whatever_the_rounding(rng):
    draws, group = np.random.default_rng(0), np.repeat([0, 1], 3)
    n_same = sum(abs(draws.choice([-1.0, 1.0], 6).sum()) == 6 for _ in range(100))
    for _ in range(12):
        X = rng.normal(size=(6, 1)) + 1000 * group[:, None]
        found = stats.anova(X, group, equal_var=False, correction="permutation", n_permutations=100)
        assert n_same and found["p_corrected"][0] == pytest.approx((1 + n_same) / 101)
