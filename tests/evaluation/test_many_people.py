"""The short cuts for many people give what the plain formulas give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import pdist, squareform
from scipy.special import ndtri
from scipy.stats import rankdata
from sklearn.exceptions import ConvergenceWarning

from fcml.classifiers import ridge_logistic
from fcml.evaluation import _audit
from fcml.evaluation._fast_logistic import FastRidge
from fcml.evaluation._regression import _counted_unit_ranks, _unit_ranks


@pytest.mark.parametrize("sizes", [[90, 40], [70, 40, 20]])
@pytest.mark.parametrize("balance", ["weights", None])
@pytest.mark.parametrize(("dtype", "allowed"), [(float, 1e-8), (np.float32, 2e-3)])
def test_a_large_fit_takes_the_steps_of_scikit_learn(rng, monkeypatch, sizes, balance, dtype, allowed):
    monkeypatch.setattr("fcml.evaluation._fast_logistic.CACHED_VALUES", 2000)
    monkeypatch.setattr("fcml.evaluation._lbfgs.CACHED_VALUES", 2000)
    y = np.repeat(rng.permutation(np.repeat(np.arange(len(sizes)), sizes)), 2)
    X = rng.normal(size=(sum(sizes), 120)).repeat(2, axis=0) + 0.3 * rng.normal(size=(len(sizes), 120))[y]
    X[:, 0], X[:, 1], X[:, 2] = 0.1, X[:, 1].round(), X[:, 2] + 100
    X, (train, test), model = X.astype(dtype), np.split(np.arange(len(y)), [180]), ridge_logistic(balance=balance)
    fast = FastRidge(X, model[-1], len(sizes), False)
    (fit,) = fast.fit(y, [(train, test)], True)
    model.fit(X[train], y[train])
    assert fast.side is None
    assert_allclose(fit.outputs, model.predict_proba(X[test]), atol=allowed)
    assert_allclose(fit.weights, (model[-1].coef_ / model[0].scale_).T, atol=allowed)


def test_a_large_fit_that_does_not_converge_warns(rng):
    fast = FastRidge(rng.normal(size=(200, 120)), ridge_logistic()[-1].set_params(max_iter=1), 2, False)
    with pytest.warns(ConvergenceWarning):
        fast.fit(np.arange(200) % 2, [(np.arange(150), np.arange(150, 200))], False)


@pytest.mark.parametrize("length", [1, 2, 64, 301])
def test_normal_scores_are_those_of_the_mean_ranks(rng, length):
    series = rng.normal(size=(7, length))
    series[1], series[2], series[3] = series[1].round(), 1 + 1e-15 * series[2], 4.0
    series[4, :2], series[5] = [0.0, -0.0][:length], 1e-320 * series[5]
    expected = ndtri(rankdata(series, axis=1) / (length + 1))
    assert_allclose(_audit._NormalScores(length).of(series), expected, atol=1e-6)


def test_close_pairs_are_all_found(rng):
    rows = rng.normal(size=(200, 6))
    rows[100:] = rows[rng.integers(50, size=100)] + rng.normal(size=(100, 6)) * rng.uniform(0, 0.1, size=(100, 1))
    distances = pdist(rows)
    expected = np.argwhere(np.triu(squareform(distances) <= 0.05 * np.quantile(distances, 0.25), 1))
    assert _audit._close_pairs(rows, 0.05) == set(map(tuple, expected.tolist()))
    assert len(expected) > 20


@pytest.mark.parametrize("n_columns", [10, 150])
def test_the_bound_on_clusters_changes_no_verdict(rng, n_columns):
    def nearest(rows):
        return np.median(np.sort(squareform(pdist(rows)))[:, 1])

    verdicts = []
    for noise in np.geomspace(0.1, 3, 12):
        rows = rng.normal(size=(30, n_columns)).repeat(3, axis=0) + noise * rng.normal(size=(90, n_columns))
        axes, sizes, _ = np.linalg.svd(rows := rows - rows.mean(axis=0), full_matrices=False)
        shuffled = np.random.default_rng(0).permuted((axes * sizes)[:, ::-1], axis=0)
        verdicts.append(nearest(rows) < 0.5 * nearest(shuffled))
        assert _audit._come_in_clusters(rows.astype(np.float32), np.zeros(90, int)) == verdicts[-1]
    assert set(verdicts) == {True, False}


def test_a_column_may_vary_only_after_the_first_rows(rng):
    table = rng.normal(size=(100, 4))
    table[:60, 0], table[:, 1], table[99, 2] = 0, table[:, 1] > 0, np.nan
    assert_array_equal(_audit._continuous_columns(table), [0, 3])


def test_counted_ranks_are_the_sorted_ones(rng):
    levels = rng.integers(12, size=(5, 20))
    levels[0] = 3
    assert_allclose(_counted_unit_ranks(levels), _unit_ranks(levels), atol=1e-14)


@pytest.mark.parametrize("size", [1e-170, 1e170])
@pytest.mark.parametrize("n_columns", [1, 40])
def test_copies_are_found_whatever_the_size_of_the_values(rng, size, n_columns):
    table = rng.normal(size=(30, 40))
    table[7], table[9] = table[2], 3 * table[4]
    table[:, :n_columns] *= size
    assert _audit._copied_rows(table, np.arange(40)) == {(2, 7), (4, 9)}


def test_runs_are_sought_among_neighbours_of_one_stratum(rng, monkeypatch):
    table, strata, given = rng.normal(size=(60, 8)), rng.integers(3, size=20).repeat(3), []
    monkeypatch.setattr(_audit, "_come_in_runs", lambda products, square: given.append(products))
    _audit._rows_look_grouped(table, strata)
    for inside in (strata == stratum for stratum in range(3)):
        table[inside] = ndtri(rankdata(table[inside], axis=0) / (inside.sum() + 1))
    assert_allclose(given[0], np.vecdot(table[1:], table[:-1])[strata[1:] == strata[:-1]], atol=1e-5)
