from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fcml
from fcml.datasets import simulate_resting
from fcml.models._fitted_recipe import linear_outputs
from fcml.models._state import Member, MemberInput
from fcml.recipes._methods import describe_model
from fcml.recipes._recipe import load_recipe
from fcml.selection import SiteHarmonizer
from tests.models.training import extracted, trained
from tests.recordings import NAMES

HARMONISED = {"cohort.label": "group", "evaluation.cv": 2, "classifier.harmonize": True}


@pytest.fixture(scope="module")
def without_sites(tmp_path_factory):
    return simulate_resting({"HC": 12, "AD": 12}, n_epochs=8, ch_names=NAMES[2:8]).write(tmp_path_factory.mktemp("c"))


@pytest.fixture(scope="module")
def with_sites(without_sites):
    path = without_sites.with_name("sites.csv")
    pd.read_csv(without_sites).assign(Centre=np.arange(24) % 2 + 1).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("name", "changes"),
    [("default", {}), ("band-power", {"classifier.harmonize_keep": "age,sex", "classifier.confounds": "age"})],
)
def test_a_saved_model_predicts_what_the_pipeline_does(with_sites, tmp_path, name, changes):
    recipe = load_recipe(name, HARMONISED | changes)
    fcml.save_model(trained(with_sites, recipe), tmp_path / "m")
    cohort, model = extracted(with_sites, recipe), fcml.load_model(tmp_path / "m")
    learnt = cohort.experiment().learner.fit(np.arange(24))
    table = model.predict_cohort(with_sites).set_index("subject").loc[cohort.opened.people.persons]
    assert_allclose(table.filter(like="p_"), learnt.model.predict_proba(learnt.inputs(np.arange(24))), atol=1e-9)
    assert not table["warnings"].str.contains("harmonised").any()

    new = pd.read_csv(with_sites)[:2].assign(Centre=["01", "7"])
    new.assign(file=[with_sites.parent / file for file in new["file"]]).to_csv(tmp_path / "new.csv", index=False)
    found = model.predict_cohort(tmp_path / "new.csv").set_index("subject")
    assert ["site 7 was not in training" in text for text in found["warnings"]] == [False, True]
    assert np.isclose(found["p_AD"], table["p_AD"][found.index], rtol=1e-9, atol=0).tolist() == [True, False]


@pytest.mark.parametrize("key", ["mean", "means", "coef", "shift", "scale"])
def test_the_self_check_depends_on_every_array(key, rng):
    X, age = rng.normal(size=(20, 3)), {"age": rng.normal(size=20)}
    effects = SiteHarmonizer(["age"]).fit(X, sites=np.arange(20) % 2, covariates=age).effects_
    inputs = [MemberInput(kind="power", extras={"start": 0, "stop": 3})]
    member = Member(link="identity", weights=np.eye(3), offset=np.zeros(3), inputs=inputs, scale=1.0)
    sound, damaged = (
        linear_outputs(replace(member, harmonizer=each), {"power": X[0]}, None)
        for each in (effects, effects | {key: 2 * effects[key]})
    )
    assert not np.allclose(sound, damaged, rtol=1e-9, atol=0)


def test_the_keys_are_checked_and_described(without_sites, with_sites):
    with pytest.raises(ValueError, match="classifier.harmonize=true"):
        load_recipe("band-power", {"classifier.harmonize_keep": "age"})
    with pytest.raises(ValueError, match="needs each recording's site.*--sites"):
        trained(without_sites, load_recipe("band-power", HARMONISED))
    recipe = load_recipe("band-power", HARMONISED | {"classifier.harmonize_keep": "group"})
    with pytest.raises(ValueError, match="it is the label"):
        trained(with_sites, recipe)
    assert "ComBat, preserving the linear effects of group." in " ".join(describe_model(recipe))
