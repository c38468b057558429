import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import resample_poly
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

import fcml
from fcml import classifiers, features
from fcml.datasets import simulate_resting
from fcml.models._outcome import ClassOutcome
from fcml.recipes._recipe import load_recipe
from tests.models.training import extracted, trained
from tests.recordings import NAMES, as_raw, save, signal


@pytest.fixture(scope="module")
def three_classes(tmp_path_factory):
    return simulate_resting(7, n_epochs=16, ch_names=NAMES[2:10], effect=1).write(tmp_path_factory.mktemp("three"))


@pytest.fixture(scope="module")
def model_file(resting_table, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.fcml"
    fcml.save_model(
        trained(resting_table, load_recipe("default", {"cohort.label": "group", "evaluation.cv": 2})),
        path,
    )
    return path


@pytest.mark.parametrize(
    ("recipe", "changes"),
    [
        ("default", {}),
        ("default", {"classifier.ensemble": False, "classifier.confounds": "age,sex", "classifier.kind": "pca"}),
        ("coherence-pca", {"classifier.kind": "svm"}),
        ("coherence-pca", {"classifier.kind": "svm", "classifier.n_bootstrap": "exact"}),
        ("coherence-pca", {"classifier.kind": "svm", "cohort.classes": "AD,control", "classifier.tune.k": "2,5"}),
        ("coherence-pca", {"classifier.kind": "knn", "classifier.balance": "smote"}),
        ("band-power", {"classifier.kind": "forest", "classifier.n_estimators": 15, "classifier.confounds": "age"}),
        ("band-power", {"classifier.kind": "elastic-net", "classifier.calibrate": True}),
        (
            "wavelet-fraction",
            {"features.pairs": "homotopic", "features.kind": "fraction,envelope", "classifier.ensemble": True},
        ),
    ],
)
def test_plain_arrays_predict_what_scikit_learn_does(three_classes, tmp_path, recipe, changes):
    recipe = load_recipe(recipe, {"cohort.label": "group", "evaluation.cv": 5} | changes)
    fcml.save_model(trained(three_classes, recipe), tmp_path / "m")
    cohort = extracted(three_classes, recipe)
    people, everyone = cohort.opened.people, np.arange(len(cohort.extracted))
    learnt = cohort.experiment().learner.fit(everyone)
    fitted, X = learnt.model, learnt.inputs(everyone)
    table = fcml.load_model(tmp_path / "m").predict_cohort(three_classes).set_index("subject").loc[people.persons]
    assert list(table["prediction"]) == list(fitted.predict(X))
    p = table.filter(like="p_").to_numpy()
    if hasattr(fitted, "predict_proba"):
        assert_allclose(p, fitted.predict_proba(X), atol=1e-9)
    else:
        margins = fitted.decision_function(X)
        margins = margins if margins.ndim == 1 else margins[:, 1] - margins[:, 0]
        assert np.corrcoef(np.log(p[:, 1] / p[:, 0]), margins)[0, 1] > 1 - 1e-9


def test_another_process_and_each_kind_of_input_predict_the_same(model_file, resting_table):
    printed = subprocess.run(
        [sys.executable, "-m", "fcml", "predict", model_file, resting_table], capture_output=True, text=True, check=True
    ).stdout
    table, model = pd.read_csv(io.StringIO(printed)), fcml.load_model(model_file)
    assert list(table) == ["subject", "prediction", "p_AD", "p_control", "warnings"]
    assert table["warnings"].str.contains("was in the model's training").all()
    cohort = fcml.read_cohort(resting_table)
    assert_allclose(model.predict_proba(cohort.X), table.filter(like="p_"), atol=1e-9)
    assert list(model.predict([resting_table.parent / name for name in cohort.table["file"]])) == list(
        table["prediction"]
    )


def test_new_recordings_are_cleaned_alike_and_odd_ones_flagged(model_file, tmp_path, rng):
    data, model = signal(24, seed=3), fcml.load_model(model_file)
    save(tmp_path / "plain.fif", data)
    save(
        tmp_path / "reordered.edf",
        resample_poly(np.vstack([data[::-1], 9 * data[:1]]), 2, 1, axis=1),
        names=[*NAMES[::-1], "Oz"],
        sfreq=256,
    )
    save(tmp_path / "short.fif", data[:, :768])
    save(tmp_path / "lacking.fif", data[1:], names=NAMES[1:])
    save(tmp_path / "white.fif", rng.normal(size=data.shape))
    table = model.predict_cohort(tmp_path).set_index("subject")
    assert table.loc["reordered", "p_AD"] == pytest.approx(table.loc["plain", "p_AD"], abs=0.02)
    assert model.predict_proba(as_raw(data))[0, 0] == pytest.approx(table.loc["plain", "p_AD"])
    assert table.loc["plain", "warnings"] == table.loc["reordered", "warnings"]
    assert model.predict_cohort(tmp_path / "plain.fif").at[0, "warnings"] == ""
    for name, words in {
        "short": "Much shorter",
        "lacking": "Fp1 (missing)",
        "white": "Far from the training data",
    }.items():
        assert words in table.loc[name, "warnings"]
    with pytest.raises(ValueError, match="Nyquist"):
        model.predict_cohort(save(tmp_path / "slow.fif", data, sfreq=50))
    with pytest.raises(ValueError, match="clean.highpass was fixed in training"):
        model.predict_cohort(tmp_path, settings={"clean.highpass": 2})


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        members = {name: old.read(name) for name in old.namelist()}
        manifest = json.loads(members["model.json"])
        change(manifest, members)
        for name, content in (members | {"model.json": json.dumps(manifest)}).items():
            new.writestr(name, content)
    return target


def pickled(manifest, members):
    stream = io.BytesIO()
    np.save(stream, np.array([print], object))
    members["arrays/0.npy"] = stream.getvalue()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda manifest, _: manifest.update(format=3), "format is 3.*Upgrade"),
        (lambda manifest, _: manifest["model"]["recipe"]["features"]["bands"].update(delta=[1, 3]), "self-check"),
        (lambda manifest, _: manifest["model"]["members"].pop(), "self-check"),
        (lambda manifest, _: manifest.pop("model"), "damaged"),
        (pickled, "damaged"),
    ],
)
def test_altered_files_are_refused(model_file, tmp_path, change, message):
    with pytest.raises(ValueError, match=message):
        fcml.load_model(rewritten(model_file, tmp_path / "m", change))


def test_damaged_files_are_refused(model_file, resting_table, tmp_path, fcml_says):
    content = model_file.read_bytes()
    for damaged in (b"", content[:5000], content[:9000] + b"x" * 9 + content[9009:]):
        (tmp_path / "m").write_bytes(damaged)
        assert "damaged" in fcml_says("predict", tmp_path / "m", resting_table, code=2)


ABOUT = {"sfreq": 128, "ch_names": NAMES[:3]}
POWER = make_pipeline(features.BandPower(**ABOUT), classifiers.ridge_logistic())


@pytest.mark.parametrize(
    "model",
    [
        make_pipeline(
            features.SpectralConnectivity(["wpli"], mode="morlet", bands={"alpha": (8, 13)}, **ABOUT),
            classifiers.pca_multinomial(balance="smote"),
        ),
        make_pipeline(
            make_union(features.TimeVaryingPAC(**ABOUT), features.EvokedWaveform(**ABOUT)),
            classifiers.wilcoxon_svm(balance="undersample"),
        ),
        make_pipeline(
            features.WaveletCoherence(None, **ABOUT), features.CoherenceFraction("a"), classifiers.wilcoxon_knn()
        ),
        make_pipeline(features.CrossSpectra(**ABOUT), features.TangentSpace(), classifiers.ridge_logistic()).set_output(
            transform="pandas"
        ),
        VotingClassifier([("one", POWER), ("two", POWER)], voting="soft"),
        GridSearchCV(POWER, {"bandpower__log": [True, False]}, cv=2, scoring="balanced_accuracy"),
        CalibratedClassifierCV(POWER, cv=2),
    ],
)
def test_own_estimators_come_back_with_a_self_check(tmp_path, rng, model):
    X, y = rng.normal(size=(8, 3, 3, 128)), ["a", "b"] * 4
    fcml.save_model(model.fit(X, y), tmp_path / "m")
    method = "predict_proba" if hasattr(model, "predict_proba") else "decision_function"
    assert_allclose(getattr(fcml.load_model(tmp_path / "m"), method)(X), getattr(model, method)(X))

    def swap_expected(manifest, members):
        stream = io.BytesIO()
        np.save(stream, np.load(io.BytesIO(members[name := manifest["self_check"]["output"]["$array"]])) + 0.1)
        members[name] = stream.getvalue()

    with pytest.raises(ValueError, match="self-check"):
        fcml.load_model(rewritten(tmp_path / "m", tmp_path / "altered", swap_expected))


def test_an_untrusted_type_is_refused_unless_the_caller_trusts_it(tmp_path, rng):
    X = rng.normal(size=(8, 3))
    model = make_pipeline(FunctionTransformer(np.fliplr), classifiers.ridge_logistic()).fit(X, [0, 1] * 4)
    model[0].func = abs
    with pytest.warns(UserWarning, match="builtins.abs"):
        fcml.save_model(model, tmp_path / "m")
    claiming = rewritten(
        tmp_path / "m", tmp_path / "claiming", lambda manifest, _: manifest.update(trusted=["builtins.abs"])
    )
    with pytest.raises(ValueError, match="not trusted: builtins.abs"):
        fcml.load_model(claiming)
    assert_allclose(fcml.load_model(tmp_path / "m", trusted=[abs]).predict_proba(X), model.predict_proba(X))


def test_an_unfitted_estimator_writes_nothing(tmp_path):
    with pytest.raises(ValueError, match="not fitted"):
        fcml.save_model(classifiers.ridge_logistic(), tmp_path / "m")
    assert not list(Path(tmp_path).iterdir())


def test_a_spectrum_without_bands_can_be_trained(resting_table):
    settings = {"features.kind": "spectrum", "features.bands": "none", "features.fmin": 3, "features.fmax": 18}
    model = fcml.workflows.train(resting_table, label="group", cv=2, settings=settings)
    assert model._fitted.plan.frequencies == (3, 18)


@pytest.mark.parametrize(("precedence", "winner"), [([1, 0], "b"), ([0, 1], "a")])
def test_a_trained_model_breaks_a_tie_as_its_cross_validation_did(precedence, winner):
    outcome = ClassOutcome(["a", "b"], {}, [5, 5], precedence)
    assert list(outcome.predictions(np.array([[0.5, 0.5], [0.6, 0.4], [0.4, 0.6]]))) == [winner, "a", "b"]
