from dataclasses import replace

import numpy as np
import pytest

from fcml.extraction import Cache, _headers
from fcml.readers import _opening
from fcml.readers._formats import Format
from fcml.readers._recording import from_array
from fcml.recipes._recipe import load_recipe
from fcml.signal import Mark
from tests.readers.binary_files import MICROVOLTS, NAMES, everything, opened, write_brainvision, write_edf


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"kinds": ["eeg"]}, "kind of 1 channels"),
        ({"sfreq": np.nan}, "rate of nan"),
        ({"sfreq": 0}, "rate of 0"),
        ({"n_times": 0}, "no signal"),
        ({"n_times": 401}, r"shape \(3, 400\)"),
        ({"n_times": 2**40}, "limit"),
        ({"trial_length": 7}, "whole number of trials"),
        ({"marks": [Mark(np.nan, 0, "go")]}, "marker go"),
        ({"bads": ["O1"]}, "channel O1"),
        ({"positions": {"C3": (0, np.inf, 0)}}, "position of C3"),
        ({"data_files": ["absent.bin"]}, "absent.bin is missing"),
    ],
)
def test_a_reader_is_held_to_the_contract(tmp_path, monkeypatch, change, cause):
    faulty = Format((), lambda *_: replace(from_array(MICROVOLTS, NAMES, 100, 1e-6), **change))
    monkeypatch.setattr(_opening, "format_of", lambda path: faulty)
    with pytest.raises(ValueError, match=cause):
        everything(opened(write_edf(tmp_path / "a.edf")))


def test_a_file_past_the_limit_is_refused_unhashed(tmp_path, monkeypatch):
    monkeypatch.setattr(_headers, "_SLOW_TO_HASH", 1000)
    monkeypatch.setattr("fcml.readers._recording.MAX_VALUES", 1000)
    monkeypatch.setattr(_headers, "content_digest", lambda files: pytest.fail("hashed"))
    path = write_edf(tmp_path / "a.edf")
    assert "limit" in _headers._open_file(load_recipe("band-power"), Cache(tmp_path), False, None, path).reason


def test_a_file_known_only_from_the_header_renews_the_cached_header(tmp_path, monkeypatch):
    monkeypatch.setattr(_headers, "files_of", lambda path: [path])
    path, recipe = write_brainvision(tmp_path / "a.vhdr"), load_recipe("band-power")
    first = _headers._open_file(recipe, Cache(tmp_path), False, None, path)
    write_brainvision(path, MICROVOLTS[:, :200])
    second = _headers._open_file(recipe, Cache(tmp_path), False, None, path)
    assert (first.header.seconds, second.header.seconds) == (4, 2) and first.digest != second.digest
    monkeypatch.setattr(_headers, "read_header", lambda *_: pytest.fail("read again"))
    assert _headers._open_file(recipe, Cache(tmp_path), False, None, path) == second
