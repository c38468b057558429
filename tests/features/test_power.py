import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyriemann.geometry.distance import distance_riemann
from scipy import signal

from fcml.features import BandPower, CrossSpectra, TangentSpace

BANDS = {"theta": (4, 8), "alpha": (8, 13)}


def test_band_power_is_welchs(rng):
    stretch = rng.normal(size=(2, 2000))
    freqs, density = signal.welch(stretch, 128, signal.windows.hann(256), noverlap=128)
    expected = np.array([density[:, (freqs >= low) & (freqs < high)].sum(axis=1) / 2 for low, high in BANDS.values()])
    options = {"sfreq": 128, "bands": BANDS, "window": 2}
    assert_allclose(BandPower(False, log=False, **options).fit_transform([stretch])[0], expected.ravel())
    assert_allclose(BandPower(**options).fit_transform([stretch])[0], np.log10(expected / expected.sum(axis=0)).ravel())


def test_a_lone_band_is_relative_to_1_to_30_hz(rng):
    share = BandPower(log=False, sfreq=128, bands={"alpha": (8, 13)}).fit_transform([rng.normal(size=(500, 1, 128))])
    assert share.item() == pytest.approx(5 / 29, abs=0.01)


def test_cross_spectra_are_scipys(rng):
    stretch = rng.normal(size=(3, 2000))
    freqs, cross = signal.csd(stretch[None], stretch[:, None], 128, signal.windows.hann(128))
    expected = np.array([cross[..., (freqs >= low) & (freqs < high)].sum(-1) for low, high in BANDS.values()])
    found = CrossSpectra(shrinkage=0, sfreq=128, bands=BANDS).fit_transform([stretch])[0]
    assert_allclose(found, expected / np.einsum("bii->bi", expected).real.mean(), atol=1e-12)


def test_a_tangent_vector_is_as_long_as_its_riemannian_distance(rng):
    matrices = CrossSpectra(sfreq=128, bands=BANDS).fit_transform(rng.normal(size=(5, 6, 4, 128)))
    step = TangentSpace().fit(matrices)
    lengths = np.linalg.norm(step.transform(matrices).reshape(5, 2, -1), axis=-1)
    assert_allclose(lengths[:, 1], [distance_riemann(np.asarray(each[1]), step.reference_[1]) for each in matrices])


def test_an_average_reference_works_by_shrinkage(rng):
    people = rng.normal(size=(5, 30, 4, 128))
    people -= people.mean(axis=2, keepdims=True)
    assert np.isfinite(TangentSpace().fit_transform(CrossSpectra(sfreq=128).fit_transform(people))).all()
    with pytest.raises(ValueError, match="shrinkage"):
        TangentSpace().fit(CrossSpectra(shrinkage=0, sfreq=128).fit_transform(people))
