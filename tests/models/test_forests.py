"""Saved forests. Those in format-2/ were trained on a simulated cohort, and never change."""

import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fcml
from fcml.recipes._recipe import load_recipe
from tests.models.training import extracted, trained
from tests.recordings import as_raw, signal

STORED = Path(__file__).parent / "format-2"


@pytest.mark.parametrize("kind", ["forest", "elastic-net"])
def test_a_saved_model_of_a_score_predicts_what_was_fitted(resting_table, tmp_path, kind):
    changes = {"cohort.target": "age", "evaluation.cv": 2, "classifier.kind": kind, "classifier.n_estimators": 5}
    recipe = load_recipe("band-power", changes)
    fcml.save_model(trained(resting_table, recipe), tmp_path / "m")
    cohort = extracted(resting_table, recipe)
    learnt = cohort.experiment().learner.fit(everyone := np.arange(len(cohort.extracted)))
    table = fcml.load_model(tmp_path / "m").predict_cohort(resting_table).set_index("subject")
    assert_allclose(
        table.loc[cohort.opened.people.persons, "prediction"], learnt.model.predict(learnt.inputs(everyone))
    )


@pytest.mark.parametrize(("name", "expected"), json.loads((STORED / "expected-kinds.json").read_text()).items())
def test_stored_kinds_predict_as_they_did(name, expected):
    assert fcml.load_model(STORED / f"{name}.fcml").predict_proba(as_raw(signal()))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("key", "value"),
    [("children", 0), ("children", 10**9), ("children", -2), ("columns", 10**9), ("roots", -1), ("thresholds", np.nan)],
)
def test_a_damaged_tree_is_refused(tmp_path, key, value):
    with zipfile.ZipFile(STORED / "forest.fcml") as sound, zipfile.ZipFile(tmp_path / "m", "w") as damaged:
        place = json.loads(sound.read("model.json"))["model"]["members"][0][key]["$array"]
        array, stream = np.load(io.BytesIO(sound.read(place))), io.BytesIO()
        array[0] = value
        np.save(stream, array)
        for name in sound.namelist():
            damaged.writestr(name, stream.getvalue() if name == place else sound.read(name))
    with pytest.raises(ValueError, match="trees are damaged"):
        fcml.load_model(tmp_path / "m")
