"""From several rows to one decision and one probability for each person."""

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier, GroupKFold, cross_val_predict
from sklearn.svm import SVC

from fcml import evaluate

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
