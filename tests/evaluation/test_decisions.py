"""From several rows to one decision and one probability for each person."""

import numpy as np
import pandas as pd
import pytest
from imblearn.over_sampling import ADASYN, SMOTE
from imblearn.pipeline import make_pipeline
from numpy.testing import assert_allclose
from sklearn.feature_selection import RFE
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    GroupKFold,
    StratifiedKFold,
    cross_val_predict,
)
from sklearn.svm import SVC, NuSVC

from fcml import evaluate
from fcml.classifiers import ridge_logistic, ridge_regression, wilcoxon_knn
from fcml.classifiers._temperature import TemperatureScaled
from fcml.evaluation import accuracy_curve, compare_models

LR = LogisticRegression()


def three_rows_each(rng):
    groups, y = np.repeat(np.arange(80), 3), np.repeat(["AD", "HC"], 120)
    return rng.normal(size=(240, 2)) + 0.5 * (y == "AD")[:, None], y, {"groups": groups, "cv": GroupKFold(2)}


def test_the_mean_probability_decides_and_not_the_majority_of_rows(rng):
    X, y, folds = three_rows_each(rng)
    p_control = cross_val_predict(LR, X, y, method="predict_proba", **folds)[:, 1].reshape(80, 3)
    by_mean, by_majority = p_control.mean(axis=1) > 0.5, np.median(p_control, axis=1) > 0.5
    assert (by_mean != by_majority).any()
    found = evaluate(LR, X, y, **folds).predictions.sort_values("subject")
    assert list(found["prediction"] == "HC") == list(by_mean)


def test_a_threshold_on_the_margin_can_be_for_the_first_class(rng):
    X, y, folds = three_rows_each(rng)
    towards_patients = -cross_val_predict(LR, X, y, method="decision_function", **folds).reshape(80, 3)
    model = FixedThresholdClassifier(LR, threshold=0.3, pos_label="AD", response_method="decision_function")
    found = evaluate(model, X, y, **folds).predictions.sort_values("subject")
    assert list(found["prediction"] == "AD") == list(towards_patients.mean(axis=1) >= 0.3)


def test_no_person_is_divided_by_the_folds_that_calibrate_margins(rng):
    groups, shared = rng.permutation(np.repeat(np.arange(24), 3)), []

    class Witness(SVC):
        def fit(self, X, y):
            self.people_ = X[:, 0]
            return super().fit(X, y)

        def decision_function(self, X):
            shared.append(np.isin(X[:, 0], self.people_).sum())
            return super().decision_function(X)

    evaluate(Witness(), np.column_stack([groups, rng.normal(size=(72, 2))]), groups % 2, groups=groups, cv=2)
    assert len(shared) > 2
    assert not any(shared)


@pytest.mark.parametrize(
    ("n_classes", "make"),
    [
        (3, lambda shape: NuSVC(decision_function_shape=shape)),
        (4, lambda shape: make_pipeline(SVC(decision_function_shape=shape))),
        (3, lambda shape: GridSearchCV(SVC(), {"decision_function_shape": [shape]}, cv=2)),
        (5, lambda shape: RFE(SVC(kernel="linear", decision_function_shape=shape), n_features_to_select=5)),
    ],
)
def test_margins_for_pairs_of_classes_are_read_as_scikit_learn_reads_them(rng, n_classes, make):
    y = np.arange(10 * n_classes) % n_classes
    X = rng.normal(size=(len(y), n_classes)) + 2 * np.eye(n_classes)[y]
    found = evaluate(make("ovo"), X, y, cv=StratifiedKFold(2)).predictions.sort_values("subject")
    margins = cross_val_predict(make("ovr"), X, y, cv=2, method="decision_function")
    assert_allclose(found.filter(like="margin_"), margins)
    assert list(found["prediction"]) == list(margins.argmax(axis=1))


@pytest.mark.parametrize(
    ("sampler", "n_patients", "is_calibrated"), [(SMOTE, 12, False), (ADASYN, 12, False), (SMOTE, 14, True)]
)
def test_a_sampler_that_needs_every_training_patient_is_evaluated(rng, sampler, n_patients, is_calibrated):
    y = np.repeat(["HC", "AD"], [40, n_patients])
    X, model = rng.normal(size=(len(y), 3)) + (y == "AD")[:, None], make_pipeline(sampler(random_state=0), SVC())
    result = evaluate(model, X, y, cv=StratifiedKFold(2))
    found = result.predictions.sort_values("subject")
    assert list(found["prediction"]) == list(cross_val_predict(model, X, y, cv=2))
    assert (np.ptp(found["p_AD"]) > 0.1) == is_calibrated
    assert any("to calibrate" in note for note in result.notes) != is_calibrated


def test_inner_folds_that_are_too_small_cost_only_the_calibration(rng):
    X, y, model = rng.normal(size=(24, 2)), np.arange(24) % 2, wilcoxon_knn(n_neighbors=11)
    plain, found = (evaluate(each, X, y, cv=2) for each in (model, TemperatureScaled(model)))
    pd.testing.assert_frame_equal(found.predictions, plain.predictions)
    assert any("not calibrated" in warning for warning in found.warnings)


def test_a_default_curve_starts_where_the_estimator_has_enough_people(rng):
    X, y, model = rng.normal(size=(24, 2)), np.arange(24) % 2, wilcoxon_knn(n_neighbors=7)
    assert list(accuracy_curve(model, X, y, cv=2).index) == [8, 10, 12]
    with pytest.raises(ValueError, match="n_neighbors is 7"):
        accuracy_curve(model, X, y, "people", [4, 12], cv=2)


def test_a_classifier_is_not_compared_with_a_regressor(rng):
    X, y, folds = rng.normal(size=(20, 2)), np.arange(20) % 2 * 1.0, StratifiedKFold(2)
    results = [evaluate(each, X, y, cv=folds) for each in (ridge_logistic(), ridge_regression())]
    with pytest.raises(ValueError, match="of a classifier and the other of a regressor"):
        compare_models(*results)
