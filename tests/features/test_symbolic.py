"""Weighted symbolic mutual information, against mne-connectivity and planted coupling."""

import sys

import mne
import numpy as np
import pandas as pd
import pytest
from mne_connectivity import wsmi
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import butter, resample, sosfiltfilt

import fcml
from fcml.features import SymbolicMutualInformation, to_matrices
from fcml.features._base import depends_on_length
from fcml.features._samples import BiasWarning

pytestmark = pytest.mark.filterwarnings("ignore:Anti-aliasing disabled")


@pytest.fixture(autouse=True)
def uncompiled_peer(monkeypatch):
    """Run the peer's loops as plain Python, since compiling them takes longer than all these tests."""
    module = sys.modules[wsmi.__module__]
    for name, item in list(vars(module).items()):
        if hasattr(item, "py_func"):
            monkeypatch.setattr(module, name, item.py_func)


def ours(sample, sfreq=128, **options):
    return SymbolicMutualInformation(sfreq=sfreq, **options).fit_transform([sample])[0]


def theirs(epochs, kernel=3, tau=4):
    dense = wsmi(epochs, kernel, tau, sfreq=128, anti_aliasing=False, average=True, verbose="error").get_data("dense")
    return dense.T[np.triu_indices(len(dense), 1)]


def delayed_rhythms(sfreq, seconds=60):
    """Sample one simulated signal of 1 to 30 Hz, and the same 20 ms later, at any rate."""
    rng = np.random.default_rng(0)
    freqs, phases = rng.uniform(1, 30, (60, 1, 1)), rng.uniform(0, 2 * np.pi, (60, 1, 1))
    times = np.arange(seconds * sfreq) / sfreq - np.array([[0], [0.02]])
    return np.sin(2 * np.pi * freqs * times + phases).sum(axis=0)


@pytest.mark.parametrize("kernel", [3, 4, 5])
@pytest.mark.parametrize("tied", [False, True])
def test_values_are_those_of_mne_connectivity(rng, kernel, tied):
    epochs = rng.normal(size=(3, 3, 150))
    epochs[:, 1] += np.roll(epochs[:, 0], 3, axis=-1)
    epochs[0, 2] = 1
    epochs = epochs.round() if tied else epochs
    assert_allclose(ours(epochs, kernel=kernel, lag=3 / 128, lowpass=False), theirs(epochs, kernel, 3), atol=1e-12)


def test_the_low_pass_is_a_butterworth_at_one_over_kernel_and_lag():
    stretch = delayed_rhythms(512, 20)
    smooth = sosfiltfilt(butter(6, 32 / 3, fs=512, output="sos"), stretch)
    assert_allclose(ours(stretch, 512), ours(smooth[:, ::4], 128, lowpass=False), rtol=0.02)
    assert not np.allclose(ours(stretch, 512), ours(stretch, 512, lowpass=False), rtol=0.1)


def test_every_rate_gives_one_name_and_value():
    # At 80 Hz the lag is two and a half samples.
    raws = [
        mne.io.RawArray(delayed_rhythms(sfreq), mne.create_info(["O1", "O2"], sfreq, "eeg"), verbose="error")
        for sfreq in (256, 80, 95, 250)
    ]
    table = SymbolicMutualInformation().set_output(transform="pandas").fit_transform(raws)
    assert list(table) == ["wsmi:31ms:O1~O2"]
    assert_allclose(table, table.iloc[0, 0], rtol=0.04)
    assert list(to_matrices(table.iloc[0])) == ["wsmi:31ms"]


def test_short_epochs_are_biased_alike_at_every_rate(rng):
    noise = rng.normal(size=(6, 20 * 64))
    means = [
        ours(resample(noise, 20 * sfreq, axis=1).reshape(6, 20, sfreq).swapaxes(0, 1), sfreq).mean()
        for sfreq in (80, 95, 128, 500)
    ]
    assert_allclose(means, means[0], rtol=0.02)


@pytest.mark.parametrize(("lag", "name"), [(0.031, "31ms"), (1 / 128, "8ms"), (0.0025, "2.5ms"), (0.0004, "0.4ms")])
def test_the_name_is_the_lag_asked_for(rng, lag, name):
    step = SymbolicMutualInformation(lag=lag, sfreq=5000).fit([rng.normal(size=(2, 500))])
    assert step.get_feature_names_out().tolist() == [f"wsmi:{name}:ch0~ch1"]


def test_a_rounded_lag_draws_a_warning(rng):
    epochs = rng.normal(size=(2, 2, 128))
    with pytest.warns(BiasWarning, match=r"2\.43 samples at 128 Hz, so 0\.0156 s is used"):
        assert_allclose(ours(epochs, lag=0.019, lowpass=False), theirs(epochs, tau=2), atol=1e-12)


def test_a_shared_source_counts_for_nothing_and_a_nonlinear_link_does(rng):
    source, other = rng.normal(size=(2, 8000))
    same, mirrored, delayed, apart = ours(
        np.array([source, 3 * source + 9, -source, np.roll(source, 4) ** 3, other]), lowpass=False
    )[:4]
    assert same == mirrored == 0
    assert delayed > 0.1 > 0.01 > abs(apart)


def test_stretches_count_by_their_length_and_scraps_are_left_out(rng):
    data = rng.normal(size=(2, 1280))
    raw = mne.io.RawArray(data, mne.create_info(2, 128, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([2, 3.0625], [1, 0.9375], "bad"))
    assert_allclose(ours(raw), (2 * ours(data[:, :256]) + 6 * ours(data[:, 512:])) / 8)


def test_the_length_of_an_epoch_biases_it_and_their_number_does_not(rng):
    noise = rng.normal(size=(12, 128 * 32))
    epochs = noise.reshape(12, 16, 256).swapaxes(0, 1)
    assert ours(epochs).mean() > 5 * ours(noise).mean()
    assert_allclose(ours(epochs[:3]).mean(), ours(epochs).mean(), rtol=0.15)
    assert_allclose(ours(noise, segment_size=2), ours(epochs))


@pytest.mark.parametrize(
    ("shape", "size", "biased"), [((3, 2, 128), None, False), ((2, 384), None, True), ((2, 384), 1, False)]
)
def test_the_audit_learns_that_only_whole_stretches_are_biased(rng, shape, size, biased):
    step = SymbolicMutualInformation(sfreq=128, segment_size=size).fit([rng.normal(size=shape)])
    assert depends_on_length(step) == biased


def test_a_flat_epoch_adds_nothing_and_a_flat_channel_is_refused(rng):
    epochs = rng.normal(size=(2, 2, 190))
    epochs[0, 1] = 0.1
    assert_allclose(ours(epochs, 95), ours(epochs[1:], 95) / 2)
    with pytest.raises(ValueError, match="ch1 is flat throughout"):
        ours(epochs[:1], 95)


def test_groups_average_their_pairs(rng):
    epochs = rng.normal(size=(2, 3, 128))
    assert_allclose(ours(epochs, pairs="global"), ours(epochs).mean())
    assert_array_equal(ours(epochs, pairs=[("ch0", "ch2")]), ours(epochs)[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": 1}, "kernel must be a whole number of at least 3"),
        ({"kernel": 2}, "always 0"),
        ({"kernel": 3.0}, "kernel must be a whole number"),
        ({"kernel": 10**9}, "over fcml's limit of 7"),
        ({"lag": 0}, "lag must be a number above 0"),
        ({"lag": 0.004}, "less than one sample at 128 Hz"),
        ({"lag": 0.5}, "too short for two"),
        ({"lag": 1e308, "lowpass": False}, "which is in seconds"),
        ({"lowpass": 30}, "lowpass must be True or False"),
    ],
)
def test_bad_arguments_are_refused_by_fit(rng, options, message):
    with pytest.raises(ValueError, match=message):
        SymbolicMutualInformation(sfreq=128, **options).fit([rng.normal(size=(2, 2, 128))])


def test_a_later_sample_that_is_too_short_is_named(rng):
    with pytest.raises(ValueError, match=r"sample 1: .* too short"):
        SymbolicMutualInformation(sfreq=128).fit_transform([rng.normal(size=(2, 2, n)) for n in (128, 9)])


def test_a_recipe_sets_its_arguments_and_a_saved_model_keeps_them(resting_table, tmp_path, fcml_says):
    keys = [word for key in ("kind=wsmi", "kernel=4", "lag=0.02") for word in ("--set", f"features.{key}")]
    fcml_says("train", resting_table, "--label", "group", *keys, "--cv", 2, "--out", tmp_path / "model")
    model = fcml.load_model(tmp_path / "model")
    assert "kernel = 4" in model.recipe
    assert "lag = 0.02" in model.recipe
    assert len(model.predict_cohort(resting_table)) == len(pd.read_csv(resting_table))
