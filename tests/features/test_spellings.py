import tomllib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fcml import features
from fcml.features import SpectralConnectivity
from fcml.recipes._recipe import as_toml, changed, load_recipe, recipe_from

SPELLINGS = {
    "wPLI": "wpli",
    "iCoh": "imcoh_abs",
    "ImCoh": "imcoh",
    "IMCOH_ABS": "imcoh_abs",
    "|ImCoh|": "imcoh_abs",
    "PLV": "plv",
    "dwPLI": "wpli2_debiased",
    "MSC": "coh2",
    "Coh": "coh",
    "Coh\N{SUPERSCRIPT TWO}": "coh2",
    "Phase lag index": "pli",
}


@pytest.mark.parametrize(("given", "name"), SPELLINGS.items())
def test_a_spelling_computes_its_measure(rng, given, name):
    people = rng.normal(size=(1, 6, 2, 64))
    step = SpectralConnectivity(given, sfreq=64, bands="Alpha")
    plain = SpectralConnectivity(name, sfreq=64, bands={"alpha": (8, 13)})
    assert_array_equal(step.fit_transform(people), plain.fit_transform(people))
    assert list(step.get_feature_names_out()) == [f"{name}:alpha:ch0~ch1"]
    assert (step.measures, step.bands) == (given, "Alpha")


@pytest.mark.parametrize(
    ("kind", "bands", "edges"),
    [
        ("BandPower", ["Theta", "DELTA", "Beta 1"], {"theta": (4, 8), "delta": (1, 4), "beta1": (13, 18)}),
        ("WaveletCoherence", ["alpha"], {"alpha": (8, 12)}),
        ("TimeVaryingPAC", ("delta", "beta1", "mu"), {"delta": (2, 4), "mu": (10, 12), "beta1": (13, 20)}),
        ("EnvelopeCorrelation", "\N{GREEK SMALL LETTER GAMMA}", {"gamma": (30, 45)}),
        ("PowerSpectrum", np.array(["alpha"]), {"alpha": (8, 13)}),
        ("LogCrossSpectra", {"Alpha": (7, 12)}, {"Alpha": (7, 12)}),
    ],
)
def test_names_pick_from_the_class_and_then_the_usual_bands(rng, kind, bands, edges):
    step = getattr(features, kind)(sfreq=128, bands=bands).fit(rng.normal(size=(1, 4, 2, 1024)))
    assert list(step.bands_.items()) == list(edges.items())
    assert step.bands == bands.tolist() if isinstance(bands, np.ndarray) else step.bands is bands


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": "Coherence"}, "could be 'coh' .* or 'coh2'"),
        ({"measures": "imaginary coherence"}, "could be 'imcoh' .* or 'imcoh_abs'"),
        ({"measures": "DTF"}, "cannot be 'DTF'"),
        ({"measures": ["MSC", "coh2"]}, "none twice"),
        ({"bands": ["alpah"]}, "Did you mean 'alpha'"),
        ({"bands": ["alpha", "Alpha"]}, "alpha twice"),
        ({"bands": (8, 13)}, "or list names"),
        ({"bands": []}, "at least one"),
    ],
)
def test_unclear_names_are_refused(rng, options, message):
    with pytest.raises(ValueError, match=message):
        SpectralConnectivity(sfreq=64, **options).fit(rng.normal(size=(1, 6, 2, 64)))


@pytest.mark.parametrize("bands", [["Alpha", "theta"], "alpha, Theta", "[alpha,theta]", '["alpha", "theta"]'])
def test_a_recipe_writes_back_edges_and_canonical_names(bands):
    recipe = load_recipe("default", {"features.bands": bands, "features.measures": "wPLI,MSC"})
    written = tomllib.loads(as_toml(recipe))
    assert written["features"]["bands"] == {"alpha": [8, 13], "theta": [4, 8]}
    assert written["features"]["measures"] == ["wpli", "coh2"]
    assert recipe_from(written) == recipe


def test_a_recipe_picks_from_its_own_bands_and_then_its_kinds():
    assert recipe_from({"features": {"bands": ["alpha"], "kind": "wavelet"}}).features.bands == {"alpha": (8, 12)}
    own = recipe_from({"features": {"bands": {"Alpha": [7, 12], "slow": [1, 3]}}})
    assert changed(own, {"features.bands": "alpha,theta"}).features.bands == {"Alpha": (7, 12), "theta": (4, 8)}
    assert changed(own, {"features.bands.SLOW": "none"}).features.bands == {"Alpha": (7, 12)}
    assert changed(own, {"features.bands": "{a = [1, 2]}"}).features.bands == {"a": (1, 2)}
