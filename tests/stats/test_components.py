"""The network-based statistic, against plain loops and planted truths."""

import os
from functools import partial
from itertools import combinations
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from mne.stats import permutation_cluster_test
from numpy.testing import assert_allclose
from scipy.sparse import coo_matrix

from fcml import stats
from fcml.stats._design import people_in_groups
from fcml.stats._welch import Welch

with patch.dict(os.environ):  # the benchmarks set thread counts, which other tests must not inherit
    from experiments.benchmarks.components import plain_loop, simulated, with_scipy
    from experiments.component_levels import level

NBS = {"correction": "nbs", "n_permutations": 60, "threshold": 0.1}


@pytest.mark.parametrize("sizes", [(9, 12), (7, 8, 9)])
def test_it_equals_a_scipy_loop(rng, sizes, monkeypatch):
    monkeypatch.setattr("fcml.stats._corrections._MOST_AT_ONCE", 7)
    y = np.repeat(np.arange(len(sizes)), sizes)
    X, ends = simulated(rng, len(y), 8, 3)
    found = stats.anova(X, y, **NBS)
    assert found["p_corrected"].nunique() > 2
    assert_allclose(found["p_corrected"], with_scipy(X.to_numpy(), y, ends, 60, 0.1))


def test_covariates_follow_freedman_and_lane(rng):
    y, age, orders = np.repeat([0, 1], 6), rng.normal(size=12), np.random.default_rng(0)
    X, ends = simulated(rng, 12, 8, 3)
    reduced, full = np.column_stack([np.ones(12), age]), np.column_stack([np.ones(12), age, y])

    def left_by(design, values):
        return values - design @ np.linalg.pinv(design) @ values

    def test(values):
        ratio = np.sum(left_by(reduced, values) ** 2, axis=0) / np.sum(left_by(full, values) ** 2, axis=0)
        return scipy.stats.f.sf((ratio - 1) * 9, 1, 9), 1 - 1 / ratio

    left = left_by(reduced, X.to_numpy())
    expected = plain_loop(test(left), (test(left[orders.permutation(12).argsort()]) for _ in range(60)), ends, 0.1)
    assert_allclose(stats.ancova(X, y, {"age": age}, **NBS)["p_corrected"], expected)


@pytest.mark.parametrize("sizes", [(9, 14), (9, 10, 12)])
def test_unequal_variances_give_each_flip_the_whole_test(rng, sizes):
    y, flips = np.repeat(np.arange(len(sizes)), sizes), np.random.default_rng(0)
    (X, ends), age = simulated(rng, len(y), 8, 3), {"age": rng.normal(size=len(y))}
    X.iloc[:, 0] = 1.0
    design = people_in_groups(X, y, age).design
    welch, left = Welch(design, design.tested), design.adjusted(X.to_numpy())

    def test(values):
        statistic, df = welch.f_test(values)
        p = scipy.stats.f.sf(statistic, len(sizes) - 1, df)
        return p, 1 - p / 0.1

    whole = left / np.sqrt(1 - np.sum(design.nuisance**2, axis=1, keepdims=True))
    null = (test(flips.choice([-1.0, 1.0], (len(y), 1)) * whole) for _ in range(60))
    found = stats.ancova(X, y, age, equal_var=False, **NBS)
    assert_allclose(found["p_corrected"], plain_loop(test(left), null, ends, 0.1))


@pytest.mark.parametrize("equal_var", [True, False])
def test_a_planted_component_is_found_unless_a_confound_explains_it(rng, equal_var):
    y = np.repeat([0, 1], 20)
    (X, ends), age = simulated(rng, 40, 10, 2), 3 * y + rng.normal(size=40)
    planted = ends[0] == 0
    X += np.outer(age, planted * (-1) ** ends[1])
    found = stats.anova(X, y, equal_var=equal_var, correction="nbs", n_permutations=200)
    assert set(found["component"][planted]) == {1}
    assert found["p_corrected"][planted].max() < 0.05
    assert (found["p_corrected"][found["p"] >= 0.01] == 1).all()
    adjusted = stats.ancova(X, y, {"age": age}, equal_var=equal_var, correction="nbs", n_permutations=200)
    assert adjusted["p_corrected"][planted].min() > 0.05


def test_components_stay_within_a_graph_and_other_columns_are_a_family_of_their_own(rng):
    y = np.repeat([0, 1], 10)
    names = ["a:x:A~B", "a:x:C~B", "a:x:D~E", "a:y:A~B", "b:x:A~B", "a:x:A~B:w2", "power:x:A", "a:x:A~A"]
    X = pd.DataFrame(rng.normal(size=(20, 8)) + np.outer(y, [9] * 6 + [1, 0]), columns=names)
    with pytest.warns(UserWarning, match="2 other columns, as a separate family: power:x:A"):
        found = stats.anova(X, y, **NBS)
    assert found["component"][[0, 1, 6, 7]].tolist() == [1, 1, 0, 0]
    assert sorted(found["component"][2:6]) == [2, 3, 4, 5]
    alone = stats.anova(X[names[6:]], y, correction="permutation", n_permutations=60)
    assert_allclose(found["p_corrected"][6:], alone["p_corrected"])
    with pytest.raises(ValueError, match="name a pair of channels"):
        stats.anova(X[names[6:]], y, **NBS)
    with pytest.raises(ValueError, match="threshold"):
        stats.anova(X, y, correction="nbs", threshold=3.1)


def test_the_level_holds_where_counts_mostly_tie():
    # The bounds are the 0.5% and 99.5% points of the share in 200 cohorts at a level of 0.05.
    assert 0.015 <= level("16 v 16", 200, n_channels=6) <= 0.095


@pytest.mark.parametrize("sizes", [(9, 12), (7, 8, 9)])
def test_the_components_are_mnes_clusters_of_connections_that_share_a_channel(rng, sizes):
    y, pairs = np.repeat(np.arange(len(sizes)), sizes), list(combinations("ABCDEFGHIJ", 2))
    X = pd.DataFrame(rng.normal(size=(len(y), len(pairs))), columns=[f"plv:alpha:{a}~{b}" for a, b in pairs])
    touching = coo_matrix([[bool({*one} & {*other}) for other in pairs] for one in pairs])
    least = scipy.stats.f.isf(0.1, len(sizes) - 1, len(y) - len(sizes))
    groups = [X[y == group].to_numpy() for group in range(len(sizes))]
    f, clusters, *_ = permutation_cluster_test(groups, least, 2, tail=1, adjacency=touching, t_power=0)
    found = stats.anova(X, y, **NBS)
    assert_allclose(found["statistic"], f)
    components = found[found["component"] > 0].groupby("component").groups.values()
    assert clusters and sorted(map(list, components)) == sorted(sorted(each[0]) for each in clusters)


@pytest.mark.parametrize("test", [stats.anova, partial(stats.ancova, covariates=None)])
def test_a_warning_points_at_the_users_line(rng, test):
    X = pd.DataFrame(rng.normal(size=(8, 2)), columns=["plv:alpha:O1~O2", "power:alpha:O1"])
    with pytest.warns(UserWarning, match="only connections") as caught:
        test(X, [0, 1] * 4, **NBS)
    assert [each.filename for each in caught] == [__file__]
