"""Each quick way through cleaning and spectra gives what the plain way does."""

from unittest.mock import patch

import numpy as np
import pytest
from scipy.signal import butter, iirnotch, periodogram, resample_poly

from fcml.extraction._outliers import QualityPlan
from fcml.features import BandPower, SpectralConnectivity
from fcml.signal import _spectra, edge_filter, notch_filter, resample, sharing_spectra


@pytest.mark.parametrize("n_times", [1, 2, 7, 1000, 1013])
@pytest.mark.parametrize(("up", "down"), [(16, 25), (1, 2), (1, 40), (2, 1), (5, 3), (128, 1017)])
def test_resampling_is_that_of_scipy(rng, up, down, n_times):
    rows = 50 + rng.normal(size=(3, n_times + 2))[:, 1:-1]
    level = rows.mean(axis=1, keepdims=True)
    expected = resample_poly(rows - level, up, down, axis=1, padtype="edge") + level
    np.testing.assert_allclose(resample(rows, up, down), expected, rtol=0, atol=1e-13, strict=True)


@pytest.mark.parametrize(("n_times", "length"), [(95, 95), (128, 128), (450, 200)])
def test_a_recordings_spectrum_is_the_mean_periodogram(rng, n_times, length):
    epochs = 3 + rng.normal(size=(5, 3, n_times))
    found = QualityPlan(100.0).compute(epochs)
    freqs, power = periodogram(epochs[..., : n_times // length * length].reshape(5, 3, -1, length), 100, "hann")
    expected = power.mean(axis=(0, 1, 2))[np.isin(freqs, found["freqs"])]
    np.testing.assert_allclose(found["spectrum"], 10 * np.log10(expected) + 120, rtol=1e-12)


@pytest.mark.parametrize(("segment_size", "n_runs"), [(None, 1), (4, 3)])
def test_steps_share_only_the_spectra_that_are_the_same(rng, segment_size, n_runs):
    epochs = rng.normal(size=(10, 3, 128))
    common = {"sfreq": 128, "segment_size": segment_size}
    steps = [
        BandPower(**common),
        SpectralConnectivity(["coh2", "plv"], **common),
        SpectralConnectivity(["coh2"], mode="multitaper", **common),
        BandPower(bands={"a": (8, 10), "b": (10, 12)}, **common),
        BandPower(bands={"a": (9, 11), "b": (11, 13)}, **common),
    ]

    def features(sample):
        return np.hstack([step.fit_transform([sample]) for step in steps])

    expected = [features(each) for each in (epochs, epochs[::-1], epochs**2, epochs**3)]
    transform = _spectra.Fourier._transform
    with sharing_spectra(epochs), patch.object(_spectra.Fourier, "_transform", autospec=True) as counted:
        counted.side_effect = transform
        found = [features(epochs)]
        assert counted.call_count == (len(steps) - 1) * n_runs
        found.append(features(epochs[::-1]))
        other = np.empty_like(epochs)
        found += [features(np.power(epochs, power, out=other)) for power in (2, 3)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_phase_locking_is_the_same_with_and_without_a_measure_of_signs(rng):
    epochs = rng.normal(size=(7, 4, 128))
    epochs[2, 1] = 0
    measures = ["plv", "ciplv", "wpli", "coh"]
    alone, beside = (SpectralConnectivity(m, sfreq=128).fit_transform([epochs]) for m in (measures, [*measures, "pli"]))
    np.testing.assert_allclose(alone, beside[:, : alone.shape[1]], rtol=1e-12)


def test_views_that_start_together_share_nothing_and_little_is_kept(rng, monkeypatch):
    epochs, fourier = rng.normal(size=(6, 3, 64)), _spectra.Fourier(64, np.arange(1, 5))
    first, second = fourier(epochs[:3]), fourier(epochs[::2])
    monkeypatch.setattr(_spectra, "_MOST_SHARED", first.size)
    with sharing_spectra(epochs):
        assert fourier(epochs[:3]) is fourier(epochs[:3])
        np.testing.assert_array_equal(fourier(epochs[::2]), second)
        assert fourier(epochs[::2]) is not fourier(epochs[::2])


@pytest.mark.parametrize("sfreq", [95, 128, 500, 2048.5])
@pytest.mark.parametrize("at", [0.05, 1, 32, 47.4])
def test_the_cleaning_filters_are_those_of_scipy(at, sfreq):
    for kind in ("highpass", "lowpass"):
        expected = butter(4, at, kind, fs=sfreq, output="sos")
        np.testing.assert_allclose(edge_filter(kind, at, sfreq), expected, rtol=1e-13, atol=1e-15)
    expected = np.concatenate(iirnotch(at, at / 2, fs=sfreq))[None]
    np.testing.assert_allclose(notch_filter(at, 2, sfreq), expected, atol=1e-14)
