import edfio
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcml.readers import ReadSettings, open_recording
from tests.readers.binary_files import MICROVOLTS, NAMES, everything, opened, write_edf


@pytest.mark.parametrize("name", ["a.edf", "a.EDF", "a.Bdf"])
@pytest.mark.parametrize("width", [2, 3])
def test_content_decides_between_edf_and_bdf(tmp_path, name, width):
    recording = opened(write_edf(tmp_path / name, width=width, patient="X F X X age=70,sex=F"))
    assert (recording.names, recording.sfreq, recording.unit, recording.notes) == (NAMES, 100, "uV", [])
    assert_allclose(everything(recording), MICROVOLTS * 1e-6, atol=1e-12)
    assert_allclose(recording.read([2, 0], 150), MICROVOLTS[[2, 0], :150] * 1e-6, atol=1e-12)


@pytest.mark.parametrize(("kind", "suffix"), [("Edf", ".edf"), ("Bdf", ".bdf")])
def test_values_and_marks_are_those_of_mne(tmp_path, rng, monkeypatch, kind, suffix):
    monkeypatch.setattr("fcml.readers._edf._CHUNK_BYTES", 2500)
    signals = [
        getattr(edfio, f"{kind}Signal")(rng.normal(3, 20, 7 * rate), rate, label=label, physical_dimension=unit)
        for label, rate, unit in [("C3", 200, "uV"), ("C4", 100, "mV"), ("Cz", 200, "V")]
    ]
    notes = [edfio.EdfAnnotation(1.25, 2, "fermés"), edfio.EdfAnnotation(6, 5, "end")]
    getattr(edfio, kind)(signals, annotations=notes).write(path := tmp_path / f"a{suffix}")
    raw, recording = mne.io.read_raw(path, preload=True, verbose="error"), opened(path)
    assert_allclose(everything(recording), raw.get_data(), rtol=1e-10)
    assert [mark[:3] for mark in recording.marks] == [(1.25, 2, "fermés"), (6, 1, "end")]


@pytest.mark.parametrize(
    ("spelling", "volts"),
    [
        *(
            (each, 1e-6)
            for each in (b"uv", b"UV", b"\xb5V", "µV".encode(), "\u03bcV".encode(), b"\x83\xcaV", b"microV")
        ),
        (b"uV\0junk", 1e-6),
        (b"mv", 1e-3),
        (b"nV", 1e-9),
        (b"Volts", 1),
    ],
)
def test_a_stated_unit_wins_however_it_is_spelt(tmp_path, spelling, volts):
    recording = opened(write_edf(tmp_path / "a.edf", units=[spelling] * 3), unit="mV" if volts == 1 else "V")
    assert_allclose(everything(recording) / volts, MICROVOLTS, atol=1e-6)


@pytest.mark.parametrize(
    ("units", "given", "volts"),
    [
        ([b"", b"", b"?"], None, [1e-6] * 3),
        ([b"", b"a.u.", b"uV"], "mV", [1e-3, 1e-3, 1e-6]),
        ([b"mV", b"", b"mV"], None, [1e-3] * 3),
    ],
)
def test_a_missing_unit_is_given_or_guessed_aloud(tmp_path, units, given, volts):
    recording = opened(write_edf(tmp_path / "a.edf", units=units), unit=given)
    assert_allclose(everything(recording) / np.c_[volts], MICROVOLTS, atol=1e-6)
    assert (recording.unit, len(recording.notes)) == (None, given is None)
    assert recording.unit_is_guessed == (given is None)


def test_labels_keep_their_samples_when_padded_with_nul_or_repeated(tmp_path):
    rows = [MICROVOLTS[0, ::2], *MICROVOLTS]
    path = write_edf(tmp_path / "a.edf", rows, ["ECG\0\0x", "O1-A1\0\0", "O2-A1\0", "O2-A1"])
    recording = opened(path)
    assert (recording.names, recording.unread, recording.reference) == (["O1-A1", "O2-A1", "O2-A1"], ["ECG"], "A1")
    assert_allclose(everything(recording), MICROVOLTS * 1e-6, atol=1e-12)
    assert open_recording(path, ReadSettings(), header_only=True).names == recording.names


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_annotations_of_a_discontinuous_file_follow_their_samples(tmp_path, width, encoding):
    note = "+61\x150.25\x14Yeux fermés\x14\0".encode(encoding)
    recording = opened(write_edf(tmp_path / "a.edf", width=width, starts=[0.5, 1.5, 60.5, 61.5], note=note))
    assert [mark[:3] for mark in recording.marks] == [(2, 0, "boundary"), (2.5, 0.25, "Yeux fermés")]


def test_only_a_short_file_is_called_truncated(tmp_path):
    content = write_edf(path := tmp_path / "a.edf").read_bytes()
    for changed, cause in [
        (content[:-1], "truncated: 3 s of 4 s"),
        (content[:400], "truncated within its header"),
        (b"<html>" * 200, "^it is no EDF or BDF file"),
        (content[:244] + b"often   " + content[252:], "^its header gives 'often' as the duration"),
    ]:
        path.write_bytes(changed)
        with pytest.raises(ValueError, match=cause):
            opened(path)


@pytest.mark.parametrize(
    ("name", "width", "version", "reserved", "n_records"),
    [
        ("a.bdf", 3, b"0", b"", b"4"),
        ("a.bdf", 3, b"?BIOSEMI", b"", b"-1"),
        ("a.edf", 3, b"0", b"24BIT", b"4"),
        ("a.bdf", 2, b"0", b"24BIT", b"4"),
        ("a.edf", 2, b"0", b"24BIT", b"-1"),
    ],
)
def test_the_size_of_a_sample_does_not_hang_on_the_first_byte(tmp_path, name, width, version, reserved, n_records):
    content = bytearray(write_edf(tmp_path / name, width=width).read_bytes())
    content[:8], content[192:200], content[236:244] = version.ljust(8), reserved.ljust(8), n_records.ljust(8)
    (tmp_path / name).write_bytes(content)
    assert_allclose(everything(opened(tmp_path / name)), MICROVOLTS * 1e-6, atol=1e-12)
