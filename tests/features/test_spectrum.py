import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import logm
from scipy.signal import butter, filtfilt, iirnotch, sosfiltfilt, welch

from fcml.features import CrossSpectra, LogCrossSpectra, PowerSpectrum, SpectralMarkers, to_matrices


def planted(rng, exponent, peak=None, sfreq=128, seconds=600, knee=0.5):
    """A simulated channel whose spectrum is 1 / f^exponent from `knee` up, with a bump at `peak`."""
    freqs = np.fft.rfftfreq(round(sfreq * seconds), 1 / sfreq)
    power = np.maximum(freqs, knee) ** -exponent * (1 if peak is None else 1 + 8 * np.exp(-((freqs - peak) ** 2)))
    return np.fft.irfft(np.sqrt(power) * np.exp(2j * np.pi * rng.random(len(freqs))))[None]


def markers_of(stretch, **given):
    step = SpectralMarkers(window=2, sfreq=128, **given)
    return dict(zip(step.fit([stretch]).markers_, step.transform([stretch])[0], strict=True))


def test_the_spectrum_is_welchs(rng):
    stretch = rng.normal(size=(2, 2560)).cumsum(axis=1)
    freqs, power = welch(stretch, 128, np.hanning(256), noverlap=128)
    logs = np.log10(power[:, (freqs >= 2) & (freqs < 20)])
    step = PowerSpectrum(window=2, sfreq=128, ch_names=["O1", "O2"])
    assert_allclose(step.fit_transform([stretch])[0], (logs.T - logs.mean(axis=1)).ravel(), atol=1e-9)
    assert step.get_feature_names_out()[[0, 30, -1]].tolist() == [
        f"spectrum:{at}" for at in ("2Hz:O1", "9.5Hz:O1", "19.5Hz:O2")
    ]


@pytest.mark.parametrize("sfreq", [95, 250, 173.61])
def test_other_rates_and_epoch_lengths_get_the_fitted_grid(sfreq, rng):
    step = PowerSpectrum(sfreq=128)
    expected = step.fit_transform([np.stack(np.split(planted(rng, 1, 9), 300, axis=1))])
    other = step.set_params(sfreq=sfreq).transform([planted(rng, 1, 9, sfreq)])
    assert other.shape == (1, 36)
    assert_allclose(other, expected, atol=0.12)


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (PowerSpectrum(20, 2), "below fmax"),
        (PowerSpectrum(0), "fmin must"),
        (PowerSpectrum(2, 70), "Nyquist"),
        (PowerSpectrum(2, 2.4), "needs 2 bins"),
        (SpectralMarkers("alpha"), "alpha_peak"),
        (SpectralMarkers([]), "at least one"),
        (SpectralMarkers(window=0.125), "no frequency bin"),
        (LogCrossSpectra(shrinkage=0), "singular"),
    ],
)
def test_bad_arguments_are_named(step, cause, rng):
    epochs = rng.normal(size=(5, 3, 256))
    with pytest.raises(ValueError, match=cause):
        step.set_params(sfreq=128).fit_transform([epochs - epochs.mean(axis=1, keepdims=True)])


def test_log_cross_spectra_are_scipys_logm(rng):
    X, about = rng.normal(size=(1, 20, 3, 128)), {"sfreq": 128, "ch_names": ["O1", "O2", "Pz"]}
    expected = logm(np.asarray(CrossSpectra(**about).fit_transform(X))[0, 2])
    row = LogCrossSpectra(**about).set_output(transform="pandas").fit_transform(X).iloc[0]
    matrices = to_matrices(row)
    found = (matrices["logm_real:alpha"] + 1j * matrices["logm_imag:alpha"]).to_numpy(copy=True) / np.sqrt(2)
    np.fill_diagonal(found, row.filter(like="logm_power:alpha"))
    assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize(("exponent", "peak"), [(0.5, 7.7), (1, 9.25), (2, 11.8)])
def test_planted_peaks_and_exponents_are_found(exponent, peak, rng):
    found = markers_of(planted(rng, exponent, peak))
    assert found["alpha_peak"] == pytest.approx(peak, abs=0.15)
    assert found["aperiodic_exponent"] == pytest.approx(exponent, abs=0.06)


def test_a_beta_peak_does_not_tilt_the_exponent(rng):
    assert markers_of(planted(rng, 1.5, 24))["aperiodic_exponent"] == pytest.approx(1.5, abs=0.06)


def test_without_a_peak_the_markers_are_those_of_welchs_spectrum(rng):
    stretch = planted(rng, 1.5)
    freqs, (power,) = welch(stretch, 128, np.hanning(256), noverlap=128)
    theta, alpha, slow, fast = ((freqs >= low) & (freqs < high) for low, high in [(4, 8), (8, 13), (1, 8), (8, 30)])
    found = markers_of(stretch)
    assert found["alpha_peak"] == pytest.approx(np.average(freqs[alpha], weights=power[alpha]))
    assert found["theta_alpha_ratio"] == pytest.approx(power[theta].sum() / power[alpha].sum())
    assert found["slow_fast_ratio"] == pytest.approx(power[slow].sum() / power[fast].sum())
    cumulative = power[slow | fast].cumsum()
    assert found["median_frequency"] == pytest.approx(
        np.interp(cumulative[-1] / 2, cumulative, freqs[slow | fast] + 0.25)
    )


def test_bands_move_the_markers_edges(rng):
    found = markers_of(planted(rng, 0), bands={"theta": (4, 6), "alpha": (6, 12)})
    assert found["theta_alpha_ratio"] == pytest.approx(1 / 3, abs=0.02)


def test_markers_read_a_band_in_any_case(rng):
    stretch = planted(rng, 1, peak=10, seconds=20)
    given = markers_of(stretch, bands={"Alpha": (7, 12)})
    assert given == markers_of(stretch, bands={"alpha": (7, 12)})
    assert given["theta_alpha_ratio"] != markers_of(stretch)["theta_alpha_ratio"]


def exponent_of(sample, **given):
    return SpectralMarkers("aperiodic_exponent", **{"window": 2, "sfreq": 128, **given}).fit_transform([sample]).item()


def shaped(stretch, log_gain):
    """Add a function of the frequency to the log power of a stretch at 128 Hz."""
    return np.fft.irfft(np.fft.rfft(stretch) * 10 ** (log_gain(np.fft.rfftfreq(stretch.shape[1], 1 / 128)) / 2))


@pytest.mark.parametrize(("centre", "height", "width"), [(19, 0.6, 3.5), (26, 0.5, 3), (6, 0.6, 1.2), (9, 0.7, 2.2)])
def test_a_broad_peak_does_not_tilt_the_exponent(centre, height, width, rng):
    stretch = shaped(planted(rng, 1.5, 10), lambda f: height * np.exp(-0.5 * ((f - centre) / width) ** 2))
    assert exponent_of(stretch) == pytest.approx(1.5, abs=0.08)


@pytest.mark.parametrize("knee", [0.5, 0.02], ids=["steady", "drifting"])
@pytest.mark.parametrize("exponent", [0, 0.5, 1.5, 2.5, 3.5])
def test_the_leakage_of_a_short_window_does_not_tilt_the_exponent(exponent, knee, rng):
    assert exponent_of(planted(rng, exponent, 10, knee=knee), window=1) == pytest.approx(exponent, abs=0.1)


@pytest.mark.parametrize("exponent", [0.5, 3.5])
@pytest.mark.parametrize(("centre", "width"), [(2, 0.6), (3, 1), (4.5, 1)])
def test_a_slow_peak_does_not_tilt_the_exponent(exponent, centre, width, rng):
    stretch = shaped(planted(rng, exponent, 10, knee=0.02), lambda f: 0.5 * np.exp(-0.5 * ((f - centre) / width) ** 2))
    assert exponent_of(stretch, window=1) == pytest.approx(exponent, abs=0.1)


def test_a_floor_of_noise_is_not_taken_for_a_slow_peak(rng):
    stretch = shaped(planted(rng, 2), lambda f: np.log10(1 + (f / 20) ** 2))
    assert exponent_of(stretch, window=1) == pytest.approx(2, abs=0.12)


@pytest.mark.parametrize("mains", [16.7, 50])
def test_a_notch_does_not_tilt_the_exponent(mains, rng):
    stretch = filtfilt(*iirnotch(mains, mains / 2, fs=128), planted(rng, 1.5, 10))
    assert exponent_of(stretch, bands={"beta": (13, 55)}) == pytest.approx(1.5, abs=0.06)


@pytest.mark.parametrize(("kind", "edge", "passband"), [("lowpass", 20, (0, 20)), ("highpass", 4, (4, 64))])
def test_the_exponent_is_fitted_inside_a_filter(kind, edge, passband, rng):
    stretch = sosfiltfilt(butter(4, edge, kind, fs=128, output="sos"), planted(rng, 1.5, 10))
    assert exponent_of(stretch, passband=passband) == pytest.approx(1.5, abs=0.1)
    with pytest.warns(UserWarning, match="its edge was guessed"):
        assert exponent_of(stretch) == pytest.approx(1.5, abs=0.15)
    with pytest.warns(UserWarning, match="cuts into the bands of median_frequency, slow_fast_ratio,"):
        markers_of(stretch, passband=passband)


def test_an_mne_object_brings_its_filter(rng):
    raw = mne.io.RawArray(planted(rng, 1.5, 10), mne.create_info(1, 128, "eeg"), verbose="error")
    assert exponent_of(raw.filter(3, 22, verbose="error")) == pytest.approx(1.5, abs=0.1)
    with pytest.raises(ValueError, match="filters pass 8 to 13 Hz"):
        exponent_of(raw.filter(8, 13, verbose="error"))


@pytest.mark.parametrize("peak", [7.05, 12.9])
def test_alpha_is_found_at_the_edges_of_its_range(peak, rng):
    assert markers_of(planted(rng, 1, peak))["alpha_peak"] == pytest.approx(peak, abs=0.1)


def test_markers_saved_without_fit_peaks_keep_their_line(rng):
    stretch = planted(rng, 1, 10, seconds=20)
    step = SpectralMarkers(sfreq=128).fit([stretch])
    del step.fit_peaks, step.passband
    assert_allclose(step.transform([stretch]), SpectralMarkers(sfreq=128, fit_peaks=False).fit_transform([stretch]))


def test_a_broad_beta_peak_does_not_hide_a_weak_alpha_peak(rng):
    def peaks(f):
        return 0.3 * np.exp(-0.5 * ((f - 11.5) / 0.8) ** 2) + 0.7 * np.exp(-0.5 * ((f - 21) / 3.5) ** 2)

    assert markers_of(shaped(planted(rng, 1.5), peaks))["alpha_peak"] == pytest.approx(11.5, abs=0.25)


@pytest.mark.parametrize("edges", [(7, 14), (5, 20)])
def test_the_alpha_peak_is_found_inside_a_narrow_filter(edges, rng):
    raw = mne.io.RawArray(planted(rng, 1.5, 10.5, seconds=120), mne.create_info(1, 128, "eeg"), verbose="error")
    found = SpectralMarkers("alpha_peak").fit_transform([raw.copy().filter(*edges, verbose="error")])
    assert found.item() == pytest.approx(10.5, abs=0.3)
    with pytest.raises(ValueError, match="too little of the spectrum"):
        SpectralMarkers("alpha_peak").fit_transform([raw.filter(15, 25, verbose="error")])
