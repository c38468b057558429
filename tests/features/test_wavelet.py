import numpy as np
import pytest
from mne_connectivity import envelope_correlation
from numpy.testing import assert_allclose
from scipy import signal
from sklearn.pipeline import make_pipeline

from fcml.datasets import simulate_resting
from fcml.features import CoherenceFraction, EnvelopeCorrelation, WaveletCoherence, wavelet_coherence_map
from fcml.signal import _wavelets
from tests import references

BANDS = [(0.5, 4), (4, 8), (8, 12), (12, 30)]


def test_wavelet_coherence_follows_its_formula(rng):
    epochs = rng.normal(size=(2, 2, 1024)) + 5
    expected = np.hstack([references.wavelet_coherence(*epoch, 128, BANDS) for epoch in epochs])
    assert_allclose(WaveletCoherence(None, sfreq=128).fit_transform([epochs])[0], expected, atol=1e-6)
    assert_allclose(WaveletCoherence(sfreq=128).fit_transform([epochs])[0], expected.mean(axis=1), atol=1e-6)


def test_white_noise_gives_about_a_third(rng):
    assert WaveletCoherence(sfreq=128, bands={"beta": (12, 30)}).fit_transform(
        [rng.normal(size=(4, 3, 1024))]
    ).mean() == pytest.approx(0.31, abs=0.02)


def test_a_long_stretch_is_the_same_in_pieces(rng, monkeypatch):
    step, stretch = WaveletCoherence(None, sfreq=128, bands={"alpha": (8, 12)}), rng.normal(size=(2, 4000))
    whole = step.fit_transform([stretch])[0]
    monkeypatch.setattr(_wavelets, "_LONGEST_COHERENCE_PIECE", 500)
    assert_allclose(step.transform([stretch])[0], whole, atol=1e-6)


def test_the_map_finds_a_shared_burst(rng):
    times = np.arange(1024) / 128
    stretch = rng.normal(size=(3, 1024))
    stretch[:2] += 4 * np.sin(2 * np.pi * 10 * times) * (np.abs(times - 5) < 1)
    freqs, coherence = wavelet_coherence_map(stretch, ("a", "b"), sfreq=128, ch_names=["a", "b", "c"])
    alpha = coherence[np.argmin(np.abs(freqs - 10))]
    assert alpha[np.abs(times - 5) < 0.8].min() > 0.9
    assert alpha[times < 3].mean() < 0.5
    assert coherence[freqs > 20].mean() < 0.5


def test_the_fraction_finds_the_planted_pair_and_band():
    cohort = simulate_resting({"control": 8, "AD": 8}, coupling=0.9, effect=1, n_epochs=16, ch_names=["O1", "F3", "T8"])
    courses = WaveletCoherence(None, sfreq=128, ch_names=cohort.ch_names)
    table = (
        make_pipeline(courses, CoherenceFraction())
        .set_output(transform="pandas")
        .fit_transform([np.hstack(x) for x in cohort.X], cohort.y)
    )
    loss = table[cohort.y == "control"].mean() - table[cohort.y == "AD"].mean()
    assert loss.idxmax() == "fraction:alpha:O1~F3"
    assert loss.filter(regex="T8|delta|beta").max() < loss.max() / 2


def test_thresholds_come_from_controls_alone(rng):
    courses, y = [rng.random((3, n)) for n in (50, 200, 80, 60)], ["C", "C", "A", "A"]
    thresholds = (courses[0].mean(axis=1) + courses[1].mean(axis=1)) / 2
    assert_allclose(
        CoherenceFraction("C").fit_transform(courses, y), [(c > thresholds[:, None]).mean(axis=1) for c in courses]
    )
    with pytest.raises(ValueError, match="control="):
        CoherenceFraction().fit(courses, y)
    with pytest.raises(ValueError, match="summary=None"):
        CoherenceFraction("C").fit(rng.random((4, 3)), y)


@pytest.mark.parametrize("orthogonalize", [True, False])
@pytest.mark.parametrize("n_times", [512, 525])
def test_envelope_correlation_agrees_with_mne_connectivity(rng, orthogonalize, n_times):
    epochs = rng.normal(size=(3, 4, n_times))
    analytic = signal.hilbert(references.band_pass(epochs, (8, 13), 128))
    theirs = envelope_correlation(analytic, orthogonalize="pairwise" if orthogonalize else False, absolute=False)
    ours = EnvelopeCorrelation(orthogonalize, sfreq=128, bands={"alpha": (8, 13)}).fit_transform([epochs])[0]
    assert_allclose(ours, theirs.get_data("dense").mean(axis=0)[..., 0][np.triu_indices(4, 1)], atol=1e-9)


def test_envelope_correlation_finds_shared_bursts_but_not_leakage(rng):
    noise = rng.normal(size=(3, 128 * 120))
    bursts = 1 + np.sin(2 * np.pi * 0.2 * np.arange(noise.shape[1]) / 128)
    a, b = noise[:2] + 4 * bursts * references.band_pass(rng.normal(size=(2, noise.shape[1])), (9, 12), 128)
    step = EnvelopeCorrelation(sfreq=128, ch_names=["a", "b", "c", "copy"]).set_output(transform="pandas")
    values = step.fit_transform([np.array([a, b, noise[2], 3 * noise[2]])]).iloc[0]
    assert values.idxmax() == "aec_orth:alpha:a~b"
    assert values.drop(values.idxmax()).abs().max() < values.max() / 2
    assert not values.filter(like="c~copy").any()
