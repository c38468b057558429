import struct
import zipfile

import edfio
import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from fcml import read_cohort
from fcml.features import SpectralConnectivity
from tests.recordings import NAMES, UNCLEANED, as_raw, save, signal

DATA = signal()
ORDER = np.random.default_rng(1).permutation(19)
OLD = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
CLINICAL = [f"EEG {OLD.get(NAMES[index], NAMES[index]).upper()}-REF" for index in ORDER]
SHUFFLED = DATA[ORDER]
TABLE = pd.DataFrame(1e6 * SHUFFLED.T, columns=CLINICAL)
TIMES = np.arange(DATA.shape[1]) / 128
RATE, BARE = {"sfreq": 128}, {"sfreq": 128, "channels": CLINICAL}


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("eeg", data=1e6 * SHUFFLED.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def epoched(path):
    epochs = mne.make_fixed_length_epochs(as_raw(SHUFFLED, CLINICAL), 1, preload=True)
    epochs.save(path, verbose="error") if path.suffix == ".fif" else mne.export.export_epochs(path, epochs)


def by_mne(path):
    save(path.with_suffix(path.suffix.lower()), SHUFFLED, names=CLINICAL).rename(path)


WRITERS = {
    **{
        name: (by_mne, {})
        for name in ("a.edf", "a.EDF", "a.bdf", "a.vhdr", "a.VHDR", "a.set", "a.SET", "a.fif", "a.FIF")
    },
    "epochs.fif": (epoched, {}),
    "epochs.set": (epoched, {}),
    "rows.npy": (lambda path: np.save(path, 1e6 * SHUFFLED), BARE),
    "columns.npy": (lambda path: np.save(path, 1e6 * SHUFFLED.T), BARE),
    "epochs.npy": (lambda path: np.save(path, np.split(1e6 * SHUFFLED, 20, axis=1)), BARE),
    "a.npz": (lambda path: np.savez(path, data=1e6 * SHUFFLED, sfreq=128, ch_names=CLINICAL), {}),
    "bare.MAT": (lambda path: savemat(path, {"v10p": 1e6 * SHUFFLED.T}, appendmat=False), BARE),
    "struct.mat": (
        lambda path: savemat(
            path, {"EEG": {"data": 1e6 * SHUFFLED, "srate": 128, "labels": np.array(CLINICAL, object)}}
        ),
        {},
    ),
    "v73.mat": (matlab_73, BARE),
    "header.csv": (lambda path: TABLE.to_csv(path, index=False), RATE),
    "index.CSV": (lambda path: TABLE.to_csv(path), RATE),
    "time.tsv": (lambda path: TABLE.assign(Time=TIMES.round(3), Marker=0).to_csv(path, sep="\t", index=False), {}),
    "ms.csv": (lambda path: TABLE.assign(**{"time (ms)": 1000 * TIMES}).to_csv(path, index=False), {}),
    "whole seconds.csv": (lambda path: TABLE.assign(time=np.floor(TIMES)).to_csv(path, index=False), RATE),
    "german.csv": (lambda path: TABLE.to_csv(path, sep=";", decimal=",", index=False, encoding="utf-16"), RATE),
    "title.csv": (lambda path: path.write_text("Export 2\n\n" + TABLE.to_csv(index=False) + "\n\n"), RATE),
    "millivolts.csv": (lambda path: (TABLE / 1000).add_suffix(" (mV)").to_csv(path, index=False), RATE),
    "rows.csv": (lambda path: TABLE.T.to_csv(path, header=False), RATE),
    "numbered rows.csv": (lambda path: TABLE.T.to_csv(path), RATE),
    "bare.txt": (lambda path: np.savetxt(path, TABLE), BARE),
    "bare rows.txt": (lambda path: np.savetxt(path, TABLE.T, delimiter="\t"), BARE),
    "bare time.csv": (lambda path: np.savetxt(path, np.c_[TIMES, TABLE], delimiter=","), {"channels": CLINICAL}),
}


def uncleaned(path, settings=(), **options):
    return read_cohort(path, recipe="band-power", settings=UNCLEANED | dict(settings), **options)


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_signal_and_features(tmp_path, name):
    write, options = WRITERS[name]
    write(tmp_path / name)
    epochs = uncleaned(tmp_path / name, **options).X[0]
    assert (epochs.ch_names, epochs.info["sfreq"]) == (NAMES, 128)
    assert_allclose(np.hstack(epochs.get_data()), DATA, atol=1e-8)
    expected = SpectralConnectivity(["coh2", "imcoh"], sfreq=128).fit_transform([np.split(DATA, 20, axis=1)])
    assert_allclose(SpectralConnectivity(["coh2", "imcoh"]).fit_transform([epochs]), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("rows.npy", {}, "--sfreq HZ and --channels"),
        ("header.csv", {}, "Give --sfreq HZ[.]"),
        ("bare.txt", RATE, "Give --channels"),
        ("rows.npy", {"sfreq": 128, "channels": NAMES[:5]}, r"\(19, 2560\).*5 names"),
        ("time.tsv", {"sfreq": 256}, "shows 128.* Hz, but --sfreq says 256"),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(tmp_path, name, options, message):
    WRITERS[name][0](tmp_path / name)
    with pytest.raises(ValueError, match=message):
        read_cohort(tmp_path / name, **options)


def test_unclear_axes_and_variables_are_asked_for(tmp_path):
    np.savez(tmp_path / "a.npz", before=np.split(1e6 * DATA.T, 20), after=DATA)
    with pytest.raises(ValueError, match="read.variable=before"):
        uncleaned(tmp_path / "a.npz", sfreq=128, channels=NAMES)
    with pytest.raises(ValueError, match="read.axes="):
        uncleaned(tmp_path / "a.npz", {"read.variable": "before"}, sfreq=128, channels=NAMES)
    cohort = uncleaned(
        tmp_path / "a.npz", {"read.variable": "before", "read.axes": "epochs,times,channels"}, sfreq=128, channels=NAMES
    )
    assert_allclose(np.hstack(cohort.X[0].get_data()), DATA)


def test_all_broken_files_are_named_at_once(tmp_path):
    for name in ("good.edf", "cut.edf", "cut.fif", "cut.vhdr", "lost.vhdr"):
        save(tmp_path / name, DATA)
    for name in ("cut.edf", "cut.fif", "cut.eeg"):
        (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:50001])
    (tmp_path / "lost.eeg").unlink()
    (tmp_path / "empty.edf").touch()
    (tmp_path / "junk.set").write_text("not a recording" * 50)
    (tmp_path / "annex.edf").symlink_to(".git/annex/objects/absent")
    (tmp_path / "pointer.edf").write_text("/annex/objects/SHA256E-s1--00.edf")
    savemat(
        tmp_path / "lone.set",
        {"data": "lone.fdt", "nbchan": 2, "pnts": 256, "trials": 1, "srate": 128.0, "chanlocs": [], "event": []},
        appendmat=False,
    )
    np.save(tmp_path / "pickled.npy", np.array([{}], object))
    causes = {
        "cut.edf": "truncated",
        "cut.fif": "truncated",
        "cut.vhdr": "truncated",
        "lost.vhdr": "lost.eeg",
        "empty.edf": "empty",
        "junk.set": "is no MATLAB file",
        "annex.edf": "git-annex",
        "pointer.edf": "git-annex",
        "lone.set": "lone.fdt is missing",
        "pickled.npy": "never unpickles",
        "absent.edf": "does not exist",
    }
    pd.DataFrame({"file": ["good.edf", *causes], "subject": range(len(causes) + 1)}).to_csv(
        tmp_path / "t.csv", index=False
    )
    with pytest.raises(ValueError, match="--skip-unusable") as raised:
        read_cohort(tmp_path / "t.csv")
    for name, cause in causes.items():
        assert any(
            f"({name})" in line and cause in line.split("): ", 1)[1] for line in str(raised.value).split("\n")
        ), name
    cohort = read_cohort(tmp_path / "t.csv", settings={"read.skip_unusable": True})
    assert (list(cohort.table["file"]), len(cohort.excluded)) == (["good.edf"], len(causes))


def test_an_archive_that_claims_too_much_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        for index in range(3):
            archive.writestr(f"{index}.npy", b"x")
    content = bytearray((tmp_path / "a.npz").read_bytes())
    for start in (at for at in range(len(content)) if content[at : at + 4] == b"PK\x01\x02"):
        content[start + 24 : start + 28] = struct.pack("<I", 2**31)
    (tmp_path / "a.npz").write_bytes(content)
    with pytest.raises(ValueError, match="bytes when unpacked.*limit"):
        read_cohort(tmp_path / "a.npz")


def edf_signals():
    return [
        edfio.EdfSignal(1e6 * row, 128, label=name, physical_dimension="uV")
        for name, row in zip(NAMES, DATA, strict=True)
    ]


def test_eeg_is_read_at_its_own_rate_beside_a_faster_ecg_and_trigger(tmp_path, rng):
    codes = np.zeros(20 * 512)
    codes[5 * 512 : 5 * 512 + 9] = 7
    extra = [
        edfio.EdfSignal(rng.normal(size=20 * 512), 512, label="ECG"),
        edfio.EdfSignal(codes, 512, label="Trigger", physical_range=(-32768, 32767)),
    ]
    edfio.Edf([*edf_signals(), *extra]).write(tmp_path / "a.edf")
    cohort = uncleaned(tmp_path / "a.edf")
    assert_allclose(np.hstack(cohort.X[0].get_data()), DATA, atol=1e-8)
    assert "ECG" in cohort.notes[0]
    trials = uncleaned(
        tmp_path / "a.edf", {"epochs.events": True, "epochs.tmin": 0, "epochs.tmax": 1, "epochs.conditions": 7}
    ).X[0]
    assert_allclose(trials.get_data()[0], DATA[:, 640:768], atol=1e-8)


def test_gaps_in_a_discontinuous_edf_are_boundaries(tmp_path):
    edfio.Edf(edf_signals(), annotations=[edfio.EdfAnnotation(67, None, "go")]).write(tmp_path / "a.edf")
    content = (tmp_path / "a.edf").read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in range(11, 20):
        content = content.replace(f"+{second}\x14\x14".encode(), f"+{second + 50}\x14\x14".encode())
    (tmp_path / "a.edf").write_bytes(content)
    kept = np.hstack(uncleaned(tmp_path / "a.edf", {"epochs.length": 2}).X[0].get_data())
    assert_allclose(kept, np.hstack([DATA[:, : 10 * 128], DATA[:, 11 * 128 : 19 * 128]]), atol=1e-8)
    trials = uncleaned(tmp_path / "a.edf", {"epochs.events": True, "epochs.tmin": 0, "epochs.tmax": 1}).X[0]
    assert_allclose(trials.get_data()[0], DATA[:, 17 * 128 : 18 * 128], atol=1e-8)


def test_a_jump_in_a_time_column_is_a_boundary(tmp_path):
    TABLE.assign(time=TIMES + 60 * (TIMES >= 10.5)).to_csv(tmp_path / "a.csv", index=False)
    assert len(uncleaned(tmp_path / "a.csv").X[0]) == 19


def test_text_in_a_channel_is_located(tmp_path):
    table = TABLE.astype(object)
    table.iloc[700, 3] = "lost"
    table.to_csv(tmp_path / "a.csv", index=False)
    with pytest.raises(ValueError, match=f"sample 701 of {CLINICAL[3]} is 'lost'"):
        read_cohort(tmp_path / "a.csv", sfreq=128)


def test_a_numbered_cap_keeps_its_own_names(tmp_path, rng):
    names = [f"{row}{number}" for row in "ABC" for number in range(1, 33)]
    cohort = uncleaned(save(tmp_path / "a.fif", rng.normal(size=(98, 512)), names=[*names, "EXG1", "Status"]))
    assert sorted(cohort.X[0].ch_names) == sorted(names)
