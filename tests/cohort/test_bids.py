import json
import time

import numpy as np
import pytest

from fcml.cleaning import EpochSettings, Log
from fcml.cleaning._epochs import events_of
from fcml.readers import ReadSettings, files_of
from fcml.readers._recording import from_array
from fcml.readers._sidecars import apply_sidecars, with_listed_unit
from fcml.signal import Mark
from tests.cohort.listing import column, listed, put

STEM = "sub-1/eeg/sub-1_task-rest"


def name(subject, session, more=""):
    return f"sub-{subject}/ses-{session}/eeg/sub-{subject}_ses-{session}_task-rest{more}_eeg.edf"


def described(root, files, names=("Cz", "O1", "O2"), marks=(), triggers=()):
    put(root, {file: text if isinstance(text, str) else json.dumps(text) for file, text in files.items()})
    recording = from_array(np.zeros((len(names), 1000)), list(names), 100, 1)
    recording.marks, recording.find_triggers = list(marks), lambda: list(triggers)
    apply_sidecars(recording, root / f"{STEM}_eeg.edf")
    return recording


@pytest.mark.parametrize(("short", "long"), [("acq", "acquisition"), ("desc", "description"), ("own", "own")])
def test_every_entity_is_a_column_and_pooling_is_warned_of(tmp_path, short, long):
    put(tmp_path, name(1, 1, f"_{short}-ec"), name(1, 1, f"_{short}-eo"), name(2, 1, f"_{short}-ec"))
    assert f"--where {long}=ec" in listed(tmp_path).warnings[0]
    assert list(listed(tmp_path, where={short: ["ec"]}).table[long]) == ["ec", "ec"]
    assert not listed(tmp_path, where={short: ["ec", "eo"]}).warnings


def test_sessions_are_chosen_by_a_list(tmp_path):
    put(tmp_path, name("hc1", "hc"), name("pd2", "on"), name("pd2", "off"))
    notes = " ".join(listed(tmp_path, label="id_prefix").notes)
    assert "are pooled for 1 person" in notes
    assert "goes with the class (hc: hc; pd: off, on)" in notes
    for chosen in ("hc,off", ["ses-hc", "OFF"]):
        assert list(listed(tmp_path, read={"read.session": chosen}).table["session"]) == ["hc", "off"]


def test_sessions_scans_and_phenotype_are_columns(tmp_path):
    tables = {
        "participants.tsv": "participant_id\tage\nsub-1\t70\nsub-2\t60\n",
        "sub-1/sub-1_sessions.tsv": "session_id\tdx\tage\nses-2\tAD\t72\nses-1\tMCI\t70\n",
        "sub-2/sub-2_sessions.tsv": "session_id\tDX\nses-2\tHC\n",
        "sub-2/ses-2/sub-2_ses-2_scans.tsv": "filename\tquality\neeg/sub-2_ses-2_task-rest_eeg.edf\t3\nanat/x.nii\t1\n",
        "phenotype/mmse.tsv": "participant_id\tsession_id\ttotal\nsub-1\tses-1\t26\nsub-1\tses-2\t19\nsub-2\tn/a\t30\n",
        "phenotype/moca.tsv": "participant_id\ttotal\nsub-1\t15\nsub-2\t28\nsub-2\t29\n",
        "phenotype/broken.tsv": "who\tx\n1\t2\n",
    }
    put(tmp_path, name(1, 1), name(1, 2), name(2, 2), tables)
    with pytest.raises(ValueError, match="one diagnosis only"):
        listed(tmp_path, label="dx")
    cohort = listed(tmp_path, label="dx", where={"ses": ["2"]})
    assert column(cohort, "dx") == {"sub-1": "AD", "sub-2": "HC"}
    numbers = cohort.table[["age", "sessions.age", "quality", "total", "moca.total"]]
    np.testing.assert_array_equal(numbers, [[70, 72, np.nan, 19, 15], [60, np.nan, 3, 30, np.nan]])
    for words in ("broken.tsv", "disagree for sub-2", "go by sessions.age"):
        assert words in " ".join(cohort.notes)


def test_a_thousand_recordings_are_listed_quickly(tmp_path):
    put(tmp_path, *(name(n, 1) for n in range(1000)), {"t.csv": "id\n" + "".join(f"{n}\n" for n in range(1000))})
    start = time.process_time()
    assert len(listed(tmp_path).table) == len(listed(tmp_path / "t.csv", files=str(tmp_path)).table) == 1000
    assert time.process_time() - start < 10


def test_json_is_merged_from_the_top_and_the_nearest_table_counts(tmp_path):
    files = {
        "task-rest_eeg.json": {"RecordingType": "epoched", "EpochLength": 2, "EEGReference": "Cz"},
        "task-other_eeg.json": {"EEGReference": "Pz"},
        f"{STEM}_eeg.json": {"EpochLength": 4, "SamplingFrequency": 250},
        "channels.tsv": "name\tstatus\nCz\tbad\nO1\tgood\nO2\tgood\n",
        "sub-1/sub-1_channels.tsv": "name\tstatus\nCz\tgood\nO1\tbad\nO2\tgood\n",
    }
    recording = described(tmp_path, files)
    assert ([mark.onset for mark in recording.marks], recording.reference, recording.bads) == ([4, 8], "Cz", ["O1"])
    assert recording.notes == ["eeg.json states 250 Hz, but the file's own 100 Hz is used"]
    assert set(files_of(tmp_path / f"{STEM}_eeg.edf")) == {tmp_path / file for file in files if "other" not in file}


@pytest.mark.parametrize(
    ("text", "reference"),
    [
        ("placed on FCZ", "FCz"),
        ("common average", "average"),
        ("between Cz and CPz", None),
        ("A1 A2", None),
        ("n/a", None),
    ],
)
def test_the_reference_counts_only_where_it_is_plain(tmp_path, text, reference):
    assert described(tmp_path, {"eeg.json": {"EEGReference": text}}).reference == reference


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("eeg.json", "{"),
        ("eeg.json", "[]"),
        ("channels.tsv", "x\n"),
        ("events.tsv", "onset\nsoon\n"),
        ("electrodes.tsv", ""),
    ],
)
def test_a_sidecar_that_cannot_be_parsed_is_noted(tmp_path, kind, text):
    (note,) = described(tmp_path, {f"sub-1/sub-1_{kind}": text}).notes
    assert note.startswith(f"{kind} cannot be read")
    assert "sub-1" not in note


def test_channels_are_matched_by_order_only_if_the_file_just_numbers_them(tmp_path):
    files = {"channels.tsv": "name\ttype\tunits\tstatus\nF3\tEEG\tmV\tbad\nF4\tEEG\tmV\tgood\nHeart\tECG\tV\tgood\n"}
    recording = described(tmp_path, files, ["EEG001", "EEG002", "EEG003"])
    assert (recording.names, recording.kinds, recording.bads) == (["F3", "F4", "Heart"], ["eeg", "eeg", "ecg"], ["F3"])
    recording = described(tmp_path, files)
    assert (recording.names, recording.kinds) == (["Cz", "O1", "O2"], ["eeg"] * 3)
    assert "only in the file: Cz, O1, O2" in recording.notes[0]
    path = tmp_path / f"{STEM}_eeg.edf"
    assert [with_listed_unit(path, ReadSettings(unit=unit)).unit for unit in (None, "V")] == ["mV", "V"]


@pytest.mark.parametrize(
    ("system", "point"),
    [
        ({"EEGCoordinateSystem": "CapTrak"}, "-30\t-80\t20"),
        ({"EEGCoordinateSystem": "EEGLAB"}, "-80\t30\t20"),
        ({"AnatomicalLandmarkCoordinates": {"NAS": [0, -90, 5], "LPA": [70, 0, 5], "RPA": [-70, 0, 5]}}, "30\t80\t25"),
    ],
)
def test_positions_come_in_metres_on_the_head_frame(tmp_path, system, point):
    files = {"sub-1/sub-1_space-x_electrodes.tsv": f"name\tx\ty\tz\nO1\t{point}\nO2\tn/a\tn/a\tn/a\n"}
    assert "electrodes.tsv is not used" in described(tmp_path, files).notes[0]
    files["sub-1/sub-1_space-x_coordsystem.json"] = system | {"EEGCoordinateUnits": "mm"}
    assert described(tmp_path, files).positions == {"O1": pytest.approx((-0.03, -0.08, 0.02))}


@pytest.mark.parametrize(
    ("chosen", "onsets"),
    [
        ("", [1, 2, 3, 5]),
        ("go", [1, 3]),
        ("S  4", [1]),
        ("S  9", [5]),
        ("77", [2]),
        ("left", [2, 3]),
        ("trial=2", [2]),
        ("2", [3]),
    ],
)
def test_any_column_or_marker_chooses_an_event_and_none_counts_twice(tmp_path, chosen, onsets):
    text = "onset\ttrial_type\tcode\thand\ttrial\tbefore\n1\tgo\t4\tright\t1\tn/a\n"
    text += "2\tstop\t8\tleft\t2\tgo\n3\tgo\t2\tleft\t3\tstop\n"
    marks = [Mark(0.95, 0, "Stimulus/S  4"), Mark(5, 0, "Stimulus/S  9"), Mark(7, 0, "go")]
    recording = described(tmp_path, {"events.tsv": text}, marks=marks, triggers=[Mark(2.01, 0, "77")])
    events = events_of(recording, EpochSettings(conditions=(chosen,) if chosen else ()), Log())
    assert [event.onset for event in events] == onsets


def test_events_as_a_spreadsheet_saves_them(tmp_path):
    (tmp_path / "events.tsv").write_bytes("onset\ttrial_type\tvalue\n1\tfermé\t4.0\n".encode("cp1252"))
    recording = described(tmp_path, {})
    assert [event.name for event in events_of(recording, EpochSettings(conditions=("4",)), Log())] == ["fermé/4"]
    assert recording.notes[0].startswith("events.tsv is not UTF-8")


def test_a_missing_label_names_the_table_that_could_not_be_read(tmp_path):
    put(tmp_path, name(1, 1), {"phenotype/dx.tsv": "who\tdx\nsub-1\tAD\n"})
    with pytest.raises(ValueError, match="dx.tsv has no column named participant_id"):
        listed(tmp_path, label="dx")


@pytest.mark.parametrize(("spelling", "unit"), [("nanovolts", "nV"), ("\xb5V", "uV"), ("milliV", "mV"), ("ohm", None)])
def test_the_unit_of_channels_tsv_is_read_in_any_spelling(tmp_path, spelling, unit):
    (tmp_path / "sub-1_channels.tsv").write_text(f"name\ttype\tunits\nCz\tEEG\t{spelling}\n", "utf-8")
    assert with_listed_unit(tmp_path / "sub-1_eeg.edf", ReadSettings()).unit == unit
