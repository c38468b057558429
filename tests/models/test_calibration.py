"""A saved model states the probabilities that cross-validation would."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fcml
from fcml.datasets import simulate_resting
from fcml.recipes._recipe import load_recipe
from tests.models.training import extracted, trained
from tests.recordings import NAMES


@pytest.mark.parametrize("classes", [{"HC": 6, "AD": 6}, {"HC": 4, "MCI": 4, "AD": 4}])
def test_a_saved_svm_gives_the_probabilities_of_a_fold_with_the_same_people(tmp_path, classes):
    path = simulate_resting(classes, n_epochs=6, ch_names=NAMES[2:8], effect=1).write(tmp_path)
    recipe = load_recipe("band-power", {"cohort.label": "group", "evaluation.cv": 2, "classifier.kind": "svm"})
    fcml.save_model(trained(path, recipe), tmp_path / "m")
    learner, everyone = extracted(path, recipe).experiment().learner, np.arange(12)
    *_, expected = learner.target.predict(learner.fit(everyone), everyone, everyone, True)
    found = fcml.load_model(tmp_path / "m").predict_cohort(path).set_index("subject").loc[learner.people.ids]
    assert_allclose(found.filter(like="p_"), expected, atol=1e-9)
