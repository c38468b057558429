from functools import partial
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import fcml
from experiments.leakage import segments
from fcml import features
from fcml.features._segments import ShortSampleWarning

ABOUT = {"sfreq": 64, "ch_names": ["O1", "O2", "Pz"], "bands": {"alpha": (8, 13), "beta": (13, 20)}}
PLV = partial(features.SpectralConnectivity, ["plv", "coh2", "wpli"])
POOLING = {
    "fourier": PLV,
    "multitaper": partial(PLV, mode="multitaper"),
    "power": features.BandPower,
    "cross": features.CrossSpectra,
    "logm": features.LogCrossSpectra,
    "spectrum": features.PowerSpectrum,
    "markers": features.SpectralMarkers,
}
UNCUT = {"envelope": features.EnvelopeCorrelation, "wavelet": features.WaveletCoherence}
WITHIN = {"bins": partial(PLV, across="time"), "windows": partial(PLV, across="time", window=0.5)}
ALL = POOLING | UNCUT | WITHIN | {"morlet": partial(PLV, mode="morlet")}


def row(kind, sample, **given):
    return np.asarray(ALL[kind](**ABOUT, **given).fit_transform([sample])[0])


def mean_of(kind, runs):
    return np.mean([row(kind, run) for run in runs], axis=0)


def half_overlapping(stretch):
    return [stretch[:, start : start + 64] for start in range(0, stretch.shape[1] - 63, 32)]


@pytest.mark.parametrize("kind", ALL)
def test_runs_of_epochs_are_averaged_and_the_last_is_filled_up(kind, rng):
    epochs = rng.normal(size=(10, 3, 128))
    assert_allclose(row(kind, epochs, segment_size=4), mean_of(kind, [epochs[:4], epochs[4:8], epochs[6:]]), atol=1e-10)
    assert_allclose(row(kind, epochs, segment_size=10), row(kind, epochs), atol=1e-10)


@pytest.mark.parametrize("kind", POOLING)
@pytest.mark.parametrize("form", ["epochs", "stretch", "raw"])
def test_windows_are_counted_in_order(kind, form, rng):
    signal = rng.normal(size=(3, 448))
    if form == "epochs":
        sample = parts = np.stack(np.split(signal[:, :384], 3, axis=1))
    elif form == "stretch":
        sample, parts = signal, [signal]
    else:
        sample = mne.io.RawArray(signal, mne.create_info(ABOUT["ch_names"], 64, "eeg"), verbose="error")
        sample.set_annotations(mne.Annotations([2, 3.5], [1, 0], ["BAD_move", "boundary"]))
        parts = [signal[:, :128], signal[:, 224:]]
    windows = np.array([window for part in parts for window in half_overlapping(part)])
    runs = [*(windows[start : start + 4] for start in range(0, len(windows) - 4, 4)), windows[-4:]]
    assert_allclose(row(kind, sample, segment_size=4, window=1), mean_of(kind, runs), atol=1e-10)


@pytest.mark.parametrize("kind", UNCUT)
def test_an_uncut_stretch_is_counted_in_seconds(kind, rng):
    stretch = rng.normal(size=(3, 640))
    runs = [stretch[:, :256], stretch[:, 256:512], stretch[:, 384:]]
    assert_allclose(row(kind, stretch, segment_size=4), mean_of(kind, runs), atol=1e-10)


def test_morlet_runs_take_their_time_points_from_the_whole_stretch(rng):
    stretch = rng.normal(size=(3, 640))
    z = mne.time_frequency.tfr_array_morlet(stretch[None], 64, np.arange(8.0, 13), 7, zero_mean=True)[0]
    phasors = np.exp(1j * np.angle(z[0] * z[1].conj()))
    expected = np.mean([np.abs(phasors[:, start : start + 256].mean(axis=1)) for start in (0, 256, 384)])
    assert row("morlet", stretch, segment_size=4)[0] == pytest.approx(expected, abs=1e-9)


def test_time_courses_follow_the_runs(rng):
    epochs = rng.normal(size=(3, 3, 128))
    courses = row("wavelet", epochs, summary=None, segment_size=2)
    assert_allclose(courses, row("wavelet", epochs[[0, 1, 1, 2]], summary=None))


@pytest.mark.parametrize("kind", ALL)
def test_less_than_one_run_is_used_whole_and_warns(kind, rng):
    epochs = rng.normal(size=(3, 3, 128))
    with pytest.warns(ShortSampleWarning, match="has 3 "):
        assert_allclose(row(kind, epochs, segment_size=4), row(kind, epochs))


@pytest.mark.parametrize("kind", ["power", "cross", "logm", "spectrum", "markers"])
def test_a_flat_run_is_passed_over(kind, rng):
    epochs = rng.normal(size=(8, 3, 128))
    epochs[:4] = 1.0
    assert_allclose(row(kind, epochs, segment_size=4), row(kind, epochs[4:]), atol=1e-10)


@pytest.mark.parametrize("size", [0, 1, 2.5, True, "7"])
def test_a_bad_size_is_refused(size, rng):
    with pytest.raises(ValueError, match="segment_size must be"):
        row("fourier", rng.normal(size=(8, 3, 128)), segment_size=size)


def test_noise_of_30_against_45_epochs_is_at_chance_with_segments(rng):
    y = np.repeat([0, 1], 30)
    whole, in_runs = segments([rng.normal(size=(30 + 15 * label, 6, 128)) for label in y], y, cv=5)
    assert whole > 0.95
    assert 0.3 < in_runs < 0.7


def test_estimators_stored_before_segments_load_clone_and_transform():
    stored, X = Path(__file__).with_name("stored"), np.random.RandomState(0).normal(size=(2, 5, 2, 128))
    union, expected = fcml.load_model(stored / "resting.fcml"), np.loadtxt(stored / "resting.txt")
    assert "segment_size" not in vars(union.transformer_list[0][1])
    assert_allclose(union.transform(X), expected, atol=1e-12)
    assert_allclose(clone(union).fit_transform(X), expected, atol=1e-12)
