import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fcml import read_cohort
from fcml.readers import ReadSettings, open_recording
from tests.readers.writers import (
    eeglab_structure,
    fieldtrip_structure,
    save_matlab,
    write_eeglab,
    write_fieldtrip,
    write_mat,
    write_npz,
)
from tests.recordings import UNCLEANED

NAMES = ["Fz", "C3", "C4", "Oz"]
TRIALS = np.random.default_rng(0).normal(0, 2e-5, (3, 4, 100))
DATA = np.hstack(TRIALS)
HEAD = {"Fz": (0, 0.06, 0.07), "C3": (-0.06, 0, 0.07), "C4": (0.06, 0, 0.07), "Oz": (0, -0.09, 0.01)}
versions = pytest.mark.parametrize("version", ["7", "7.3"])


def opened(path, **read):
    return open_recording(path, ReadSettings(**read))


def values(recording):
    return recording.read(range(len(recording.names)), recording.n_times)


def marks(recording):
    return [(round(mark.onset * recording.sfreq, 3), mark.name) for mark in recording.marks]


@versions
@pytest.mark.parametrize("write", [write_fieldtrip, write_eeglab, write_mat])
@pytest.mark.parametrize("data", [DATA, TRIALS], ids=["continuous", "trials"])
def test_the_signal_comes_back(tmp_path, write, version, data):
    recording = opened(write(tmp_path / "a.mat", data, NAMES, 100, version=version))
    assert (recording.names, recording.sfreq) == (NAMES, 100)
    assert recording.trial_length == (100 if data is TRIALS else None)
    assert_allclose(values(recording), DATA)


@pytest.mark.parametrize("write", [write_fieldtrip, write_eeglab])
@pytest.mark.parametrize("data", [DATA[:1], TRIALS[:, :1], TRIALS[:1, :1]])
def test_one_channel_and_one_trial(tmp_path, write, data):
    recording = opened(write(tmp_path / "a.mat", data, ["Fz"], 100))
    assert recording.names == ["Fz"]
    assert_allclose(values(recording)[0], data.ravel())


@versions
def test_a_stale_header_and_electrode_list_count_only_by_label(tmp_path, version):
    labels = ["Cz", *NAMES[::-1]]
    header = {"Fs": 200.0, "label": labels, "chantype": ["eeg", "eog", "eeg", "eeg", "unknown"]}
    header["chanunit"] = ["uV", "uV", "mV", "uV", "uV"]
    in_cm_with_x_to_the_nose = [(100 * y, -100 * x, 100 * z) for x, y, z in [(0, 0, 0.09), *reversed(HEAD.values())]]
    elec = {"label": labels, "chanpos": np.array(in_cm_with_x_to_the_nose)}
    more = {"hdr": header, "elec": elec, "cfg": {"reref": "yes", "refchannel": ["all"]}}
    recording = opened(write_fieldtrip(tmp_path / "a.mat", DATA, NAMES, 100, version=version, **more))
    assert (recording.names, recording.sfreq, recording.kinds) == (NAMES, 100, ["eeg", "eeg", "eeg", "eog"])
    assert (recording.unit, recording.reference) == ("uV", "average")
    assert_allclose(values(recording), DATA * [[1], [1], [1000], [1]])
    assert_allclose([recording.positions[name] for name in NAMES], list(HEAD.values()))


@pytest.mark.parametrize("tmin", [-0.4, [-0.3, -0.5, -0.4]])
def test_a_response_stays_at_its_time_in_the_file(tmp_path, tmin):
    trials = TRIALS.copy()
    trials[range(3), 0, np.round(100 * (0.3 - np.array(tmin))).astype(int)] = 1e-3
    path = write_fieldtrip(tmp_path / "a.mat", trials, NAMES, 100, tmin, trialinfo=np.array([[7], [8], [7]]))
    settings = {"epochs.events": True, "epochs.conditions": 7, "epochs.tmin": -0.2, "epochs.tmax": 0.45}
    epochs = read_cohort(path, recipe="band-power", settings=UNCLEANED | settings).X[0]
    assert_allclose(epochs.times[epochs.get_data("Fz")[:, 0].argmax(axis=1)], [0.3, 0.3])


def test_unequal_trials_are_stretches(tmp_path):
    recording = opened(write_fieldtrip(tmp_path / "a.mat", np.split(DATA, [80, 200], axis=1), NAMES, 100, -0.1))
    assert (recording.is_segmented, recording.trial_length) == (True, None)
    assert marks(recording) == [(10, "trial"), (90, "trial"), (210, "trial"), (80, "boundary"), (200, "boundary")]
    assert_allclose(values(recording), DATA)


def test_unequal_trials_need_no_times(tmp_path):
    fields = {"trial": np.split(1e6 * DATA, [80], axis=1), "label": NAMES, "fsample": 100.0, "sampleinfo": np.eye(4, 2)}
    assert_allclose(values(opened(save_matlab(tmp_path / "a.mat", fields))), DATA)


def test_pieces_of_a_running_time_axis_are_epochs(tmp_path):
    recording = opened(write_fieldtrip(tmp_path / "a.mat", TRIALS, NAMES, 100, [0, 1, 5]))
    assert (recording.trial_length, recording.trial_tmin, len(recording.marks)) == (100, 0, 3)


def test_a_timelock_structure_has_its_rate_from_its_times(tmp_path):
    fields = {"label": NAMES, "time": np.arange(-25, 75) / 250, "avg": 1e6 * TRIALS[1]}
    average = opened(save_matlab(tmp_path / "a.mat", {"erp": fields}))
    fields |= {"trial": 1e6 * TRIALS.swapaxes(0, 1), "dimord": "chan_rpt_time"}
    trials = opened(save_matlab(tmp_path / "b.mat", {"erp": fields}))
    assert (average.sfreq, average.trial_tmin) == (trials.sfreq, trials.trial_tmin) == (250, -0.1)
    assert_allclose(values(average), TRIALS[1])
    assert_allclose(values(trials), DATA)


@pytest.mark.parametrize(
    ("write", "fields", "message"),
    [
        (write_fieldtrip, {"fsample": 200.0}, "fsample says 200 Hz.*shows 100 Hz"),
        (write_fieldtrip, {"label": NAMES[:3]}, "4 rows.*3 channels"),
        (write_fieldtrip, {"time": [np.r_[:150, 200:350] / 100]}, "not evenly spaced"),
        (write_eeglab, {"nbchan": 5.0}, r"\(4, 300\).*\(5, 300, 1\)"),
        (write_eeglab, {"chanlocs": ({"labels": "Fz"},)}, "lists 1 channels.*has 4"),
    ],
)
def test_contradictions_name_both_sides(tmp_path, write, fields, message):
    with pytest.raises(ValueError, match=message):
        opened(write(tmp_path / "a.mat", DATA, NAMES, 100, **fields))


def test_several_structures_are_chosen_among(tmp_path):
    sets = tuple(eeglab_structure(factor * DATA, NAMES, 100) for factor in (1, 2))
    path = save_matlab(tmp_path / "a.mat", {"ALLEEG": sets, "ft": fieldtrip_structure(3 * DATA, NAMES, 100)})
    with pytest.raises(ValueError, match=r"ALLEEG\(1\), ALLEEG\(2\).* ft"):
        opened(path)
    for variable, factor in {"ALLEEG(2)": 2, "ft": 3, "ft.trial": 3}.items():
        assert_allclose(values(opened(path, variable=variable)), factor * DATA)


@pytest.mark.parametrize(("name", "suffix", "nested"), [("a.set", ".fdt", True), ("a.SET", ".DAT", False)])
def test_eeglab_data_files(tmp_path, name, suffix, nested):
    path = write_eeglab(tmp_path / name, TRIALS, NAMES, 100, data_suffix=suffix, nested=nested)
    assert_allclose(values(opened(path)), DATA, rtol=1e-6)
    assert opened(path).data_files == [str(path.with_suffix(suffix))]
    path.with_suffix(suffix).write_bytes(bytes(400))
    with pytest.raises(ValueError, match="400 bytes.*need 4,800"):
        opened(path)


def test_a_renamed_pair_never_reads_another_persons_signal(tmp_path):
    write_eeglab(tmp_path / "a.set", DATA, NAMES, 100, data_suffix=".fdt").rename(tmp_path / "b.set")
    assert "read from a.fdt" in opened(tmp_path / "b.set").notes[0]
    (tmp_path / "a.fdt").rename(tmp_path / "b.FDT")
    write_eeglab(tmp_path / "a.set", -DATA, NAMES, 100, data_suffix=".fdt")
    assert_allclose(values(opened(tmp_path / "b.set")), DATA, rtol=1e-6)
    (tmp_path / "b.FDT").unlink()
    with pytest.raises(ValueError, match="a.fdt, which goes with a.set"):
        opened(tmp_path / "b.set")


@versions
def test_an_eeglab_trial_is_named_by_its_event_at_time_zero(tmp_path, version):
    kinds = [("go", 1.0), (1.0, 2.0), (2.0, "go")]
    events = tuple(
        {"type": kind, "latency": 100.0 * trial + at, "epoch": trial + 1.0}
        for trial, pair in enumerate(kinds)
        for kind, at in zip(pair, (5, 41), strict=True)
    )
    recording = opened(write_eeglab(tmp_path / "a.set", TRIALS, NAMES, 100, -0.4, version, event=events))
    assert (recording.trial_tmin, marks(recording)) == (-0.4, [(40, "1"), (140, "2"), (240, "go")])


def test_continuous_eeglab_agrees_with_mne(tmp_path):
    channels = tuple(
        {"labels": name, "type": kind, "X": 1000 * y, "Y": -1000 * x, "Z": 1000 * z}
        for (name, (x, y, z)), kind in zip(HEAD.items(), ["EEG", "EEG", "EOG", "EEG"], strict=True)
    )
    events = ({"type": "boundary", "latency": 100.5, "duration": 20.0}, {"type": "go", "latency": 151.0, "duration": 5})
    more = {"chanlocs": channels, "event": events, "ref": "averef"}
    path = write_eeglab(tmp_path / "a.set", DATA, NAMES, 100, data_suffix=".fdt", **more)
    recording, raw = opened(path), mne.io.read_raw_eeglab(path, verbose="error")
    assert (recording.kinds, recording.reference, recording.unit) == (raw.get_channel_types(), "average", "uV")
    assert_allclose(values(recording), raw.get_data())
    assert_allclose([mark[:2] for mark in recording.marks], np.c_[raw.annotations.onset, raw.annotations.duration])
    assert_allclose(recording.positions["C3"], raw.info["chs"][1]["loc"][:3])


def test_polar_positions_and_a_trigger_channel(tmp_path):
    data = DATA.copy()
    data[3] = 0
    data[3, 50:55] = 9e-6
    channels = tuple({"labels": name, "theta": 90.0, "radius": 0.5} for name in [*NAMES[:3], "Status"])
    recording = opened(write_eeglab(tmp_path / "a.set", data, NAMES, 100, chanlocs=channels))
    assert_allclose(recording.positions["C4"], (0.095, 0, 0), atol=1e-9)
    assert [mark[:3] for mark in recording.find_triggers()] == [(0.5, 0, "9")]


def test_the_combined_trigger_channel_is_read_and_not_its_first_bit(tmp_path):
    data = DATA.copy()
    data[2:] = 0
    data[2:, 50:55] = [[5e-6], [9e-6]]
    recording = opened(write_eeglab(tmp_path / "a.set", data, ["Fz", "C3", "STI 001", "STI 014"], 100))
    assert [mark.name for mark in recording.find_triggers()] == ["9"]


@pytest.mark.parametrize(("spelling", "unit"), [("milliV", "mV"), ("[mV]", "mV"), ("nanoV", "nV"), ("Volts", "V")])
def test_a_unit_is_read_in_the_spellings_that_edf_allows(tmp_path, spelling, unit):
    np.savez(tmp_path / "a.npz", data=DATA, sfreq=100, ch_names=NAMES, unit=spelling)
    assert opened(tmp_path / "a.npz").unit == unit


@versions
def test_plain_arrays_are_described_by_the_fields_beside_them(tmp_path, version):
    stale = {"fs": 200.0, "labels": NAMES[::-1]}
    own = {"data": 1e3 * DATA, "fs": 100.0, "labels": np.array(["Fz", "FC3", "C4", "Oz"]), "unit": "mV"}
    recording = opened(save_matlab(tmp_path / "a.mat", {"a": stale, "rec": own | {"hdr": stale}, "z": stale}, version))
    assert (recording.sfreq, recording.names, recording.notes) == (100, ["Fz", "FC3", "C4", "Oz"], [])
    assert_allclose(values(recording), DATA)


def test_fields_elsewhere_are_noted_and_must_agree(tmp_path):
    variables = {"data": DATA, "hdr": {"fs": 100.0, "labels": NAMES}}
    assert "hdr.fs is used" in " ".join(opened(save_matlab(tmp_path / "a.mat", variables)).notes)
    path = save_matlab(tmp_path / "a.mat", variables | {"old": {"fs": 200.0}})
    with pytest.raises(ValueError, match=r"hdr.fs \(100.0\) and old.fs \(200.0\)"):
        opened(path)
    assert opened(path, sfreq=200).sfreq == 200


def test_an_archive_states_its_times_and_may_contradict_itself(tmp_path):
    stored = dict(np.load(write_npz(tmp_path / "a.npz", TRIALS, NAMES, 100)))
    np.savez(tmp_path / "b.npz", **stored, times=np.arange(-200, 800, 10), labels=["go", "stop", "wait"])
    assert marks(opened(tmp_path / "b.npz")) == [(20, "trial"), (120, "trial"), (220, "trial")]
    np.savez(tmp_path / "c.npz", **stored, labels=NAMES[::-1])
    with pytest.raises(ValueError, match="ch_names .* and labels .* disagree"):
        opened(tmp_path / "c.npz")


def test_fieldtrip_components_are_not_taken_for_electrodes(tmp_path):
    names = [f"runica{number:03d}" for number in range(1, 5)]
    path = write_fieldtrip(tmp_path / "a.mat", DATA, names, 100, topo=np.eye(4), topolabel=NAMES)
    with pytest.raises(ValueError, match="components"):
        opened(path)


def test_renamed_pairs_share_one_note(tmp_path):
    for person in "ab":
        write_eeglab(tmp_path / f"old_{person}.set", DATA, NAMES, 100, data_suffix=".fdt")
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(file.name.removeprefix("old_")))
    assert sum("namesake" in note for note in read_cohort(tmp_path).notes) == 1
