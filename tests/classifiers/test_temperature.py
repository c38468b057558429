import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from fcml import evaluate
from fcml.classifiers._temperature import TemperatureScaled


def test_a_timid_model_gets_the_true_probabilities_and_keeps_its_classes(rng):
    y = np.arange(2000) % 2
    X, timid = rng.normal(size=(2000, 1)) + 1.5 * y[:, None], LogisticRegression(C=3e-4, class_weight="balanced")
    model = TemperatureScaled(timid).fit(X, y)
    assert list(model.predict(X)) == list(timid.fit(X, y).predict(X))
    truth = expit(1.5 * (X[:, 0] - 0.75))
    assert np.abs(timid.predict_proba(X)[:, 1] - truth).mean() > 0.15
    assert np.abs(model.predict_proba(X)[:, 1] - truth).mean() < 0.07


@pytest.mark.parametrize(("shift", "low", "high"), [(0, 0.5, 0.65), (50, 0.8, 0.98)])
def test_it_is_unsure_of_noise_and_never_certain(rng, shift, low, high):
    groups = np.repeat(np.arange(24), 3)
    X = rng.normal(size=(24, 40))[groups] + rng.normal(0, 0.1, (72, 40)) + shift * (groups % 2)[:, None]
    found = evaluate(TemperatureScaled(LogisticRegression()), X, groups % 2, groups=groups, cv=4).predictions
    assert low <= found.filter(like="p_").max(axis=1).median() < high
    assert_allclose(found.filter(like="p_").sum(axis=1), 1)
