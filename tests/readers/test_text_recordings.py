import gzip

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fcml.readers import ReadSettings, _text_files, open_recording
from tests.readers.writers import write_csv

NAMES = ["TP9", "AF7", "AF8", "TP10"]
DATA = np.random.default_rng(0).normal(0, 2e-5, (4, 1024))
TABLE = pd.DataFrame(1e6 * DATA.T, columns=NAMES)


def eeg_of(path, **read):
    recording = open_recording(path, ReadSettings(**read))
    places = [index for index, kind in enumerate(recording.kinds) if kind == "eeg"]
    return recording, [recording.names[index] for index in places], recording.read(places, recording.n_times)


def muse_lines(step):
    stamps = pd.Timestamp("2024-03-01 23:59:58") + pd.to_timedelta(np.arange(1024) * step, "s")
    table = pd.concat([TABLE.add_prefix("Delta_") * 0, TABLE.add_prefix("RAW_")], axis=1).assign(HeadBandOn=1)
    table.insert(0, "TimeStamp", stamps.strftime("%Y-%m-%d %H:%M:%S.%f").str[:-3])
    header, *rows = table.to_csv(index=False).splitlines()
    blink = rows[299].split(",")[0] + "," * 10 + "/muse/elements/blink"
    return [header + ",Elements", *rows[:300], blink, *rows[300:]]


def test_a_packed_muse_monitor_export(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress("\n".join(muse_lines(1 / 256)).encode()))
    recording, names, data = eeg_of(tmp_path / "a.csv.gz")
    assert (names, recording.sfreq, recording.unit) == (NAMES, 256, "uV")
    assert [mark[:3] for mark in recording.marks] == [(300 / 256, 0, "muse/elements/blink")]
    assert_allclose(data, DATA)


def test_a_row_a_second_is_no_eeg_whatever_rate_is_given(tmp_path):
    (tmp_path / "a.csv").write_text("\n".join(muse_lines(1)))
    with pytest.raises(ValueError, match="a row every 1 s"):
        eeg_of(tmp_path / "a.csv", sfreq=256)


def test_an_emotiv_export(tmp_path):
    table = pd.concat([TABLE.add_prefix(prefix) for prefix in ("CQ.", "EEG.", "POW.")], axis=1)
    table.insert(0, "Timestamp", 1.7e9 + np.arange(1024) / 128)
    table = table.assign(**{"EEG.Counter": np.arange(1024) % 128, "MarkerValueInt": pd.Series({64: 5})})
    (tmp_path / "a.csv").write_text("title:a, sampling rate:eeg_128;mot_32, samples:1024\n" + table.to_csv(index=False))
    recording, names, data = eeg_of(tmp_path / "a.csv")
    assert (names, recording.sfreq, recording.find_triggers()[0][:3]) == (NAMES, 128, (0.5, 0, "5"))
    assert_allclose(data, DATA)


@pytest.mark.parametrize("has_header", [True, False])
def test_an_openbci_export(tmp_path, has_header):
    table = TABLE.set_axis([f"EXG Channel {index}" for index in range(4)], axis=1)
    table.insert(0, "Sample Index", np.r_[:500, 503:1027] % 256)
    table = table.assign(**{"Accel Channel 0": 0.1, "Timestamp": 1.7e9 + np.arange(1024) // 120 * 0.48})
    preamble = "%OpenBCI Raw EEG Data\n%Number of channels = 4\n%Sample Rate = 250 Hz\n"
    (tmp_path / "a.txt").write_text(preamble + table.to_csv(index=False, header=has_header).replace(",", ", "))
    recording, names, data = eeg_of(tmp_path / "a.txt", channels=tuple(NAMES))
    assert (names, recording.sfreq, [mark[:3] for mark in recording.marks]) == (NAMES, 250, [(2, 0, "boundary")])
    assert_allclose(data, DATA)


@pytest.mark.parametrize("missing", ["", "NaN"])
@pytest.mark.parametrize("time", ["none", "kept", "lost"])
def test_lost_samples_keep_their_places(tmp_path, missing, time):
    lost, expected = [0, 1, 500, 501, 502], DATA.copy()
    expected[:, lost] = np.nan
    table = pd.DataFrame(1e6 * expected.T, columns=NAMES)
    if time != "none":
        table["time"] = pd.Series(np.arange(1024) / 128).drop(lost if time == "lost" else [])
    table.to_csv(tmp_path / "a.csv", index=False, na_rep=missing)
    recording, names, data = eeg_of(tmp_path / "a.csv", sfreq=128 if time == "none" else None)
    assert (names, recording.sfreq, recording.marks) == (NAMES, 128, [])
    assert_allclose(data, expected)


def test_a_row_of_dashes_under_the_names_is_no_sample(tmp_path):
    header, rows = write_csv(tmp_path / "a.csv", DATA, NAMES, 128).read_text().split("\n", 1)
    (tmp_path / "a.csv").write_text(f"{header}\n-,-,-,-,-\n{rows}")
    assert_allclose(eeg_of(tmp_path / "a.csv")[2], DATA)


def test_packed_text_is_capped_and_checked(tmp_path, monkeypatch):
    path = write_csv(tmp_path / "a.csv.gz", DATA, NAMES, 128)
    monkeypatch.setattr(_text_files, "MAX_UNPACKED_BYTES", path.stat().st_size + 1)
    with pytest.raises(ValueError, match="bytes when unpacked"):
        eeg_of(path)
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="truncated"):
        eeg_of(path)
