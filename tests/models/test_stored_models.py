"""What a release has stored must keep opening. The files in format-1/ come from simulated cohorts, and never change."""

import json
from pathlib import Path

import pytest

import fcml
from fcml.recipes._file import BUILT_IN, load_recipe

STORED = Path(__file__).parent / "format-1"
REFERENCE_MODELS = Path(__file__).parents[2] / "models"


@pytest.mark.parametrize("recipe", BUILT_IN)
def test_format_1_opens_and_predicts_as_it_did(recipe, tmp_path):
    model = fcml.load_model(STORED / f"{recipe}.fcml")
    found = model.predict_cohort(STORED / "simulated.edf").filter(like="p_").iloc[0].to_dict()
    assert found == pytest.approx(json.loads((STORED / "expected.json").read_text())[recipe], abs=1e-6)
    (tmp_path / "recipe.toml").write_text(model.recipe, "utf-8")
    assert load_recipe(tmp_path / "recipe.toml").name == recipe


@pytest.mark.parametrize("name", ["ad-control", "ad-ftd-control"])
def test_each_card_states_its_models_metrics(name):
    card = (REFERENCE_MODELS / f"{name}.md").read_text("utf-8")
    for _, row in fcml.load_model(REFERENCE_MODELS / f"{name}.fcml").metrics.drop("accuracy").iterrows():
        assert "| {:.3f} | {:.2f} to {:.2f} |".format(*row) in card
