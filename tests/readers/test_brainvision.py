import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcml import read_cohort
from tests.readers.binary_files import MICROVOLTS, NAMES, everything, opened, write_brainvision

VOLTS, DIGITAL = MICROVOLTS * 1e-6, np.round(MICROVOLTS * 10)


def test_signal_marks_and_positions_are_those_of_mne(tmp_path, monkeypatch):
    monkeypatch.setattr("fcml.readers._brainvision._CHUNK_VALUES", 100)
    markers = [("New Segment", "", 0), ("Stimulus", r"S\1 1", 50), ("New Segment", "", 200)]
    coordinates = "[Coordinates]\nCh1=1,-45,0\nCh2=88,10,90\nCh3=1,45,-20\n[Comment]\n[Common Infos]\nDataFile=x"
    path = write_brainvision(tmp_path / "a.vhdr", markers=markers, more=coordinates)
    raw, recording = mne.io.read_raw(path, verbose="error"), opened(path)
    assert_allclose(everything(recording), raw.get_data())
    assert [mark[:3] for mark in recording.marks] == [tuple(each.values())[:3] for each in raw.annotations]
    assert_allclose([recording.positions[name] for name in NAMES], [c["loc"][:3] for c in raw.info["chs"]], atol=1e-9)
    assert (recording.reference, recording.unit, recording.notes) == ("FCz", "uV", [])
    assert (recording.trial_length, recording.is_segmented) == (None, False)


@pytest.mark.parametrize(
    ("old", "new", "content"),
    [
        ("MULTIPLEXED", "VECTORIZED", DIGITAL.astype("<i2").tobytes()),
        ("INT_16", "INT_16\nUseBigEndianOrder=YES", DIGITAL.T.astype(">i2").tobytes()),
        ("INT_16", "INT_32\nDataOffset=5", b"hello" + DIGITAL.T.astype("<i4").tobytes()),
        ("=BINARY", "=ASCII", "\n".join(" ".join(map(str, row)) for row in DIGITAL.T).encode()),
    ],
    ids=["vectorized", "big-endian", "offset", "text"],
)
def test_each_layout_of_the_data_file(tmp_path, old, new, content):
    path = write_brainvision(tmp_path / "a.vhdr")
    path.write_bytes(path.read_bytes().replace(old.encode(), new.encode()))
    (tmp_path / "a.eeg").write_bytes(content)
    assert_allclose(opened(path).read([2, 1], 333), VOLTS[[2, 1], :333])


def test_renamed_files_give_their_own_signal(tmp_path):
    write_brainvision(tmp_path / "p2.vhdr", -MICROVOLTS, stem="p3", markers=[("Comment", "theirs", 5)])
    recording = opened(write_brainvision(tmp_path / "p1.vhdr", stem="p2", markers=[("Comment", "own", 5)]))
    assert_allclose(everything(recording), VOLTS)
    assert ([mark.name for mark in recording.marks], "namesake" in recording.notes[0]) == (["Comment/own"], True)
    (tmp_path / "p1.eeg").unlink()
    assert "p1.vhdr is read with p2.eeg" in opened(tmp_path / "p1.vhdr").notes[0]


def test_upper_case_extensions_open_by_any_of_the_files(tmp_path):
    write_brainvision(tmp_path / "a.vhdr")
    for file in [file.rename(file.with_suffix(file.suffix.upper())) for file in sorted(tmp_path.iterdir())]:
        assert_allclose(everything(opened(file)), VOLTS)
        assert opened(file).notes == []


def test_a_unit_that_is_no_voltage_is_given_or_guessed(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", unit="n/a")
    assert_allclose(everything(opened(path, unit="mV")), MICROVOLTS * 1e-3)
    assert (opened(path).kinds, "--unit" in opened(path).notes[0]) == (["eeg"] * 3, True)
    assert (opened(path).unit_is_guessed, opened(path, unit="mV").unit_is_guessed) == (True, False)


def segments(starts):
    return [
        marker
        for index, at in enumerate(starts)
        for marker in [("New Segment", "", at), ("Time 0", "", at + 20), ("Stimulus", f"S{index % 2}", at + 20)]
    ]


def test_equal_segments_are_trials_around_their_time_0(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", markers=[*segments([0, 100, 200, 300]), ("Response", "R", 60)])
    recording = opened(path)
    assert (recording.trial_length, recording.trial_tmin, recording.is_segmented) == (100, -0.2, False)
    assert [(mark.onset, mark.name) for mark in recording.marks[:2]] == [(0.2, "Stimulus/S0"), (1.2, "Stimulus/S1")]
    assert len(read_cohort(path, recipe="band-power").X[0]) == 4


def test_unequal_segments_stay_stretches(tmp_path):
    recording = opened(write_brainvision(tmp_path / "a.vhdr", markers=segments([0, 100, 250])))
    assert (recording.trial_length, recording.is_segmented) == (None, True)


def test_spectra_are_refused_as_what_they_are(tmp_path):
    with pytest.raises(ValueError, match="does not read .* DataType=FREQUENCYDOMAIN"):
        opened(write_brainvision(tmp_path / "a.vhdr", common="DataType=FREQUENCYDOMAIN\n"))


def test_a_colon_and_an_unknown_position_are_read(tmp_path):
    path = write_brainvision(tmp_path / "a.vhdr", more="[Coordinates]\nCh1=1,-45,0\nCh2=NaN,NaN,NaN\nCh3=1,45,0\n")
    path.write_bytes(path.read_bytes().replace(b"NumberOfChannels=", b"NumberOfChannels: "))
    recording = opened(path)
    assert (list(recording.positions), recording.kinds) == (["C3", "C4"], ["eeg"] * 3)
    assert_allclose(everything(recording), VOLTS)


def test_surplus_channels_are_passed_over_only_if_the_data_cannot_hold_them(tmp_path):
    path, surplus = tmp_path / "a.vhdr", "Ch4=Oz,FCz,0.1,uV\n"
    assert_allclose(everything(opened(write_brainvision(path, MICROVOLTS[:, :399], more=surplus))), VOLTS[:, :399])
    assert_allclose(everything(opened(write_brainvision(path, common="DataPoints=400\n", more=surplus))), VOLTS)
    with pytest.raises(ValueError, match="fits both"):
        opened(write_brainvision(path, more=surplus))
