import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcml.channels import template_montage
from fcml.cleaning import prepare
from tests.recordings import NAMES, UNCLEANED, as_raw, signal

LAPLACIAN = UNCLEANED | {"clean.reference": "laplacian", "epochs.reject": None, "epochs.overlap": 0}


def assert_is_mnes(cleaned, raw):
    expected = mne.preprocessing.compute_current_source_density(raw, verbose="error").get_data()
    assert_allclose(np.hstack(cleaned.epochs), expected, rtol=0, atol=1e-6 * np.abs(expected).max())


@pytest.mark.parametrize("bads", [[], ["C3"]])
def test_equals_mne_after_interpolation(prepared, bads):
    data = signal(8)
    raw = as_raw(data.copy(), bads=bads).set_montage(template_montage())
    if bads:
        raw.interpolate_bads(origin=(0, 0, 0.04), verbose="error")
    assert_is_mnes(prepared(data, LAPLACIAN, bads=bads), raw)


def test_equals_mne_at_the_files_own_positions(prepared, rng):
    raw = mne.io.RawArray(
        1e-5 * rng.normal(size=(32, 1024)), mne.create_info([f"E{n + 1}" for n in range(32)], 128, "eeg")
    )
    raw.set_montage("GSN-HydroCel-32")
    positions = {each["ch_name"]: tuple(each["loc"][:3]) for each in raw.info["chs"]}
    assert_is_mnes(prepared(raw.get_data(), LAPLACIAN, names=raw.ch_names, positions=positions), raw)


def test_a_new_recording_is_brought_to_the_layout_first(made, laid_out):
    data = signal(8)
    layout, _, settings = laid_out([made(data)], LAPLACIAN)
    other = made(np.vstack([data[:0:-1], 3 * data[:1]]), [*NAMES[:0:-1], "Oz"])
    marked = made(data, bads=NAMES[:1])
    assert_allclose(prepare(other, layout, settings).epochs, prepare(marked, layout, settings).epochs, atol=1e-12)


@pytest.mark.parametrize(
    ("names", "message"),
    [(NAMES[:7], "at least 8"), ([*NAMES[:9], "X9"], "has none for X9"), (["F3-C3", "F4-C4"], "bipolar: F3-C3")],
)
def test_unfit_channels_are_refused(made, laid_out, rng, names, message):
    with pytest.raises(ValueError, match=message):
        laid_out([made(rng.normal(size=(len(names), 1024)), names)], LAPLACIAN | {"clean.keep": "all"})
