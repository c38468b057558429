"""The erp recipe and its kinds of feature, from files to a saved model's warnings."""

import warnings

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fcml
from fcml import workflows
from fcml.cleaning import Layout
from fcml.datasets import simulate_oddball
from fcml.features._samples import BiasWarning
from fcml.recipes import make_estimator
from fcml.recipes._plan import FeaturePlan
from fcml.recipes._recipe import as_toml, load_recipe

NAMES = ["Fz", "Cz", "Pz", "P3", "P4", "O1"]
PLANTED = {"pac": 0, "coupling": 0, "p300": 1, "effect": 1, "ch_names": NAMES, "sfreq": 200}
TARGETS = {"epochs.conditions": "target", "clean.find_bad": False}


def plan_of(**features):
    recipe = load_recipe("erp", {f"features.{key}": value for key, value in features.items()})
    return FeaturePlan(recipe, Layout(NAMES, NAMES, 200.0, [-0.2, 0.8]))


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return simulate_oddball(10, n_trials=24, **PLANTED).write(tmp_path_factory.mktemp("erp"))


@pytest.fixture(scope="module")
def model(table):
    return workflows.train(table, label="group", recipe="erp", cv=3, permutations=0, settings=TARGETS)


@pytest.fixture
def newcomer(tmp_path):
    simulate_oddball({"control": 1}, n_trials=24, random_state=1, **PLANTED).write(tmp_path / "new")
    return mne.read_epochs(tmp_path / "new/sim-001-epo.fif")


def predicted(model, folder, **people):
    for name, epochs in people.items():
        epochs.save(folder / f"{name}-epo.fif")
    found = workflows.predict(model, [folder / f"{name}-epo.fif" for name in people])
    return found.set_index(found["subject"].str.removesuffix("-epo"))


def test_a_planted_wave_is_found(model, table, tmp_path):
    assert model.metrics.loc["auc", "estimate"] > 0.8
    settings = TARGETS | {"features.kind": "components", "features.measures": "mean_amplitude"}
    workflows.compare(table, label="group", recipe="erp", settings=settings, out=tmp_path)
    tests = pd.read_csv(tmp_path / "tests.csv", index_col="feature")
    assert tests.loc["mean_amplitude:p300:Pz", "p_corrected"] < 0.01


def test_other_rates_and_spans_give_the_same_answer(model, newcomer, tmp_path):
    people = {"same": newcomer, "fast": newcomer.copy().resample(1000), "cut": newcomer.copy().crop(-0.3, 0.9)}
    found = predicted(model, tmp_path, **people)
    assert np.ptp(found["p_control"]) < 0.05
    assert not found["warnings"].str.contains("Its amplitude|trials").any()


def test_another_unit_and_few_trials_are_warned_of(model, newcomer, tmp_path):
    loud = newcomer.copy().apply_function(lambda signal: 5 * signal)
    found = predicted(model, tmp_path, loud=loud, few=newcomer[:6])["warnings"]
    assert "times larger than in training" in found["loud"]
    assert "Far fewer trials" in found["few"] and "amplitude" not in found["few"]


def test_a_batch_with_another_gain_is_warned_of(model, tmp_path):
    cohort = simulate_oddball(3, n_trials=24, random_state=2, **PLANTED)
    cohort.X[:] = [trials / 2.5 for trials in cohort.X]
    found = workflows.predict(model, cohort.write(tmp_path))
    assert found["warnings"].str.contains("As a batch, their amplitude is .* times smaller").all()
    assert not found["warnings"].str.contains("in the model's training").any()


def test_a_training_recording_is_still_recognised(model, table, tmp_path):
    part = mne.read_epochs(table.parent / "sim-001-epo.fif")[2:]
    assert "in the model's training" in predicted(model, tmp_path, part=part).loc["part", "warnings"]


def test_trials_that_lack_the_models_span_are_refused(model, newcomer, tmp_path):
    with pytest.raises(ValueError, match="run from 0 to 1 s, but the model needs -0.2 to 0.8 s.*epochs.tmin=0 "):
        predicted(model, tmp_path, late=newcomer.crop(0, None))


@pytest.mark.parametrize(
    ("sfreq", "tmin", "seconds", "last"), [(100, 0, 0.5, "250ms"), (2048, -0.1, 0.5, "0ms"), (256, 0, 3, "500ms")]
)
def test_trials_of_any_usual_length_and_rate_are_taken(sfreq, tmin, seconds, last, rng, tmp_path, fcml_says):
    trials = 1e-5 * (rng.normal(size=(5, 4, round(seconds * sfreq))) + rng.normal(size=(5, 1, round(seconds * sfreq))))
    mne.EpochsArray(trials, mne.create_info(NAMES[:4], sfreq, "eeg"), tmin=tmin).save(tmp_path / "a-epo.fif")
    fcml_says("features", tmp_path / "a-epo.fif", "--recipe", "erp", "--out", tmp_path / "f.csv")
    row = pd.read_csv(tmp_path / "f.csv", index_col=0).iloc[0]
    assert np.isfinite(row).all()
    assert row.index[-1].endswith(f":{last}")


def test_a_baseline_set_in_cleaning_is_the_waveforms_only_one(newcomer, tmp_path):
    newcomer.save(path := tmp_path / "a-epo.fif")
    options = {"recipe": "erp", "settings": TARGETS | {"epochs.baseline": "-0.1,-0.05"}}
    row = workflows.features(path, **options).iloc[0]
    (plain,) = fcml.read_cohort(path, recipe="erp", settings=TARGETS).X
    expected = plain.apply_baseline((-0.1, -0.05)).average().crop(0.3, 0.325).get_data("Pz").mean()
    assert row["evoked:Pz:broadband:300ms"] == pytest.approx(expected, rel=1e-4)


def test_a_saved_model_of_contrasts_predicts_as_the_estimator_does(tmp_path):
    table = simulate_oddball(4, n_trials=6, **PLANTED).write(tmp_path / "cohort")
    settings = {"features.kind": "waveform,event-ppc,components", "features.bands": "theta", "clean.find_bad": False}
    settings |= {"epochs.baseline": "-0.1,0", "classifier.calibrate": False}
    options = {"label": "group", "recipe": "erp", "by": "event", "contrast": "target,nontarget", "settings": settings}
    workflows.train(table, cv=2, permutations=0, out=tmp_path / "model.fcml", **options)
    cohort = fcml.read_cohort(table, **options)
    with warnings.catch_warnings(action="ignore", category=BiasWarning):  # Noise has its peaks anywhere.
        expected = make_estimator("erp", cohort).fit(X := list(cohort.X), cohort.y).predict_proba(X)
    found = workflows.predict(tmp_path / "model.fcml", table)
    assert_allclose(found[[f"p_{name}" for name in sorted(set(cohort.y))]], expected, atol=1e-4)


def test_portable_points_to_erp(table, fcml_says):
    assert "--recipe erp" in fcml_says("check", table, "--recipe", "portable", code=2)


def test_each_kind_gets_its_own_keys(tmp_path):
    keys = {"kind": "evoked,components,event-related", "measures": "peak_latency,wpli", "bands": "beta"}
    steps = plan_of(**keys, evoked_baseline="-0.1,0", polarity={"p300": "negative"}).steps
    assert steps["evoked"].baseline_ is None
    assert (steps["components"].baseline_, steps["components"].measures_) == ((-0.1, 0), ["peak_latency"])
    assert steps["components"].polarity_ == {"p300": "negative"}
    assert (steps["event-related"].baseline, steps["event-related"].measures_) == ((0, 0.1), ["wpli"])
    assert plan_of(evoked_baseline="none").steps["waveform"].baseline_ is None
    recipe = load_recipe("erp", {"features.evoked_baseline": [-0.1, 0], "features.bin_widths.waveform": 0.05})
    (tmp_path / "r.toml").write_text(as_toml(recipe))
    assert load_recipe(tmp_path / "r.toml") == recipe


def test_only_peaks_depend_on_the_number_of_trials():
    assert not plan_of().depends_on_length
    assert not plan_of(kind="components", measures="mean_amplitude").depends_on_length
    assert plan_of(kind="components").depends_on_length


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bin_widths": {"power": 0.1}}, "event-power"),
        ({"evoked_baseline": "before"}, "features.evoked_baseline"),
        ({"measures": "peak_latency"}, "features.kind=components"),
        ({"kind": "components", "measures": "latency"}, "peak_latency"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        plan_of(**keys)
