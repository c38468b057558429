import struct

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from numpy.testing import assert_allclose

from fcml.features import BandPower
from fcml.readers import files_of, from_raw, recordings_in
from tests.readers.binary_files import everything, opened
from tests.recordings import NAMES, as_raw, signal

DATA = signal(4)
AVERAGED = DATA - DATA.mean(axis=0)


def with_projector():
    return as_raw(DATA.copy()).set_eeg_reference(projection=True, verbose="error")


def epochs_of(raw):
    return mne.make_fixed_length_epochs(raw, 1, proj=False, preload=True, verbose="error")


def test_projectors_are_applied_in_files_and_in_memory(tmp_path):
    raw = with_projector()
    raw.save(tmp_path / "a_raw.fif", fmt="double")
    epochs_of(raw).save(tmp_path / "a-epo.fif", fmt="double")
    for recording in (from_raw(raw), opened(tmp_path / "a_raw.fif"), opened(tmp_path / "a-epo.fif")):
        assert_allclose(recording.read([3, 1], 512), AVERAGED[[3, 1]], atol=1e-11)
        assert recording.reference == "average"
    assert not raw.info["projs"][0]["active"] and np.array_equal(raw.get_data(), DATA)


@pytest.mark.parametrize("form", [lambda raw: raw, epochs_of])
def test_transformers_apply_projectors_to_a_copy(form):
    given = form(with_projector())
    before = given.get_data().copy()
    assert_allclose(BandPower().fit_transform([given]), BandPower().fit_transform([form(as_raw(AVERAGED))]))
    assert not given.info["projs"][0]["active"] and np.array_equal(given.get_data(), before)


def test_positions_are_the_files_own(tmp_path):
    places = {name: (0.01 * index, 0.02, 0.05) for index, name in enumerate(NAMES)}
    raw = as_raw(DATA).set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    raw.save(tmp_path / "a_raw.fif")
    assert_allclose(list(opened(tmp_path / "a_raw.fif").positions.values()), list(places.values()), atol=1e-7)


@pytest.mark.parametrize("name", ["a_raw.fif", "a-epo.fif"])
@pytest.mark.parametrize("by_number", [False, True])
def test_a_split_file_is_one_recording(tmp_path, rng, name, by_number):
    data = rng.normal(size=(19, 128 * 130))
    whole = epochs_of(as_raw(data)) if "epo" in name else as_raw(data)
    whole.save(tmp_path / name, fmt="double", split_size="2MB", verbose="error")
    parts = set(tmp_path.iterdir())
    for part in parts if by_number else ():  # The tag with the next file's name becomes one that means nothing.
        named, blank = (
            struct.pack(">ii", kind, FIFF.FIFFT_STRING) for kind in (FIFF.FIFF_REF_FILE_NAME, FIFF.FIFF_NOP)
        )
        part.write_bytes(part.read_bytes().replace(named, blank))
    assert len(parts) > 1 and set(files_of(tmp_path / name)) == parts
    assert recordings_in(parts) == [tmp_path / name]
    assert_allclose(everything(opened(tmp_path / name)), data)
    min(parts - {tmp_path / name}).unlink()
    with pytest.raises(ValueError, match="split into several files, and .* is missing"):
        opened(tmp_path / name)


@pytest.mark.parametrize("name", ["a_raw.fif", "a-epo.fif"])
@pytest.mark.parametrize("kept", [100, 1000, -1])
def test_a_cut_file_is_called_truncated(tmp_path, name, kept):
    path = tmp_path / name
    (epochs_of(as_raw(DATA)) if "epo" in name else as_raw(DATA)).save(path)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match=r"^it is truncated\. Copy it again"):
        opened(path)
