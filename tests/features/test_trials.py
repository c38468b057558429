import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from fcml.datasets import simulate_oddball
from fcml.features import (
    BandPower,
    EventRelatedConnectivity,
    EvokedWaveform,
    Scalogram,
    SpectralConnectivity,
    Spectrogram,
    TimeVaryingPAC,
    equalize_epochs,
    relative_contrast,
)
from fcml.signal import draw_trials
from tests import references

PAC_BANDS = [(2, 4), (4, 8), (8, 10), (10, 13), (13, 20), (20, 30), (30, 45)]
TRIALS = {"sfreq": 128, "tmin": -0.5, "bands": {"theta": (4, 8), "mu": (10, 12)}}


@pytest.fixture(scope="module")
def oddball():
    return simulate_oddball({"control": 6}, pac=1, pac_latency=0.6, coupling=1, coupling_latency=0.3, n_trials=40)


def described(cohort):
    return {"sfreq": cohort.sfreq, "ch_names": cohort.ch_names, "tmin": cohort.tmin}


@pytest.mark.parametrize(("sfreq", "n_times"), [(256, 256), (125, 125), (256, 257)])
def test_tvpac_follows_its_formula(rng, sfreq, n_times):
    trials = rng.normal(size=(7, 2, n_times))
    found = TimeVaryingPAC("b", sfreq=sfreq, ch_names=["a", "b"]).fit_transform([trials])[0]
    assert_allclose(found, references.tvpac(trials[:, 1], sfreq, PAC_BANDS, 0.02, 50), atol=1e-6)


def test_tvpac_finds_the_planted_coupling_and_no_other(oddball):
    step = TimeVaryingPAC(["Pz", "Fp1"], **described(oddball))
    table = relative_contrast(step, oddball.X, oddball.nontargets)
    peak = table.loc[table["mean"].idxmax()]
    assert (peak["channel"], peak["band_pair"]) == ("Pz", "theta~gamma")
    assert peak["time"] == pytest.approx(0.6, abs=0.06)
    assert peak["contrast"] > 2
    elsewhere = (
        (table["channel"] == "Fp1") | ((table["time"] - 0.6).abs() > 0.3) | ~table["band_pair"].str.endswith("gamma")
    )
    assert table["mean"][elsewhere].max() < peak["mean"] / 2


def test_a_contrast_equalises_trial_counts(rng):
    few, many = list(rng.normal(size=(6, 15, 1, 128))), list(rng.normal(size=(6, 60, 1, 128)))
    step = TimeVaryingPAC(sfreq=128)
    with pytest.warns(UserWarning, match="from 15 to 60 trials"):
        step.fit_transform(few + many)
    assert step.fit_transform(few).mean() > 1.7 * step.fit_transform(many).mean()
    assert abs(relative_contrast(step, few, many)["contrast"].median()) < 0.1


def test_equalize_cuts_stretches_and_refuses_what_it_cannot_do(rng):
    assert [x.shape for x in equalize_epochs([np.ones((2, 300)), np.ones((2, 200))])] == [(2, 200)] * 2
    with pytest.raises(ValueError, match="sample 1 has 3 epochs, fewer than 4"):
        equalize_epochs([np.ones((5, 2, 9)), np.ones((3, 2, 9))], 4)


def test_baselines_follow_their_formulas(rng):
    trials, options = rng.normal(size=(4, 1, 200)), {"sfreq": 200, "bands": {"alpha": (8, 11)}}
    centred = trials - trials.mean(axis=-1, keepdims=True)
    assert_allclose(
        EvokedWaveform(**options).fit_transform([trials])[0], references.band_pass(trials.mean(0)[0], (8, 11), 200)
    )
    power = np.abs(references.morlet_coefficients(centred, 200, [8, 9, 10], 3)) ** 2 / 200
    assert_allclose(Scalogram(**options).fit_transform([trials])[0], power.mean(0)[0, :, ::4].ravel())
    stft = signal.ShortTimeFFT(signal.windows.hann(51), 4, 200, mfft=200, fft_mode="onesided2X", scale_to="psd")
    assert_allclose(
        Spectrogram(**options).fit_transform([trials])[0],
        stft.spectrogram(centred[:, 0], p0=0, p1=50).mean(0)[8:11].ravel(),
    )


@pytest.mark.parametrize("kind", [EvokedWaveform, Spectrogram, Scalogram])
def test_baselines_find_a_burst_at_any_rate(kind):
    def burst(sfreq):
        times = np.arange(sfreq) / sfreq - 0.25
        wave = np.cos(2 * np.pi * 16 * (times - 0.3)) * np.exp(-(((times - 0.3) / 0.1) ** 2))
        return mne.EpochsArray(np.tile(wave, (2, 1, 1)), mne.create_info(["Pz"], sfreq, "eeg"), tmin=-0.25)

    step = kind().fit([burst(200)])
    slow, fast = step.transform([burst(200), burst(500)])
    peak = step.describe_features().iloc[slow.argmax()]
    assert peak["time"] == pytest.approx(0.3, abs=0.02)
    assert peak.get("band") == "beta1" or abs(peak["frequency"] - 16) <= 1
    assert_allclose(slow, fast, atol=0.05 * slow.max())


def plain_courses(trials, name, chosen):
    courses = []
    for low, high in TRIALS["bands"].values():
        a, b = references.morlet_coefficients(trials[chosen], 128, np.arange(low, high), 3).swapaxes(0, 1)
        courses.append(
            references.measure(name, (a * b.conj()).mean(1), (np.abs(a) ** 2).mean(1), (np.abs(b) ** 2).mean(1))
        )
    return np.array(courses)


@pytest.mark.parametrize("name", references.MEASURES)
def test_event_related_follows_its_formula(rng, name):
    trials, times = rng.normal(size=(8, 2, 192)), np.arange(192) / 128 - 0.5
    step, courses = (EventRelatedConnectivity(name, **TRIALS).fit([trials]), plain_courses(trials, name, slice(None)))
    assert_allclose(step.time_courses([trials])[0, 0, :, 0], courses, atol=1e-9)
    rise = courses[:, (times >= 0.2) & (times < 0.36)].mean(1) - courses[:, (times >= 0) & (times < 0.1)].mean(1)
    assert_allclose(step.transform([trials])[0], rise, atol=1e-9)


@pytest.mark.parametrize("name", ["wpli", "pli", "coh2"])
def test_draws_leave_out_ones_unless_none_is_left(rng, name):
    trials = rng.normal(size=(8, 2, 192))
    step = EventRelatedConnectivity(name, n_draws=12, draw_size=3, **TRIALS).fit([trials])
    draws = draw_trials(8, 12, 3, step.seed_)
    assert (draws.sum(axis=1) == 3).all()
    assert len(np.unique(draws, axis=0)) > 8
    each = np.ma.masked_greater([plain_courses(trials, name, draw == 1) for draw in draws], 1 - 1e-12)
    assert_allclose(step.time_courses([trials])[0, 0, :, 0], each.mean(axis=0).filled(1), atol=1e-9)


@pytest.mark.parametrize(("n_trials", "draw_size"), [(2, 2), (20, 15), (43, 3), (43, 15), (43, 43)])
def test_wpli_over_draws_of_any_size_is_the_mean_of_each_draw_alone(rng, n_trials, draw_size):
    trials = rng.normal(size=(n_trials, 3, 192))
    step = EventRelatedConnectivity(n_draws=4, draw_size=draw_size, sfreq=128, tmin=-0.5).fit([trials])
    drawn = [trials[draw == 1] for draw in draw_trials(n_trials, 4, draw_size, step.seed_)]
    alone = EventRelatedConnectivity(sfreq=128, tmin=-0.5).fit(drawn).time_courses(drawn)
    expected = np.ma.masked_greater(alone, 1 - 1e-12).mean(axis=0).filled(1)
    assert_allclose(step.time_courses([trials])[0], expected, atol=1e-9)


def test_event_related_finds_the_planted_rise_and_no_other(oddball):
    windows = {"early": (-0.1, 0.0), "planted": (0.25, 0.35), "late": (0.52, 0.62)}
    step = EventRelatedConnectivity(windows=windows, baseline=(-0.12, 0), **described(oddball))
    rise = step.set_output(transform="pandas").fit_transform(oddball.X).mean()
    assert rise.idxmax() == "wpli:theta:F7~P7:planted"
    assert rise.filter(regex="beta|early|late|F8~P8").max() < rise.max() / 2
    assert step.transform(oddball.nontargets).mean()["wpli:theta:F7~P7:planted"] < rise.max() / 2


def test_event_related_warns_of_edges_and_names_bad_settings(rng):
    trials = rng.normal(size=(10, 2, 128))
    with pytest.warns(UserWarning, match="edge.*p300, baseline"):
        EventRelatedConnectivity(sfreq=128).fit([trials])
    with pytest.raises(ValueError, match="p300 runs from 0.2 to 0.36 s, but the trials run from -0.9"):
        EventRelatedConnectivity(sfreq=128, tmin=-0.9).fit([trials])
    with pytest.raises(ValueError, match="10 trials, fewer than draw_size=15"):
        EventRelatedConnectivity(n_draws=5, **TRIALS).fit_transform([rng.normal(size=(10, 2, 192))])
    with pytest.raises(ValueError, match=r"single trial.*\[X\]"):
        TimeVaryingPAC(sfreq=128).fit_transform(trials)


@pytest.mark.parametrize("drift", [lambda t: 8 * t, lambda t: 8 * np.exp(-3 * t), lambda t: 5 * np.tanh(8 * t - 4)])
def test_joins_of_drifting_trials_are_told_of_or_avoided(drift, rng):
    noise = rng.normal(size=(40, 1, 128))
    drifting, step = noise + drift(np.arange(128) / 128), TimeVaryingPAC(sfreq=128)

    def delta_at_edges(trials):
        return step.fit_transform([trials]).reshape(21, -1)[:6, [0, -1]].mean()

    # The mean of n random unit vectors is this long.
    chance = np.sqrt(np.pi / (4 * len(noise)))
    assert delta_at_edges(noise) == pytest.approx(chance, abs=0.07)
    with pytest.warns(UserWarning, match="join_trials=False"):
        assert delta_at_edges(drifting) > 4 * chance
    step.set_params(join_trials=False)
    assert delta_at_edges(drifting) == pytest.approx(chance, abs=0.07)


def test_trials_filtered_apart_keep_the_planted_coupling(oddball):
    step = TimeVaryingPAC("Pz", join_trials=False, **described(oddball))
    values = step.fit_transform(oddball.X[:2]).mean(axis=0)
    peak = step.describe_features().iloc[values.argmax()]
    assert (peak["band_pair"], peak["time"]) == ("theta~gamma", pytest.approx(0.6, abs=0.06))


@pytest.mark.parametrize(
    "step",
    [
        EventRelatedConnectivity(tmin=-0.5),
        EvokedWaveform(),
        BandPower(),
        SpectralConnectivity(["ppc", "imcoh"], bands="beta"),
    ],
)
def test_no_ratio_is_taken_to_a_value_that_can_cross_zero(step, rng):
    first, second = rng.normal(size=(2, 2, 30, 2, 192))
    with pytest.warns(UserWarning, match="can cross 0"):
        table = relative_contrast(step.set_params(sfreq=128), first, second)
    assert table["contrast"].isna().all()
    assert_allclose(table["difference"], step.fit_transform(first).mean(0) - step.transform(second).mean(0))


def test_plain_power_has_a_ratio(rng):
    X = rng.normal(size=(2, 5, 2, 128))
    assert_allclose(relative_contrast(BandPower(relative=False, log=False, sfreq=128), 2 * X, X)["contrast"], 3)


def test_a_logarithm_has_no_contrast_even_where_it_is_positive(rng):
    loud = 1000 * rng.normal(size=(2, 4, 2, 128))
    with pytest.warns(UserWarning, match="contrast is NaN"):
        table = relative_contrast(BandPower(log=True, relative=False, sfreq=128), 2 * loud, loud)
    assert (table["reference"] > 0).all()
    assert table["contrast"].isna().all()
