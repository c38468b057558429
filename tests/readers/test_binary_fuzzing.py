"""Altered files give a recording or a ValueError from the reader itself, quickly and in little memory."""

import re
import time
import tracemalloc

import numpy as np
import pytest

from tests.readers.binary_files import everything, opened, write_brainvision, write_edf

WORDS = [b"", b"0", b"-1", b"1", b"2.5", b"99999999", b"1e308", b"1e-320", b"nan", b"inf", b"\0", b"\xff\xfe", b"x,y"]


def altered(content, header_size, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 3)):
        how, word = rng.integers(8), WORDS[rng.integers(len(WORDS))]
        numbers = list(re.finditer(rb"-?[\d.]+", bytes(content[:header_size])))
        if how == 0:
            del content[rng.integers(1, len(content) + 1) :]
        elif how < 3 or not numbers:
            content[rng.integers(min(header_size, len(content)))] = rng.integers(256)
        else:
            start, stop = numbers[rng.integers(len(numbers))].span()
            if header_size < len(content):  # fields of a fixed width
                word, stop = word.ljust(stop - start), max(stop, start + len(word))
            content[start:stop] = word
    return content


@pytest.mark.parametrize("target", ["a.edf", "a.bdf", "a.vhdr", "a.vmrk"])
def test_altered_files(tmp_path, rng, target):
    file = tmp_path / target
    if target.endswith("df"):
        path = write_edf(file, width=2 + (target == "a.bdf"), starts=[0, 1, 5, 6], note=b"+1\x152\x14go\x14\0")
        header_size = 2300
    else:
        markers = [(kind, "", at) for at in (0, 200) for kind in ("New Segment", "Time 0")]
        common = "DataPoints=400\nSegmentationType=FIXTIME\nSegmentDataPoints=200\n"
        path = write_brainvision(tmp_path / "a.vhdr", markers=markers, common=common, more="[Coordinates]\nCh1=1,4,0")
        header_size = 10_000
    original, n_read = file.read_bytes(), 0
    everything(opened(path))
    tracemalloc.start()
    try:
        for _ in range(150):
            file.write_bytes(altered(original, header_size, rng))
            began = time.process_time()
            try:
                recording = opened(path)
            except ValueError as error:
                assert error.__cause__ is None and re.match("(it|its|the|fcml|channels:) ", str(error)), error
            else:
                assert np.isfinite(everything(recording)).all()
                n_read += 1
            assert time.process_time() - began < 2
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
    assert 0 < n_read < 150
