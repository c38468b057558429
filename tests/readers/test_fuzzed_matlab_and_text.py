"""Readers are called directly, since `open_recording` would turn any slip of theirs into a ValueError."""

import copy
import struct
import time
import tracemalloc
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from fcml.readers import ReadSettings, _matlab, format_of
from fcml.readers._matlab import read_matlab
from tests.readers.test_text_recordings import muse_lines
from tests.readers.writers import eeglab_structure, fieldtrip_structure, save_matlab, write_csv, write_mat

NAMES = ["Fz", "Oz"]
TRIALS = np.random.default_rng(0).normal(0, 2e-5, (2, 2, 12))
STRUCTURES = {
    "fieldtrip": fieldtrip_structure(TRIALS, NAMES, 100, -0.02)
    | {"trialinfo": np.ones((2, 1)), "elec": {"label": NAMES, "chanpos": np.eye(2, 3)}, "cfg": {"reref": "yes"}},
    "eeglab": eeglab_structure(TRIALS, NAMES, 100, -0.02)
    | {
        "chanlocs": tuple({"labels": name, "X": 1.0, "Y": 0.0, "Z": 0.0} for name in NAMES),
        "event": ({"type": "go", "latency": 3.0, "epoch": 1.0},),
        "epoch": ({"eventtype": ["go"], "eventlatency": [0.0]},),
    },
    "plain": {"data": TRIALS[[0, 1, 0]], "fs": 100.0, "labels": NAMES, "unit": "V", "times": np.arange(12) / 100},
}
MISSING = object()
WRONG = [MISSING, [], "x", 0.0, -1.5, np.nan, 1e300, 1j, np.ones((3, 2, 2)), np.arange(2.0), ["a", 1.0], {"a": 1.0}]


def outcome(path):
    """Whether it was read. A refusal must be in fcml's words, and either must be quick and small."""
    started = time.monotonic()
    tracemalloc.start()
    try:
        recording = format_of(path).open(path, ReadSettings(), False)
        with np.errstate(invalid="ignore"):  # changed bytes can make a signalling NaN
            shape = recording.read(range(len(recording.names)), recording.n_times).shape
        refusal = None
    except ValueError as error:
        refusal = str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 2**26
    assert time.monotonic() - started < 60
    if refusal is not None:
        assert refusal.startswith(("it ", "its ", "the ", "sample ", "bytes ")) or " disagree " in refusal, refusal
        return False
    assert shape == (len(recording.kinds), recording.n_times)
    assert 0 < recording.sfreq < np.inf
    assert np.isfinite([mark[:2] for mark in recording.marks]).all()
    return True


def mutated(content, rng, pieces):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at, piece = rng.integers(len(content)), pieces[rng.integers(len(pieces))]
        content[at : at + len(piece)] = piece
    return content[: rng.integers(1, len(content))] if rng.random() < 0.1 else content


BYTES = [bytes([value]) for value in (0, 1, 2, 4, 5, 14, 15, 127, 255)] + [b"\xff\xff\xff\x7f"]
TEXT = [piece.encode() for piece in (*',;\t\n"#-e. \0', "inf", "nan", "1e999", "1e308", "9" * 30, ",,,\n", "\n\n")]
ROUNDS = 60


@pytest.mark.parametrize("version", ["5", "7"])
@pytest.mark.parametrize("kind", STRUCTURES)
def test_changed_bytes_in_a_matlab_file(tmp_path, rng, kind, version):
    path = save_matlab(tmp_path / "a.mat", {"x": STRUCTURES[kind]}, version)
    content = path.read_bytes()
    assert outcome(path)
    for _ in range(ROUNDS):
        path.write_bytes(mutated(content, rng, BYTES))
        outcome(path)


def test_changed_bytes_in_an_hdf5_file(tmp_path, rng):
    path = save_matlab(tmp_path / "a.mat", {"x": STRUCTURES["fieldtrip"]}, "7.3")
    content = path.read_bytes()
    for _ in range(ROUNDS // 20):
        path.write_bytes(mutated(mutated(content, rng, BYTES), rng, BYTES))
        outcome(path)


@pytest.mark.parametrize("kind", ["csv", "muse"])
def test_changed_text(tmp_path, rng, kind):
    path = write_csv(tmp_path / "a.csv", TRIALS[0].round(6), NAMES, 100)
    if kind == "muse":
        lines = muse_lines(1 / 256)
        path.write_text("\n".join([lines[0], *lines[297:305]]))
    content = path.read_bytes()
    assert outcome(path)
    for _ in range(ROUNDS // 2):
        path.write_bytes(mutated(content, rng, TEXT))
        outcome(path)


def routes(value):
    parts = (
        value.items() if isinstance(value, dict) else enumerate(value[:1]) if isinstance(value, list | tuple) else ()
    )
    for key, part in parts:
        if not isinstance(value, tuple):
            yield (key,)
        yield from ((key, *route) for route in routes(part))


@pytest.mark.parametrize("wrong", WRONG, ids=map(str, range(len(WRONG))))
@pytest.mark.parametrize("kind", STRUCTURES)
def test_each_field_missing_or_wrong(tmp_path, kind, wrong):
    for *parents, key in routes(STRUCTURES[kind]):
        holder = structure = copy.deepcopy(STRUCTURES[kind])
        for parent in parents:
            holder = holder[parent]
        if wrong is MISSING and parents[:1] != ["chanlocs"]:
            del holder[key]
        else:
            holder[key] = [] if wrong is MISSING else wrong
        outcome(save_matlab(tmp_path / "a.mat", {"x": structure}))


def test_a_variable_that_claims_too_much_is_refused_unpacked(tmp_path):
    path = write_mat(tmp_path / "a.mat", TRIALS, NAMES, 100)
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 1) + bytes(2**16))
    path.write_bytes(path.read_bytes()[:128] + struct.pack("<II", 15, len(packed)) + packed)
    with pytest.raises(ValueError, match="bytes when unpacked"):
        read_matlab(path)


@pytest.mark.parametrize("version", ["7", "7.3"])
def test_nested_content_counts_towards_the_limit(tmp_path, monkeypatch, version):
    monkeypatch.setattr(_matlab, "MAX_UNPACKED_BYTES", 2**20)
    path = save_matlab(tmp_path / "a.mat", {"a": {"b": [np.zeros((2, 2**17))]}}, version)
    if version == "7.3":  # never written, and so small on disk
        with h5py.File(save_matlab(path, {"a": {}}, version), "r+") as file:
            file["a"].create_dataset("b", (2**20, 2**20), float, chunks=(8, 8))
    with pytest.raises(ValueError, match="bytes when unpacked"):
        read_matlab(path)


@pytest.mark.parametrize(("link", "message"), [("loop", "contains itself"), ("outside", "does not follow")])
def test_hdf5_links_are_not_followed(tmp_path, link, message):
    with h5py.File(save_matlab(tmp_path / "a.mat", {"a": {}}, "7.3"), "r+") as file:
        file["a/b"] = file["a"] if link == "loop" else h5py.ExternalLink(tmp_path / "other.mat", "/")
    with pytest.raises(ValueError, match=message):
        read_matlab(tmp_path / "a.mat")


def assert_same(ours, theirs):
    if ours is None or not theirs.size:
        assert (
            ours is not None or not isinstance(theirs, np.ndarray) or theirs.dtype.kind not in "fiuU" or not theirs.size
        )
    elif theirs.dtype.names:
        for structure, record in zip(_matlab.items(ours), theirs.ravel("F"), strict=True):
            for name in structure:
                assert_same(structure[name], record[name])
    elif theirs.dtype == object:
        for part, other in zip(ours, theirs.ravel("F"), strict=True):
            assert_same(part, other)
    else:
        assert_array_equal(_matlab.items(ours) if theirs.dtype.kind == "U" else ours, theirs)


def test_files_that_matlab_wrote_are_read_as_scipy_reads_them():
    folder = Path(scipy.io.__file__).parent / "matlab/tests/data"
    paths = [p for p in sorted(folder.glob("test*_[4-7].*.mat")) if "func" not in p.name and "hdf5" not in p.name]
    if not paths:
        pytest.skip("SciPy is installed without its test files")
    for path in paths:
        theirs = scipy.io.loadmat(path, spmatrix=False)
        for name, value in read_matlab(path).items():
            assert_same(value, theirs[name])
