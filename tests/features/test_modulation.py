"""Phase-amplitude coupling at rest, against tensorpac and on simulated signals."""

import warnings

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fcml.features import PhaseAmplitudeCoupling
from fcml.features._base import depends_on_length
from fcml.features._modulation import modulation_index
from fcml.features._samples import BiasWarning
from fcml.signal import windows_of

SFREQ = 95


def pink(rng, n_channels, seconds, exponent=1):
    spectrum = np.fft.rfft(rng.normal(size=(n_channels, 2 * seconds * SFREQ)))
    noise = np.fft.irfft(spectrum / np.arange(1, spectrum.shape[1] + 1) ** (exponent / 2))[:, : seconds * SFREQ]
    return noise / noise.std()


def coupled(rng, seconds, wander=0.1):
    """One channel whose 37 Hz follows the phase of 6 Hz."""
    times = np.arange(seconds * SFREQ) / SFREQ
    slow = np.cos(2 * np.pi * 6 * times + wander * rng.normal(size=len(times)).cumsum())
    return pink(rng, 1, seconds) + slow + 0.4 * (1 + 0.8 * slow) * np.cos(2 * np.pi * 37 * times)


def cut(stretch, seconds=1, overlap=0.0):
    return windows_of(stretch[None], round(seconds * SFREQ), overlap)[0]


def values(sample, *arguments, **keywords):
    names = [f"c{index}" for index in range(sample.shape[-2])]
    step = PhaseAmplitudeCoupling(*arguments, sfreq=SFREQ, ch_names=names, **keywords)
    return step.fit_transform([sample]).reshape(-1, len(names))


@pytest.mark.parametrize("reach", [np.pi, 1.0], ids=["all bins", "empty bins"])
def test_the_index_is_tensorpacs(rng, reach):
    with warnings.catch_warnings(action="ignore"):
        peer = pytest.importorskip("tensorpac.methods")
    phase = rng.uniform(-reach, reach, 900)
    amplitude = rng.random(900) + 1 + np.cos(phase)
    expected = peer.modulation_index(phase[None, None], amplitude[None, None]).item()
    assert modulation_index(phase, amplitude, np.array([400, 500]), 0, 0) == pytest.approx(expected, abs=1e-12)


def test_z_is_that_among_rolled_amplitudes(rng):
    phase, amplitude, pieces = np.angle(np.exp(0.1j * np.arange(300))), rng.random(300), np.array([140, 160])
    shifts = (np.random.default_rng(3).random((2, 20)) * pieces[:, None]).astype(int)
    rolled = [np.r_[np.roll(amplitude[:140], -a), np.roll(amplitude[140:], -b)] for a, b in shifts.T]
    true, *others = (modulation_index(phase, each, pieces, 0, 0) for each in (amplitude, *rolled))
    expected = (true - np.mean(others)) / np.std(others, ddof=1)
    assert modulation_index(phase, amplitude, pieces, 20, 3) == pytest.approx(expected)
    assert modulation_index(phase, np.ones(300), pieces, 20, 3) == 0


@pytest.mark.parametrize(
    ("seconds", "length", "overlap", "n_channels"),
    [(1, 1, 0, 100), (40, None, 0, 40), (120, 1, 0, 40), (20, 1, 0.5, 40)],
)
def test_z_is_centred_without_coupling(rng, seconds, length, overlap, n_channels):
    noise = pink(rng, n_channels, seconds, exponent=2)
    z = values(cut(noise, length, overlap) if length else noise, 40)
    assert abs(z.mean()) < 0.25
    assert 0.7 < z.std() < 1.35


@pytest.mark.parametrize("wander", [0, 0.1], ids=["steady", "wandering"])
@pytest.mark.parametrize("prepare", [np.asarray, cut])
def test_planted_coupling_is_found_in_its_column(rng, wander, prepare):
    sample = prepare(np.concatenate([pink(rng, 1, 30), coupled(rng, 30, wander)]))
    step = PhaseAmplitudeCoupling(sfreq=SFREQ, ch_names=["Cz", "Pz"]).set_output(transform="pandas")
    row = step.fit_transform([sample]).iloc[0]
    assert row.idxmax() == "mi:theta~gamma:Pz"
    assert row.max() > 10 > 5 > row.filter(like="Cz").max()


def test_the_index_grows_as_the_signal_shortens_except_in_segments(rng):
    noise = cut(pink(rng, 20, 40))
    assert values(noise[:5], 0).mean() > 4 * values(noise, 0).mean()
    assert values(noise[:5], 0).mean() == pytest.approx(values(noise, 0, segment_size=5).mean(), rel=0.2)


@pytest.mark.parametrize("overlap", [0.25, 0.5, 0.9])
def test_overlapping_epochs_give_the_value_of_their_stretch(rng, overlap):
    stretch = pink(rng, 2, 10)
    epochs = cut(stretch, 2, overlap)
    stretch = stretch[:, : 190 + (len(epochs) - 1) * round(190 * (1 - overlap))]
    assert_allclose(values(epochs - epochs.mean(axis=-1, keepdims=True)), values(stretch), atol=1e-8)


def test_a_value_depends_only_on_its_channel_its_bands_and_the_seed(rng):
    epochs = cut(pink(rng, 3, 10), 1, 0.5).copy()
    epochs[4, 0] = 0
    z = values(epochs)
    assert_array_equal(values(epochs[:, 2:], phase_bands="theta", amplitude_bands="gamma")[0], z[3, 2:])
    assert (values(epochs, random_state=1) != z).all()


def test_flat_epochs_are_left_out(rng):
    epochs = cut(pink(rng, 1, 10))
    assert_array_equal(values(np.concatenate([np.ones((3, 1, SFREQ)), epochs])), values(epochs))


def test_a_narrow_amplitude_band_warns(rng):
    with pytest.warns(BiasWarning, match=r"too narrow .* theta~fast \(it is 4 Hz wide, and needs 12\)"):
        values(pink(rng, 1, 4), amplitude_bands={"fast": (36, 40), "beta": (13, 30)})
    raw = mne.io.RawArray(pink(rng, 1, 10), mne.create_info(["Pz"], SFREQ, "eeg"), verbose="error")
    with pytest.warns(BiasWarning, match="theta~gamma .* under the low-pass at 38 Hz"):
        PhaseAmplitudeCoupling().fit(raw.filter(None, 38, verbose="error"))


def test_epochs_too_short_for_a_slow_phase(rng):
    noise, bands = pink(rng, 1, 10), {"slow": (1, 3)}
    with pytest.warns(BiasWarning, match="fewer than 3 cycles of slow.* at least 1.5 s"):
        values(cut(noise), phase_bands=bands)
    with pytest.raises(ValueError, match="less than one cycle of slow"):
        values(cut(noise, 0.4), phase_bands=bands)
    assert np.isfinite(values(cut(noise, 1, 0.5), phase_bands=bands)).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n_surrogates": 1}, "no spread"),
        ({"n_surrogates": -1}, "whole number"),
        ({"phase_bands": ["theta", "gamma"]}, "No pair of bands holds gamma"),
        ({"amplitude_bands": {"high": (30, 80)}}, "Nyquist.*features.amplitude_bands"),
        ({"phase_bands": {}}, "phase_bands must map"),
    ],
)
def test_bad_arguments_are_named(rng, arguments, message):
    with pytest.raises(ValueError, match=message):
        values(pink(rng, 1, 4), **arguments)


@pytest.mark.parametrize("size", [None, 10])
def test_the_audit_learns_that_z_of_coupling_grows_with_length_except_in_segments(rng, size):
    stretch = coupled(rng, 60)
    step = PhaseAmplitudeCoupling(sfreq=SFREQ, segment_size=size)
    short, long = step.fit_transform([stretch[:, : 10 * SFREQ], stretch])[:, -1]
    assert depends_on_length(step) == (long > 2 * short) == (size is None)


def test_a_stated_passband_narrows_the_amplitude_band(rng):
    with pytest.warns(BiasWarning, match="theta~gamma .* under the low-pass at 38 Hz"):
        values(pink(rng, 1, 4), passband=(0.5, 38))


def test_the_ends_of_epochs_fake_no_coupling(rng):
    # A strong slow rhythm that is cut at one phase bends the filters in the same way at every end.
    rhythm = 10 * np.cos(2 * np.pi * 5 * np.arange(SFREQ) / SFREQ + 1)
    epochs = rng.normal(size=(100, 6, SFREQ)) + rhythm
    assert values(epochs, 40, phase_bands="theta").mean() < 1
