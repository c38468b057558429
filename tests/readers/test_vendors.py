import shutil
import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcml.readers import files_of, recordings_in
from tests.readers.binary_files import (
    MICROVOLTS,
    everything,
    opened,
    write_brainvision,
    write_egi,
    write_neuroscan,
    write_persyst,
)


@pytest.mark.parametrize("stated", [400, 0, 10**6])
@pytest.mark.parametrize("width", [2, 4])
def test_neuroscan_in_16_and_32_bits(tmp_path, width, stated):
    recording = opened(write_neuroscan(tmp_path / "a.CNT", width, stated))
    assert_allclose(everything(recording), MICROVOLTS * 1e-6, rtol=1e-6)
    assert (recording.positions, bool(recording.notes)) == ({}, stated != 400)


def test_a_real_neuroscan_file_has_32_bits(data):
    path = data / "formats/vendors/neuroscan.cnt"
    raw = mne.io.read_raw_cnt(path, data_format="int32", verbose="error")
    assert_allclose(everything(opened(path)), raw.get_data(stop=90000))


def test_a_real_ant_file_is_read_as_mne_reads_it(data):
    path = data / "formats/vendors/ant.cnt"
    raw, recording = mne.io.read_raw_ant(path, verbose="error"), opened(path)
    assert_allclose(everything(recording), raw.get_data())
    assert (recording.names, recording.reference) == (raw.ch_names, None)
    assert recording.notes == ["The file's EEG channels have different references: CPz, Cz, Fz"]


def test_a_crash_of_ants_library_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "child.py").write_text("import os; os._exit(139)")
    monkeypatch.setattr("fcml.readers._vendors._ANT_CHILD", tmp_path / "child.py")
    (tmp_path / "a.cnt").write_bytes(b"RIFF\4\0\0\0CNT ")
    with pytest.raises(ValueError, match="it crashed"):
        opened(tmp_path / "a.cnt")


@pytest.mark.parametrize(
    ("name", "package"),
    [("a.cnt", "antio"), ("a.cdt", "curryreader"), ("a.mff", "mffpy"), ("a.nedf", "defusedxml"), ("a.mefd", "pymef")],
)
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(b"RIFF")
    with pytest.raises(ValueError, match=rf"package {package}\. Install it") as error:
        opened(tmp_path / name)
    assert ("extra `formats`" in str(error.value)) == (package != "pymef")


def test_curry_follows_its_header(tmp_path, data):
    files = {shutil.copyfile(f, tmp_path / f.name) for f in data.glob("formats/vendors/curry7.*")}
    path, header = tmp_path / "curry7.dat", tmp_path / "curry7.dap"
    assert set(files_of(header)) == set(files_of(path)) == files and recordings_in(files) == [path]
    values = np.fromfile(path, "<f4").reshape(-1, 3).T
    assert_allclose(everything(opened(header)), values * 1e-6, rtol=1e-6)
    header.write_bytes(header.read_bytes().replace(b"= uV", b"= mV"))
    assert_allclose(everything(opened(path)), values * 1e-3, rtol=1e-6)
    header.write_bytes(header.read_bytes().replace(b"= SAMP", b"= CHAN"))
    with pytest.raises(ValueError, match="one channel after another"):
        opened(path)


@pytest.mark.parametrize(("write", "name"), [(write_egi, "a.raw"), (write_egi, "a.RAW"), (write_persyst, "a.lay")])
def test_other_vendors_open_and_are_listed(tmp_path, write, name):
    path = write(tmp_path / name)
    assert_allclose(everything(opened(path)), MICROVOLTS * 1e-6, rtol=1e-6)
    assert recordings_in(tmp_path.iterdir()) == [path] and set(files_of(path)) == set(tmp_path.iterdir())


def test_an_upper_case_extension_opens_where_no_link_can_be_made(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr("os.symlink", refuse)
    path = write_persyst(tmp_path / "a.lay").rename(tmp_path / "a.LAY")
    assert_allclose(everything(opened(path)), MICROVOLTS * 1e-6, rtol=1e-6)


def test_a_folder_lists_each_recording_once(tmp_path):
    write_brainvision(tmp_path / "a.vhdr").rename(tmp_path / "a.VHDR")
    (tmp_path / "a.eeg").rename(tmp_path / "a.EEG")
    write_brainvision(tmp_path / "old.vhdr").rename(tmp_path / "b.vhdr")
    for name in ("c.EEG", "c.21E", "d.cdt", "d.cdt.dpa", "photo.raw", "notes.dat", "._a.edf"):
        (tmp_path / name).write_text("text " * 20)
    (tmp_path / "features.csv").write_text("subject,alpha\n")
    assert [path.name for path in recordings_in(tmp_path.iterdir())] == ["a.VHDR", "b.vhdr", "c.EEG", "d.cdt"]


@pytest.mark.parametrize(
    "name", ["a.xyz", "a.npy", "a.npz", "a.cnt", "a.eeg", "a.fif", "a.vhdr", "a.gdf", "a.lay", "segmented.raw"]
)
def test_what_is_not_understood_is_not_called_damaged(tmp_path, name):
    with pytest.raises(ValueError, match="^(?!.*(damaged|truncated|pickle))"):
        opened(write_egi(tmp_path / name, version=5))


def test_an_eximia_file_must_hold_whole_samples(tmp_path):
    (tmp_path / "a.nxe").write_bytes(bytes(1280))
    assert opened(tmp_path / "a.nxe").n_times == 10
    (tmp_path / "a.nxe").write_bytes(bytes(1282))
    with pytest.raises(ValueError, match="it is truncated"):
        opened(tmp_path / "a.nxe")


def test_markers_that_mne_drops_are_noted(tmp_path):
    path = write_persyst(tmp_path / "a.lay")
    path.write_text(path.read_text() + "\n[Comments]\n100.0,0.0,0,100,late\n")
    (note,) = opened(path).notes
    assert "beyond the end of the signal" in note
