"""Granger causality against analytic values and planted directions, on simulated signals."""

import mne
import numpy as np
import pytest
from scipy import signal

from fcml.features import GrangerCausality, GraphMeasures, to_matrices
from fcml.features._base import depends_on_length
from tests.granger_references import granger_by_yule_walker, net_geweke

BOTH = ["gc_net", "gc_net_tr"]
BANDS = {"theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}


def granger(sample, sfreq=128, **arguments):
    """Give (measure, band, pair)."""
    step = GrangerCausality(BOTH, sfreq=sfreq, **{"bands": BANDS} | arguments)
    return step.fit_transform([sample]).reshape(2, len(step.bands_), -1)


def driven_pair(sfreq=128, seconds=200):
    """Simulate a rhythm at 10 Hz that drives a second channel 24 ms later, and give the causality in each band."""
    radius, (drive, noise) = 0.9 ** (128 / sfreq), np.random.default_rng(0).normal(size=(2, sfreq * seconds))
    poles = [1, -2 * radius * np.cos(2 * np.pi * 10 / sfreq), radius**2]

    def gain(freqs):
        return np.abs(signal.freqz(1, poles, freqs, fs=sfreq)[1])

    a, weight = signal.lfilter([1], poles, drive), 3 / gain([10])
    truth = [np.log1p((weight * gain(np.linspace(*band, 200))) ** 2).mean() for band in BANDS.values()]
    return np.stack([a, weight * np.roll(a, round(0.024 * sfreq)) + noise]), truth


def as_epochs(stretch, n_times=256):
    return stretch.reshape(len(stretch), -1, n_times).swapaxes(0, 1)


def test_it_matches_the_analytic_value_of_a_pair_with_feedback_and_shared_noise():
    weights = np.array([[[0.9, 0.1], [0.3, 0.8]], [[-0.5, 0], [-0.2, -0.5]]])
    noise = np.array([[1, 0.4], [0.4, 0.7]])
    x = np.linalg.cholesky(noise) @ np.random.default_rng(0).normal(size=(600, 2, 306))
    for t in range(2, x.shape[-1]):
        x[..., t] += x[..., t - 1] @ weights[0].T + x[..., t - 2] @ weights[1].T
    truth = [net_geweke(weights, noise, 128, band) for band in BANDS.values()]
    np.testing.assert_allclose(granger(x[..., 50:])[0, :, 0], truth, atol=0.015)


def test_it_equals_the_plain_formula():
    epochs = as_epochs(driven_pair(seconds=20)[0])
    plain = [granger_by_yule_walker(epochs, 128, 26, band) for band in BANDS.values()]
    np.testing.assert_allclose(granger(epochs)[..., 0].T, plain, atol=1e-6)


@pytest.mark.parametrize("lowpass", [None, 40])
@pytest.mark.parametrize("sfreq", [128, 500, 1000])
def test_neither_the_rate_nor_a_low_pass_changes_it(sfreq, lowpass):
    pair, truth = driven_pair(sfreq)
    if lowpass:
        pair = signal.sosfiltfilt(signal.butter(8, lowpass, fs=sfreq, output="sos"), pair)
    net, corrected = granger(pair, sfreq)[..., 0]
    np.testing.assert_allclose(net, truth, rtol=0.1, atol=0.03)
    assert (corrected > 0.2).all()


def test_frequencies_that_a_filter_removed_count_as_zero():
    pair = mne.filter.filter_data(driven_pair()[0], 128, None, 20, verbose="error")
    alpha, gamma = granger(pair, bands=["alpha", "gamma"])[0, :, 0]
    assert alpha > 1.5
    assert gamma == 0


def test_time_reversal_finds_no_direction_in_mixtures_of_one_source():
    source = driven_pair()[0][0]
    net, corrected = granger(source + [[0.3], [3]] * np.random.default_rng(1).normal(size=(2, len(source))))
    assert net.min() > 0.4
    assert np.abs(corrected).max() < 0.1


def test_copies_of_one_signal_have_no_direction():
    pair = driven_pair(seconds=20)[0]
    for copies in (pair[[0, 0]], pair[[0, 0]] * [[1], [-3.3]], pair - pair.mean(axis=0)):
        np.testing.assert_allclose(granger(copies), 0, atol=1e-4)


def test_three_channels_keep_their_direction_under_an_average_reference():
    a, b, c = np.random.default_rng(0).normal(size=(3, 12800))
    three = np.stack([a, np.roll(a, 3) + b, c])
    values = granger(three - three.mean(axis=0))
    assert np.isfinite(values).all()
    assert (values[1, :, 0] > 0.1).all()


def test_units_offsets_drifts_and_other_channels_change_nothing():
    pair = driven_pair(seconds=20)[0]
    expected, slow = granger(pair), signal.sosfiltfilt(signal.butter(8, 15, fs=128, output="sos"), pair[:1])
    for changed in (pair * 1e-200, pair * [[1e200], [1e-6]], pair + 1e4 + np.arange(2560), np.r_[pair, slow]):
        np.testing.assert_allclose(granger(changed)[..., :1], expected, atol=1e-6)


def test_a_reversed_pair_has_the_opposite_sign_in_rows_and_matrices():
    pair, named = driven_pair(seconds=20)[0], {"ch_names": ["Fz", "Pz"]}
    values = granger(pair, pairs=["Fz~Pz", "Pz~Fz"], **named)
    np.testing.assert_allclose(values[..., 0], -values[..., 1], atol=1e-9)
    row = GrangerCausality(sfreq=128, **named).set_output(transform="pandas").fit_transform([pair]).iloc[0]
    matrix = to_matrices(row)["gc_net_tr:alpha"]
    assert matrix.loc["Fz", "Pz"] == -matrix.loc["Pz", "Fz"] > 1


def test_stretches_of_unequal_length_are_pooled_and_what_is_bad_is_not_read():
    pair, truth = driven_pair()
    pair[:, 400:500] = 1e6
    raw = mne.io.RawArray(pair, mne.create_info(["Fz", "Pz"], 128, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([3, 4.1, 50, 53], [1, 1, 1, 1], "bad"))
    np.testing.assert_allclose(granger(raw)[0, :, 0], truth, rtol=0.1)


def test_runs_of_a_steady_signal_agree_with_the_whole():
    epochs = as_epochs(driven_pair()[0])
    np.testing.assert_allclose(granger(epochs, segment_size=10), granger(epochs), rtol=0.05)


def test_a_run_with_a_flat_channel_is_skipped():
    epochs = as_epochs(driven_pair(seconds=20)[0])
    epochs[5:, 1] = 0.1
    np.testing.assert_allclose(granger(epochs, segment_size=5), granger(epochs[:5]))


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (GrangerCausality("gc", sfreq=128), "gc_net"),
        (GrangerCausality(max_lag=0, sfreq=128), "max_lag"),
        (GrangerCausality(max_lag=20, sfreq=128), "max_lag=20 is in seconds"),
        (GrangerCausality(max_lag=9, sfreq=128), "Lags of the model"),
        (GrangerCausality(pairs="global", sfreq=128), "has a direction"),
        (GraphMeasures(GrangerCausality(sfreq=128)), "signed or directed"),
    ],
)
def test_what_makes_no_sense_is_refused(step, message):
    with pytest.raises(ValueError, match=message):
        step.fit_transform([np.random.default_rng(0).normal(size=(3, 2560))])


def test_a_pair_ends_where_its_narrower_channel_does():
    pair = driven_pair(seconds=40)[0]
    pair[1] = mne.filter.filter_data(pair[1], 128, None, 20, verbose="error")
    assert not granger(pair, bands="gamma").any()


@pytest.mark.parametrize("size", [None, 5])
def test_the_audit_counts_it_as_biased_by_length_except_in_segments(size):
    step = GrangerCausality(sfreq=128, segment_size=size).fit([driven_pair(seconds=10)[0]])
    assert depends_on_length(step) == (size is None)
