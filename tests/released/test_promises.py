"""What a release offered, every later one must. recipes.json is from the first release, and never changes."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fcml.recipes._recipe import Recipe, as_toml, load_recipe
from tests.released.surface import RECORD, breaks, surface

RECIPES = json.loads(Path(__file__).with_name("recipes.json").read_text())
RECIPES |= json.loads(Path(__file__).with_name("later_recipes.json").read_text())
RECORDING = Path(__file__).parents[1] / "models/format-1/simulated.edf"


def test_every_released_name_argument_and_option_still_works():
    assert breaks(json.loads(RECORD.read_text()), surface()) == []


def test_nothing_becomes_public_unrecorded():
    assert json.loads(RECORD.read_text()) == surface(), "If this is meant, run python -m tests.released.surface"


@pytest.mark.parametrize(
    "now", [{}, {"f": ["0:b=1"]}, {"f": ["0:a=2"]}, {"f": ["0:b=0", "1:a=1"]}, {"f": ["0:a=1", "c"]}]
)
def test_a_break_is_noticed(now):
    assert breaks({"f": ["0:a=1"]}, now)


@pytest.mark.parametrize("name", RECIPES)
def test_each_key_of_a_released_recipe_keeps_its_value(name):
    now = tomllib.loads(as_toml(Recipe() if name == "unnamed" else load_recipe(name)))
    for section, keys in RECIPES[name]["keys"].items():
        assert {key: now[section][key] for key in keys} == keys


@pytest.mark.parametrize("name", [name for name in RECIPES if name != "unnamed"])
def test_each_released_recipe_computes_what_it_did(name, tmp_path, fcml_says):
    expected = RECIPES[name]
    fcml_says("features", RECORDING, "--recipe", name, *expected["options"], "--out", tmp_path / "f.csv")
    row = pd.read_csv(tmp_path / "f.csv", index_col=0).iloc[0]
    assert len(row) == expected["n_columns"]
    assert row[list(expected["some"])].to_dict() == pytest.approx(expected["some"], rel=1e-6, abs=1e-9)
    assert row @ np.cos(np.arange(len(row))) == pytest.approx(expected["weighted_sum"], rel=1e-6)
