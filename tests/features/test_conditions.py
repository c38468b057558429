"""`ByCondition`, against the inner transformer applied by hand to each condition."""

from typing import ClassVar

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import fcml
from fcml.features import (
    BandPower,
    ByCondition,
    CoherenceFraction,
    CrossSpectra,
    EvokedWaveform,
    SpectralConnectivity,
    TangentSpace,
    WaveletCoherence,
    relative_contrast,
)

SIGNALS = {"sfreq": 64, "ch_names": ["O1", "O2", "Pz"], "bands": "alpha"}
INFO = mne.create_info(SIGNALS["ch_names"], 64, "eeg")
Y = np.array(["control", "AD"] * 4)


@pytest.fixture
def people(rng):
    return [{name: rng.normal(size=(n, 3, 128)) for name, n in {"a": 4, "b": 12, "c": 5}.items()} for _ in Y]


def as_epochs(person, names=("a", "b", "c")):
    codes = np.repeat([1, 2, 3], [len(each) for each in person.values()])
    events = np.column_stack([np.arange(len(codes)) * 128, 0 * codes, codes])
    event_id = dict(zip(names, [1, 2, 3], strict=True))
    return mne.EpochsArray(np.concatenate(list(person.values())), INFO, events, event_id=event_id, verbose="error")


@pytest.mark.parametrize("form", [dict, as_epochs])
def test_a_contrast_replaces_its_conditions_and_draws_the_larger_down_evenly(people, form):
    inner = SpectralConnectivity(["wpli", "dpli"], **SIGNALS).fit([people[0]["a"]])
    step = ByCondition(inner, contrasts=[("a", "b")]).set_output(transform="pandas")
    table, names = step.fit_transform(list(map(form, people))), inner.get_feature_names_out()
    assert list(table) == [f"{name}@{term}" for term in ("c", "a-b") for name in names]
    difference = inner.transform([p["a"] for p in people]) - inner.transform([p["b"][[1, 4, 7, 10]] for p in people])
    assert_allclose(table, np.hstack([inner.transform([p["c"] for p in people]), difference]), atol=1e-12)
    assert step.describe_features().groupby("condition")["is_contrast"].all().to_dict() == {"a-b": True, "c": False}


def test_a_drift_over_the_session_is_no_difference_between_conditions():
    trials = np.linspace(1, 2, 75)[:, None, None] * np.sin(2 * np.pi * 10 * np.arange(64) / 64) * np.ones((3, 1))
    rare, frequent = trials[2::5], np.delete(trials, np.s_[2::5], axis=0)
    step = ByCondition(EvokedWaveform(**SIGNALS), contrasts="rare,frequent")
    # The first 15 of the frequent trials would be 0.38 weaker than the rare ones.
    assert np.abs(step.fit_transform([{"rare": rare, "frequent": frequent}])).max() < 0.03


def test_relative_contrast_draws_evenly_too():
    trials = np.linspace(1, 2, 75)[:, None, None] * np.sin(2 * np.pi * 10 * np.arange(64) / 64) * np.ones((3, 1))
    power = BandPower(relative=False, log=False, **SIGNALS)
    table = relative_contrast(power, [trials[2::5]], [np.delete(trials, np.s_[2::5], axis=0)])
    assert table["contrast"].abs().max() < 0.03


@pytest.mark.parametrize("is_cut", [False, True])
def test_a_longer_recording_or_sliding_windows_leave_no_bias(rng, is_cut):
    def recording(seconds):
        raw = mne.io.RawArray(rng.normal(size=(3, 64 * seconds)), INFO, verbose="error")
        return mne.make_fixed_length_epochs(raw, 1, overlap=0.75, preload=True, verbose="error") if is_cut else raw

    people = [{"short": recording(8), "long": recording(48)} for _ in range(12)]
    coherence = SpectralConnectivity("coh2", bands={"wide": (2, 30)})
    apart = ByCondition(coherence).fit_transform(people)
    assert apart[:, :3].mean() - apart[:, 3:].mean() > 0.04
    assert abs(ByCondition(coherence, contrasts=("short", "long")).fit_transform(people).mean()) < 0.01


@pytest.mark.parametrize(
    ("reader", "learner"),
    [(CrossSpectra(**SIGNALS), TangentSpace()), (WaveletCoherence(None, **SIGNALS), CoherenceFraction())],
)
def test_a_learnt_step_has_one_fit_for_all_conditions_inside_or_after(people, reader, learner):
    sides = [side for p in people for side in (p["a"], p["b"][[1, 4, 7, 10]])]
    by_hand = make_pipeline(reader, learner)
    rows = by_hand.fit_transform(sides, np.repeat(Y, 2))
    names = [f"{name}@a-b" for name in by_hand.get_feature_names_out()]
    inside, after = ByCondition(by_hand, "a", "a,b"), make_pipeline(ByCondition(reader, "a", "a,b"), learner)
    assert (inside.label_free, after[0].label_free) == (False, True)
    scores = []
    for model in (inside, after):
        assert_allclose(model.fit_transform(people, Y), rows[::2] - rows[1::2], atol=1e-9)
        assert list(model.get_feature_names_out()) == names
        scores.append(fcml.evaluate(make_pipeline(model, LogisticRegression()), people, Y, cv=2).predictions)
    assert_allclose(*(each.select_dtypes(float) for each in scores), atol=1e-9)


def test_events_go_by_name_tag_or_code(people):
    epochs, power = as_epochs(people[0], ["target/left", "target/right", "standard"]), BandPower(bands="alpha")
    expected = power.fit_transform([epochs["target"], epochs["standard"]]).ravel()
    assert_allclose(ByCondition(power, ["target", 3]).fit_transform(epochs)[0], expected)
    assert list(ByCondition(power, contrasts=["target,standard"]).fit(epochs).terms_) == ["target-standard"]


def test_whoever_lacks_a_condition_is_named_even_if_first(people):
    del people[0]["b"]
    with pytest.raises(ValueError, match="sample 0: it lacks the condition b. It has: a, c"):
        ByCondition(BandPower(**SIGNALS)).fit_transform(people)


@pytest.mark.parametrize(
    ("arguments", "change", "message"),
    [
        ({"contrasts": "a,a"}, dict, "two different conditions"),
        ({"contrasts": ["a,b,c"]}, dict, "two different conditions"),
        ({"conditions": ["a-b"], "contrasts": "a,b"}, dict, "two blocks"),
        ({}, lambda p: p["a"], "sample 0: it has no conditions"),
        ({"contrasts": "a,b"}, lambda p: p | {"a": p["a"][..., :64]}, "same length"),
        ({"contrasts": "a,b"}, lambda p: p | {"a": p["a"][0]}, "epochs in both"),
        ({}, lambda p: p | {"b": 0 * p["b"]}, "flat .* condition b"),
    ],
)
def test_bad_input_names_its_cause(people, arguments, change, message):
    with pytest.raises(ValueError, match=message):
        ByCondition(BandPower(**SIGNALS), **arguments).fit_transform(list(map(change, people)))


class Counting(BandPower):
    seen: ClassVar[list] = []

    def _row(self, sample):
        self.seen.append(sample)
        return super()._row(sample)


def test_evaluate_computes_once_and_audits_the_signals(people):
    for person in people[:2]:
        person["c"][:, 1] = person["c"][:, 0]
    result = fcml.evaluate(make_pipeline(ByCondition(Counting(**SIGNALS)), LogisticRegression()), people, Y, cv=2)
    assert len(Counting.seen) == 3 * len(people)
    assert any("O1~O2" in warning for warning in result.warnings)


def test_it_is_saved_without_pickle(people, tmp_path):
    steps = ByCondition(CrossSpectra(**SIGNALS), contrasts=[("a", "b")]), TangentSpace(), LogisticRegression()
    fcml.save_model(model := make_pipeline(*steps).fit(people, Y), tmp_path / "model.fcml")
    assert_allclose(fcml.load_model(tmp_path / "model.fcml").predict_proba(people), model.predict_proba(people))
