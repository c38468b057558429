"""Saved models that take clinical predictors beside the EEG, on simulated people."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit
from sklearn.metrics import roc_auc_score

import fcml
from fcml import workflows
from fcml.datasets import simulate_resting
from fcml.evaluation._fitting import predict_folds
from fcml.evaluation._splits import Fold
from fcml.models import Recalibrator
from fcml.models._clinical import outputs_of
from fcml.recipes._recipe import changed, load_recipe
from tests.models.training import extracted

OPTIONS = {"label": "group", "predictors": "MMSE,APOE", "cv": 2, "permutations": 0}


def with_clinic(path, seed):
    table, rng = pd.read_csv(path), np.random.default_rng(seed)
    return table[["subject", "group"]].assign(
        simulated="yes",
        file=[str(path.parent / name) for name in table["file"]],
        MMSE=rng.normal(27, 2, len(table)) - 3 * (table["group"] == "AD"),
        APOE=np.resize(["3/3", "3/4", "3/3"], len(table)),
    )


@pytest.fixture(scope="module")
def old(resting_table):
    return with_clinic(resting_table, 0)


@pytest.fixture(scope="module")
def new(tmp_path_factory):
    cohort = simulate_resting({"control": 4, "AD": 4}, n_epochs=16, effect=1, random_state=1)
    table = with_clinic(cohort.write(tmp_path_factory.mktemp("new")), 1)
    return table.assign(subject="new-" + table["subject"])


@pytest.fixture(scope="module")
def saved(old, tmp_path_factory):
    workflows.train(old, out=(path := tmp_path_factory.mktemp("model") / "joint.fcml"), **OPTIONS)
    return path


@pytest.fixture(scope="module")
def model(saved):
    return fcml.load_model(saved)


def test_several_recordings_give_what_a_fold_gives(model, old, new, tmp_path):
    pairs = new.assign(subject=np.repeat(list("abcd"), 2))
    pairs.loc[[0, 2, 3], "MMSE"] = np.nan
    pd.concat([old, pairs]).to_csv(tmp_path / "all.csv", index=False)
    recipe = changed(load_recipe("default"), {"cohort.label": "group", "cohort.predictors": ["MMSE", "APOE"]})
    learner = extracted(tmp_path / "all.csv", recipe).experiment().learner
    is_new = learner.table.persons.isin(pairs["subject"]).to_numpy()
    expected = predict_folds(learner, [Fold(0, 0, np.flatnonzero(~is_new), np.flatnonzero(is_new))]).outputs
    assert model._state.predictors.joint.eeg_weight > 0
    # Fast folds reach the optimum, which the solver of the saved model stops just short of.
    assert model.predict_cohort(pairs).filter(like="p_").to_numpy() == pytest.approx(expected, abs=5e-4)


def test_the_columns_are_asked_for_by_name(model, new):
    assert model.predictors == ["MMSE", "APOE"]
    for cohort in (new.drop(columns="APOE"), new["file"][0]):
        with pytest.raises(ValueError, match=r"needs each person's MMSE, APOE.*no column .*'APOE'"):
            model.predict_cohort(cohort)
    with pytest.raises(ValueError, match="predictors="):
        model.predict(new["file"][0])
    with pytest.raises(ValueError, match="MMSE was a number in training"):
        model.predict_cohort(new.assign(MMSE="low"))
    expected = model.predict_cohort(new[1:2]).filter(like="p_").to_numpy()
    row = {"apoe": 43, "mmse": new["MMSE"][1]}
    assert model.predict_proba(new["file"][1], predictors=row) == pytest.approx(expected)
    assert model.predict_proba(new["file"][1], new[1:2]) == pytest.approx(expected)


def test_odd_cells_are_imputed_with_a_warning_for_that_person(model, old, new):
    def predicted(mmse, apoe):
        found = model.predict_cohort(new[:2].assign(MMSE=[mmse, 25], APOE=[apoe, "3/3"]))
        assert "MMSE" not in found["warnings"][1]
        return found["p_AD"][0], found["warnings"][0]

    average, gap = predicted(old["MMSE"].mean(), None)
    assert "APOE counts as missing" in gap
    for mmse, apoe, message in [(None, "4/4", "4/4 was not in training"), (999, "", "far outside"), (">28", "", ">28")]:
        p, warning = predicted(mmse, apoe)
        assert p == pytest.approx(average)
        assert message in warning
        assert "MMSE counts as missing" in warning
    p, warning = predicted(2, None)
    assert p > average
    assert "MMSE is 2, far outside" in warning


def test_validate_gives_the_added_value(model, new, tmp_path):
    result, is_ill = workflows.validate(model, new, label="group", out=tmp_path), new["group"] == "AD"
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "What the EEG adds" in page
    assert "inner folds" not in page
    estimates = result.added_value["estimate"]
    assert estimates["both"] == pytest.approx(roc_auc_score(is_ill, model.predict_cohort(new)["p_AD"]))
    weights = model._state.predictors.clinical.weights[:, 0]
    clinical = weights[0] * new["MMSE"] + np.where(new["APOE"] == "3/3", *weights[1:])
    assert estimates["clinical"] == pytest.approx(roc_auc_score(is_ill, clinical))
    assert workflows.validate(model, new[is_ill], label="group").added_value is None


def test_adapting_recalibrates_the_joint_answer(model, new, tmp_path):
    workflows.adapt(model, new, label="group", cv=2, out=tmp_path / "adapted.fcml")
    before, after = (each.predict_cohort(new) for each in (model, fcml.load_model(tmp_path / "adapted.fcml")))
    logs = np.log(before.filter(like="p_").to_numpy())
    expected = Recalibrator().fit(logs, new["group"]).predict_proba(logs)[:, 0]
    assert logit(after["p_AD"].to_numpy()) == pytest.approx(logit(expected), abs=1e-5)
    fits = (each._state.predictors.clinical for each in (model, fcml.load_model(tmp_path / "adapted.fcml")))
    before, after = (outputs_of(fit, np.full((len(new), 2), 0.5), new) for fit in fits)
    assert after == pytest.approx(Recalibrator().fit(np.log(before), new["group"]).predict_proba(np.log(before)))


def test_a_model_of_a_score_takes_predictors(old, new):
    model = workflows.train(old, target="MMSE", predictors="group", cv=2, permutations=0)
    found = [model.predict(new["file"][0], predictors={"group": name})[0] for name in ("AD", "control")]
    assert found[0] < found[1]
    assert workflows.validate(model, new, target="MMSE").added_value.index[-1] == "gain"


@pytest.mark.parametrize("part,key", [("joint", "eeg_weight"), ("joint", "eeg_limit"), ("clinical", "weights")])
def test_the_self_check_covers_the_predictors(saved, part, key, tmp_path):
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(tmp_path / "altered.fcml", "w") as altered:
        manifest = json.loads(source.read("model.json"))
        stored = manifest["model"]["predictors"]
        stored[part][key] = stored["joint"][key] if part == "clinical" else stored[part][key] / 2
        for name in source.namelist():
            altered.writestr(name, json.dumps(manifest) if name == "model.json" else source.read(name))
    with pytest.raises(ValueError, match="self-check"):
        fcml.load_model(tmp_path / "altered.fcml")


def test_the_file_holds_nobodys_values(saved, old):
    with zipfile.ZipFile(saved) as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    for value in old["MMSE"]:
        assert str(value)[:8].encode() not in content
        assert np.float64(value).tobytes() not in content


def test_a_model_that_gives_the_eeg_no_weight_says_so(model, new):
    stored = model._state.predictors
    without = type(model)(replace(model._state, predictors=replace(stored, joint=stored.clinical)))
    notes = [" ".join(each.predict_cohort(new[:1]).attrs["notes"]) for each in (model, without)]
    assert ["no weight. Its answers come from MMSE, APOE alone" in each for each in notes] == [False, True]
