"""Scores and the ends of intervals, against their definitions."""

import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold

from fcml import evaluate
from fcml.evaluation import compare_models

LR = LogisticRegression()


def two_classes(rng, n):
    y = np.tile(["AD", "HC"], n // 2)
    return rng.normal(size=(n, 1)) + (y == "AD")[:, None], y


def test_a_patient_given_the_wrong_diagnosis_still_counts_as_found(rng):
    y = np.repeat(["AD", "FTD", "HC"], 20)
    X = rng.normal(size=(60, 2)) + 9 * (y == "HC")[:, None]
    found = evaluate(LR, X, y, cv=2).metrics["estimate"]
    assert found["recall_AD"] + found["recall_FTD"] < 1.6
    assert found["sensitivity"] == 1


def test_someone_tested_more_often_counts_once_in_the_auc(rng):
    X, y = two_classes(rng, 60)
    train = np.arange(30, 60)
    result = evaluate(LR, X, y, cv=[(train, np.arange(30))] + [(train, np.arange(10))] * 4)
    expected = roc_auc_score(y[:30], LogisticRegression().fit(X[train], y[train]).decision_function(X[:30]))
    assert result.metrics.loc["auc", "estimate"] == pytest.approx(expected)


@pytest.mark.parametrize(("cv", "widening"), [("5x2", 1.1), ([(np.arange(600, 800), np.arange(600))] * 5, 1.5)])
def test_only_repeats_that_test_everyone_lessen_the_widening(rng, cv, widening):
    result = evaluate(LR, *two_classes(rng, 800), cv=cv)
    (estimate, low, high), n = result.metrics.loc["accuracy"], result.predictions["subject"].nunique()
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(widening * estimate * (1 - estimate) / n), rel=0.07)


def test_sites_that_differ_widen_both_ends(rng):
    sites, y = np.repeat(np.arange(6), 100), np.tile(["AD", "HC"], 300)
    X = rng.normal(size=(600, 1)) + (0.5 * sites * np.where(y == "AD", 0.5, -0.5))[:, None]
    result = evaluate(LR, X, y, cv="sites", sites=sites)
    each = result.by_site["balanced_accuracy"]
    expected = stats.t.interval(0.95, 5, each.mean(), stats.sem(each))
    assert tuple(result.metrics.loc["balanced_accuracy", ["low", "high"]]) == pytest.approx(expected)


def test_a_comparison_whose_folds_agree_rests_on_the_spread_of_people(rng):
    y = np.tile([0, 1], 40)
    X, is_misled = y[:, None] + rng.normal(0, 0.01, (80, 1)), np.arange(80) % 20 < 4
    tables = X, np.where(is_misled[:, None], 1 - X, X)
    found = compare_models(*(evaluate(LR, table, y, cv=StratifiedKFold(4)) for table in tables))
    # The second term is the one made-up person on whom the models disagree.
    error = np.sqrt(is_misled.var() / 80 + 1 / 80**2)
    assert found[["difference", "statistic"]].tolist() == pytest.approx([0.2, 0.2 / error])
    assert found[["low", "high"]].tolist() == pytest.approx(stats.t.interval(0.95, 3, 0.2, error))


def test_a_difference_of_accuracies_has_an_interval_that_accuracies_allow(rng):
    X, y = two_classes(rng, 12)
    test = compare_models(evaluate(LR, X, y, cv=2), evaluate(LR, rng.normal(size=X.shape), y, cv=2))
    # With one degree of freedom, the t interval reaches more than 12 standard errors.
    assert max(-test["low"], test["high"]) == 1
