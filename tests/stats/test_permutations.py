"""The max-statistic correction, against every permutation of a small cohort."""

from itertools import permutations

import numpy as np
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
