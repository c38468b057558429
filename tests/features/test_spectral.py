from itertools import combinations

import mne
import numpy as np
import pytest
from hypothesis import given, strategies as st
from mne_connectivity import spectral_connectivity_epochs
from numpy.testing import assert_allclose

from fcml.features import SpectralConnectivity, to_matrices
from fcml.signal import _blocks, _connectivity, _wavelets
from tests import references
from tests.references import MEASURES

BANDS = {"theta": (4, 8), "alpha": (8, 13), "wide": (6, 30)}
SHARED = ["coh", "imcoh", "wpli", "plv", "ciplv", "ppc", "pli", "wpli2_debiased"]
LAG_MEASURES = ["imcoh", "imcoh_abs", "wpli", "ciplv", "pli", "wpli2_debiased"]
MODES = ["fourier", "multitaper", "morlet"]


def row(sample, measures=MEASURES, **options):
    options = {"sfreq": 128, "bands": BANDS} | options
    return (
        SpectralConnectivity(measures, **options)
        .fit_transform([sample])[0]
        .reshape(len(measures), len(options["bands"]), -1)
    )


def by_band(values, freqs):
    return [values[(freqs >= low) & (freqs < high)].mean() for low, high in BANDS.values()]


def mixed(rng, shape):
    noise = rng.normal(size=shape)
    return noise + np.roll(noise, (1, 2), axis=(-2, -1)) + 3


@pytest.mark.parametrize(("mode", "bandwidth"), [("fourier", None), ("multitaper", None), ("multitaper", 3.0)])
@pytest.mark.parametrize(("sfreq", "n_times"), [(128, 128), (95, 95), (250, 250), (128, 1024)])
def test_agrees_with_mne_connectivity(rng, mode, bandwidth, sfreq, n_times):
    epochs = mixed(rng, (12, 4, n_times))
    low, high = np.transpose(list(BANDS.values()))
    theirs = spectral_connectivity_epochs(
        epochs,
        method=SHARED,
        mode=mode,
        sfreq=sfreq,
        fmin=low,
        fmax=high - 1e-3,
        faverage=True,
        mt_bandwidth=bandwidth,
        verbose="error",
    )
    a, b = np.triu_indices(4, 1)
    expected = [each.get_data("dense")[b, a].T * (-1 if each.method == "imcoh" else 1) for each in theirs]
    assert_allclose(row(epochs, SHARED, sfreq=sfreq, mode=mode, bandwidth=bandwidth), expected, rtol=0, atol=1e-9)


def test_every_measure_follows_its_formula(rng):
    epochs = mixed(rng, (9, 2, 128))
    z = references.hann_spectra(epochs)[..., 1:64]
    expected = [by_band(references.of_coefficients(name, z[:, 0], z[:, 1]), np.arange(1, 64)) for name in MEASURES]
    assert_allclose(row(epochs)[..., 0], expected, atol=1e-10)


@pytest.mark.parametrize("across", ["epochs", "time"])
def test_morlet_agrees_with_mnes_transform(rng, across):
    epochs, freqs = mixed(rng, (3, 2, 400)), np.arange(4.0, 30)
    z = mne.time_frequency.tfr_array_morlet(epochs, 128, freqs, n_cycles=7, zero_mean=True).transpose(1, 0, 3, 2)
    pools = zip(*z, strict=True) if across == "time" else [z.reshape(2, -1, len(freqs))]
    expected = [[by_band(references.of_coefficients(name, *pool), freqs) for name in MEASURES] for pool in pools]
    assert_allclose(row(epochs, mode="morlet", across=across)[..., 0], np.mean(expected, axis=0), atol=1e-9)


def test_a_wavelet_whose_tails_overhang_is_zero_padded(rng):
    epochs, freqs = mixed(rng, (1, 2, 224)), np.arange(4.0, 30)
    z = references.morlet_coefficients(epochs, 128, freqs, 7)[0]
    assert_allclose(
        row(epochs, ["plv"], mode="morlet").ravel(), by_band(references.of_coefficients("plv", z[0].T, z[1].T), freqs)
    )


@pytest.mark.filterwarnings("ignore:Across time")
def test_across_time_without_a_window_takes_bins_as_observations(rng):
    epochs = mixed(rng, (5, 2, 128))
    z = references.hann_spectra(epochs).T
    expected = [
        [references.of_coefficients(m, z[low:high, 0], z[low:high, 1]).mean() for low, high in BANDS.values()]
        for m in MEASURES
    ]
    assert_allclose(row(epochs, across="time")[..., 0], expected, atol=1e-10)


def test_windows_are_pooled_or_finished_in_each_epoch(rng):
    epochs = mixed(rng, (3, 3, 256))
    cut = np.array([[epoch[:, start : start + 64] for start in range(0, 193, 48)] for epoch in epochs])
    assert_allclose(row(epochs, window=0.5, overlap=0.25), row(cut.reshape(-1, 3, 64)), atol=1e-12)
    assert_allclose(
        row(epochs, window=0.5, overlap=0.25, across="time"), np.mean([row(each) for each in cut], axis=0), atol=1e-12
    )


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("across", ["epochs", "time"])
def test_block_size_changes_nothing(rng, monkeypatch, mode, across):
    epochs = mixed(rng, (70, 3, 256)) if mode != "morlet" else mixed(rng, (3, 3, 2000))
    whole = row(epochs, mode=mode, across=across)
    for module, name in (
        (_blocks, "BLOCK_VALUES"),
        (_connectivity, "_SUMS_BUDGET"),
        (_wavelets, "_LONGEST_MORLET_PIECE"),
    ):
        monkeypatch.setattr(module, name, 300)
    assert_allclose(row(epochs, mode=mode, across=across), whole, atol=1e-10)


def test_imcoh_is_positive_when_the_first_channel_leads(rng):
    leader = rng.normal(size=(30, 1, 130))
    assert row(np.concatenate([leader[..., 2:], leader[..., :-2]], axis=1), ["imcoh"])[0, 1, 0] > 0.7


def test_one_epoch_is_cut_into_windows(rng):
    epoch = rng.normal(size=(1, 2, 256))
    windows = np.array([epoch[0, :, start : start + 128] for start in (0, 64, 128)])
    assert_allclose(row(epoch), row(windows))
    assert_allclose(row(epoch[0]), row(windows))
    assert_allclose(
        SpectralConnectivity(MEASURES, sfreq=128, bands=BANDS).fit_transform(epoch)[0], row(windows).ravel()
    )


def test_a_single_observation_offers_both_mends(rng):
    with pytest.raises(ValueError, match=r"\[X\].*window=0.5"):
        SpectralConnectivity(sfreq=128).fit_transform(rng.normal(size=(10, 2, 128)))


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_multiple_of_a_channel_has_no_lag(rng, mode, dtype):
    epochs = (rng.normal(size=(20, 1, 256)) * np.array([[1], [3]])).astype(dtype)
    assert not row(epochs, LAG_MEASURES, mode=mode).any()
    assert_allclose(row(epochs, ["coh2", "plv"], mode=mode), 1)


def test_flat_epochs_have_no_phase(rng):
    epochs = rng.normal(size=(10, 2, 128))
    constant, zero = epochs.copy(), epochs.copy()
    constant[:3, 0], zero[:3, 0] = 0.1, 0
    assert_allclose(row(constant), row(zero))


def test_debiased_measures_stay_below_zero(rng):
    assert (row(rng.normal(size=(20, 6, 128)), ["ppc", "wpli2_debiased"]).min(axis=(1, 2)) < 0).all()


def test_rates_share_one_grid(rng):
    amplitudes, phases = rng.random((2, 40, 2, 35, 1))

    def at(sfreq):
        angles = 2 * np.pi * (np.arange(1, 36)[:, None] * (np.arange(sfreq) + 0.5) / sfreq + phases)
        return mne.EpochsArray((amplitudes * np.cos(angles)).sum(axis=2), mne.create_info(["O1", "O2"], sfreq, "eeg"))

    slow, fast = SpectralConnectivity(["coh2", "wpli"]).fit_transform([at(128), at(500)])
    assert_allclose(slow, fast, atol=0.01)


def test_every_kind_of_sample(rng):
    epochs, info = (rng.normal(size=(4, 3, 256)), mne.create_info(["O1", "O2", "STI"], 128, ["eeg", "eeg", "stim"]))
    step, plain = SpectralConnectivity(), SpectralConnectivity(sfreq=128)
    assert_allclose(step.fit_transform([mne.EpochsArray(epochs, info)]), plain.fit_transform(epochs[None, :, :2]))
    assert_allclose(step.fit_transform(mne.EpochsArray(epochs, info)), plain.fit_transform(epochs[:, :2]))
    assert_allclose(step.fit_transform(mne.io.RawArray(epochs[0], info)), plain.fit_transform([epochs[0, :2]]))
    assert step.get_feature_names_out()[2] == "coh2:alpha:O1~O2"


def test_no_window_of_a_raw_crosses_a_break(rng):
    data = rng.normal(size=(2, 128 * 5))
    raw = mne.io.RawArray(data, mne.create_info(2, 128, "eeg"), first_samp=1000)
    raw.set_annotations(mne.Annotations([1, 2], [0, 2], ["boundary", "BAD_move"]))
    assert_allclose(row(raw), row(np.array([data[:, :128], data[:, 128:256], data[:, 512:]])))


def test_a_bad_channel_is_dropped_only_if_bad_in_everyone(rng):
    people = [
        mne.EpochsArray(rng.normal(size=(4, 3, 128)), mne.create_info(["O1", "O2", "Pz"], 128, "eeg")) for _ in range(2)
    ]
    people[0].info["bads"] = ["Pz"]
    with pytest.raises(ValueError, match="sample 0: channel Pz is marked bad"):
        SpectralConnectivity().fit_transform(people)
    people[1].info["bads"] = ["Pz"]
    assert SpectralConnectivity().fit_transform(people).shape == (2, 7)


@pytest.mark.parametrize(
    ("options", "shape", "message"),
    [
        ({"bands": {"thin": (8.2, 8.7)}}, (5, 2, 128), "no frequency bin.*window of 2 s"),
        ({"mode": "morlet"}, (2, 640), "need 7 s of signal, but there are 5 s.*from 2 Hz up.*at most 5"),
        ({"ch_names": ["O1", "O2"]}, (5, 256, 2), "256 channels, but ch_names has 2"),
        ({}, (5, 256, 19), "more channels than time points"),
        ({}, (2, 600, 700), "limit of 512"),
        ({"measures": "wplii"}, (5, 2, 128), "Did you mean 'wpli'"),
        ({"sfreq": None}, (5, 2, 128), "give sfreq"),
        ({"window": 3}, (5, 2, 128), "lasts 1 s"),
        ({"overlap": 1}, (5, 2, 128), "overlap is a fraction"),
        ({"bands": {"alpha": (13, 8)}}, (5, 2, 128), "low < high"),
        ({"mode": "multitaper", "bandwidth": 0.2}, (5, 2, 128), "bandwidth from 1 Hz"),
        ({}, (5, 1, 128), "at least 2 channels"),
    ],
)
def test_errors_name_the_cause(rng, options, shape, message):
    with pytest.raises(ValueError, match=message):
        SpectralConnectivity(**{"sfreq": 128} | options).fit_transform([rng.normal(size=shape)])


def test_too_many_columns_are_refused_at_fit():
    with pytest.raises(ValueError, match="Columns of output"):
        SpectralConnectivity(MEASURES, sfreq=512).fit([np.broadcast_to(0.0, (2, 400, 512))])


def test_pairs_groups_and_matrices(rng):
    epochs, names = mixed(rng, (9, 4, 128)), ["T3", "T4", "O1", "O2"]
    step = SpectralConnectivity(["imcoh", "coh2"], sfreq=128, ch_names=names, bands=BANDS).set_output(
        transform="pandas"
    )
    full = step.fit_transform([epochs]).iloc[0]
    assert list(full.index[:6]) == [f"imcoh:theta:{a}~{b}" for a, b in combinations(names, 2)]
    matrices = to_matrices(full)
    assert matrices["imcoh:alpha"].loc["O2", "T3"] == -full["imcoh:alpha:T3~O2"]
    assert matrices["coh2:alpha"].loc["O2", "T3"] == full["coh2:alpha:T3~O2"]
    listed = step.set_params(pairs=[("O2", "T7")]).fit_transform([epochs]).iloc[0]
    assert listed["imcoh:alpha:O2~T3"] == pytest.approx(-full["imcoh:alpha:T3~O2"])
    grouped = step.set_params(pairs={"across": ["T3~T4", "O1~O2"]}).fit_transform([epochs]).iloc[0]
    assert grouped["coh2:wide:across"] == pytest.approx(full[["coh2:wide:T3~T4", "coh2:wide:O1~O2"]].mean())


@given(
    seed=st.integers(0, 1000),
    n_epochs=st.integers(2, 12),
    n_times=st.integers(64, 200),
    mode=st.sampled_from(MODES[:2]),
)
def test_ranges_and_invariance_to_gain_and_order(seed, n_epochs, n_times, mode):
    rng = np.random.default_rng(seed)
    epochs = mixed(rng, (n_epochs, 3, n_times))
    values = dict(zip(MEASURES, row(epochs, mode=mode), strict=True))
    for name, value in values.items():
        assert value.max() <= 1 + 1e-9
        assert value.min() >= (-1 - 1e-9 if name in ("imcoh", "ppc", "wpli2_debiased") else 0)
    assert (values["imcoh_abs"] <= values["coh"] + 1e-12).all()
    assert_allclose(
        row(rng.permutation(epochs) * rng.lognormal(0, 3, (3, 1)), mode=mode), list(values.values()), atol=1e-6
    )


@pytest.mark.parametrize("n_times", [64, 66, 65])
def test_every_epoch_and_channel_of_a_long_sample_counts(rng, n_times):
    """53 epochs of 7 channels leave a short last tile, and a short last group in it."""
    epochs = mixed(rng, (53, 7, n_times))
    step = SpectralConnectivity("coh", sfreq=n_times, bands="alpha")
    z = np.fft.rfft((epochs - epochs.mean(axis=-1, keepdims=True)) * np.hanning(n_times))[..., 8:13]
    z /= np.linalg.norm(z, axis=0)
    plain = [np.abs((z[:, a] * z[:, b].conj()).sum(axis=0)).mean() for a, b in combinations(range(7), 2)]
    assert_allclose(step.fit_transform([epochs])[0], plain, rtol=0, atol=1e-12)
    epochs[-1, -1, -1] = np.nan
    with pytest.raises(ValueError, match="ch6 holds NaN"):
        step.transform([epochs])


@pytest.mark.parametrize("given", [{}, {"mode": "multitaper"}, {"window": 0.5}, {"mode": "morlet"}])
def test_epochs_and_their_array_give_the_same_rows_across_time(given, rng):
    epochs = mne.EpochsArray(rng.normal(size=(3, 2, 256)), mne.create_info(2, 128, "eeg"), verbose="error")
    step = SpectralConnectivity("plv", across="time", bands="beta", sfreq=128, **given)
    assert_allclose(step.fit_transform(epochs.get_data()), step.fit_transform(epochs))


@pytest.mark.parametrize(("mode", "shape"), [("morlet", (30, 2)), ("fourier", (30, 2)), ("fourier", (2,))])
def test_few_observations_across_time_are_told_of(mode, shape, rng):
    step = SpectralConnectivity("wpli", mode=mode, across="time", bands="theta", n_cycles=6, sfreq=128)
    with pytest.warns(UserWarning, match="independent observations in theta"):
        assert step.fit_transform([rng.normal(size=(*shape, 192))]).item() > 0.45
    assert step.fit_transform([rng.normal(size=(*shape, 5120))]).item() < 0.3
