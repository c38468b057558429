"""The AUC's interval, against textbook formulas and the truth of simulated cohorts."""

import numpy as np
import pytest
from scipy import stats
from sklearn.dummy import DummyClassifier
from sklearn.linear_model import LogisticRegression

from experiments.auc_coverage import Case, auc_ends, judge, simulate
from fcml import evaluate
from fcml.evaluation._auc_interval import _binormal_variance, _influence, auc_interval, noise_share
from fcml.evaluation._intervals import metrics_table
from fcml.evaluation._target import Training


def wins(scores, ill):
    return (1 + np.sign(scores[ill, None] - scores[~ill])) / 2


def interval(scores, ill, training=None):
    return auc_interval(
        wins(scores, ill).mean(), [(scores, ill)], np.arange(len(ill)), np.zeros(len(ill), int), training
    )


def test_a_large_external_test_has_delongs_interval(rng):
    ill = np.arange(3000) < 800
    scores = (rng.normal(size=3000) * (1 + 2 * ill) + ill).round(1)
    pairs = wins(scores, ill)
    error = np.hypot(stats.sem(pairs.mean(axis=0)), stats.sem(pairs.mean(axis=1)))
    probit = stats.norm.ppf(pairs.mean())
    expected = stats.norm.cdf(stats.norm.interval(0.95, probit, error / stats.norm.pdf(probit)))
    assert interval(scores, ill) == pytest.approx(expected, abs=1e-4)


def test_influence_is_the_slope_of_the_area_in_a_predictions_weight(rng):
    scores, cell, weights = rng.integers(6, size=40).astype(float), rng.integers(3, size=40), rng.uniform(1, 2, 40)
    ill = np.arange(40) < 15

    def area(weights):
        pairs = np.outer(weights[ill], weights[~ill]) * (cell[ill, None] == cell[~ill])
        return np.average(wins(scores, ill), weights=pairs)

    slopes = [(area(weights + step) - area(weights)) / 1e-6 for step in 1e-6 * np.eye(40)]
    assert _influence(scores, ill, weights, cell) == pytest.approx(slopes, abs=1e-6)


def test_the_variance_of_normal_scores_matches_a_simulation(rng):
    ill, well = rng.normal(1.5, size=(20_000, 5, 1)), rng.normal(size=(20_000, 1, 12))
    areas = (ill > well).mean(axis=(1, 2))
    assert _binormal_variance(areas.mean(), np.array([5]), 17) == pytest.approx(areas.var(), rel=0.04)


def test_the_share_of_noise_is_found_from_repeats(rng):
    # A model of 80 of 101 people has the noise of all, whose variance is 1, and a quarter as much again.
    influence = rng.normal(0, np.sqrt(3 + 1), (5000, 1)) + rng.normal(0, 0.5, (5000, 4))
    own = influence.mean(axis=1)
    found = noise_share((influence - own[:, None]).ravel(), own, np.full(5000, 4), Training(101, 80))
    assert found == pytest.approx((1 + 1 / 16) / (4 + 1 / 16), rel=0.06)


def test_one_pass_doubles_the_variance_and_fewer_training_people_raise_the_top(rng):
    ill = np.arange(400) < 200
    scores = rng.normal(size=400) + ill
    external, whole, half, subgroup = (
        stats.norm.ppf(interval(scores, ill, each))
        for each in (None, Training(400, 400), Training(400, 200), Training(1600, 1600))
    )
    assert np.ptp(whole) == pytest.approx(np.sqrt(2) * np.ptp(external))
    assert np.ptp(subgroup) == pytest.approx(np.sqrt(1.25) * np.ptp(external))
    assert half - whole == pytest.approx([0, (np.sqrt(2) - 1) * whole.mean()])


@pytest.mark.parametrize("n", [1, 2, 10, 100])
def test_a_perfect_order_leaves_room_for_people_who_were_not_seen(n):
    ill = np.arange(2 * n) < n
    low, high = interval(1.0 * ill, ill)
    assert 0 < low <= (1 + stats.binomtest(n, n).proportion_ci().low) / 2 + 1e-9 < high == 1
    assert interval(-1.0 * ill, ill) == pytest.approx((0, 1 - low))


@pytest.mark.parametrize("cv", ["loo", "2x3"])
def test_a_constant_model_is_not_shown_to_differ_from_chance(rng, cv):
    _, low, high = evaluate(DummyClassifier(), rng.normal(size=(20, 1)), np.arange(20) % 2, cv=cv).metrics.loc["auc"]
    assert low < 0.5 < high


def test_more_rows_of_the_same_people_do_not_move_the_interval(rng):
    y = np.arange(30) % 3
    X, folds = rng.normal(size=(30, 2)) + y[:, None], np.arange(30) // 10
    found = []
    for n_rows in (1, 2):
        rows = np.repeat(np.arange(30), n_rows)
        cv = [(np.flatnonzero(folds[rows] != k), np.flatnonzero(folds[rows] == k)) for k in range(3)]
        result = evaluate(LogisticRegression(C=1 / n_rows), X[rows], y[rows], groups=rows, cv=cv)
        found.append(result.metrics.loc["auc"].tolist())
    assert found[0] == pytest.approx(found[1], abs=0.005)


@pytest.mark.parametrize("case", [Case((15, 15), 40, 2), Case((12, 10, 8), 10, 1.5)])
def test_it_holds_the_truth_of_simulated_cohorts(case):
    for _, design, cohorts, true in simulate(case, ["3x3", "external"], 100, 0):
        ends = auc_ends(design, cohorts)
        assert judge(ends, true[["auc"]]).loc["auc", "held"] >= 0.91
        assert tuple(metrics_table(design, cohorts[0]).loc["auc", ["low", "high"]]) == ends[0][0]


def test_an_auc_within_folds_has_the_interval_of_the_same_pairs():
    ill = np.concatenate([np.repeat([True, False], sizes) for sizes in ([26, 14], [20, 20], [14, 26])])
    result = evaluate(DummyClassifier(), np.zeros((120, 1)), ill, cv="sites", sites=np.repeat(list("abc"), 40))
    # The scores differ only between the folds, so every pair that counts is a tie.
    expected = interval(np.zeros(120), ill, Training(120, 80))
    assert result.metrics.loc["auc"].tolist() == pytest.approx([0.5, *expected])
