"""Neuroscan's continuous files. ANT Neuro uses the same extension for another format."""

import struct
from pathlib import Path

import mne
import numpy as np

from fcml.readers._ant import open_ant
from fcml.readers._companions import all_beside, first_bytes
from fcml.readers._formats import Format
from fcml.readers._mne_files import from_raw, mne_reading
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings

_SETUP_BYTES, _CHANNEL_BYTES, _BAD_FLAG = 900, 75, 14


def open_cnt(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    setup = first_bytes(path, _SETUP_BYTES)
    if setup.startswith((b"RIFF", b"RF64")):
        return open_ant(path, settings, header_only)
    if not setup.startswith(b"Version"):
        raise ValueError("it is neither a Neuroscan nor an ANT Neuro .cnt file. Export it as EDF or BrainVision.")
    return _open_neuroscan(path, setup.ljust(_SETUP_BYTES, b"\0"))


def _open_neuroscan(path: Path, setup: bytes) -> Recording:
    (n_channels,), (stated,) = struct.unpack_from("<H", setup, 370), struct.unpack_from("<i", setup, 864)
    (end,), start = struct.unpack_from("<I", setup, 886), _SETUP_BYTES + _CHANNEL_BYTES * n_channels
    if path.stat().st_size < max(start, end):
        raise ValueError("it is truncated: it ends before its table of events. Copy it again.")
    if not n_channels or end <= start:
        raise ValueError("it holds no signal.")
    exact = [width for width in (2, 4) if end - start == width * n_channels * stated]
    width = exact[0] if exact else _width_by_content(path, start, end, n_channels)
    room = (end - start) // (width * n_channels)
    with mne_reading("a Neuroscan file") as notes:
        recording = from_raw(mne.io.read_raw_cnt(path, data_format=f"int{8 * width}"), check_end=False)
    recording.n_times = min(recording.n_times, room, stated if stated > 0 else room)
    if not exact:
        notes.append(f"The Neuroscan header does not settle the size of a sample; the values show {8 * width} bits")
    if recording.n_times < room:
        notes.append("The file has room for more samples than its header states, and only those stated are read")
    # MNE also takes the fifth byte of a label for the flag of a bad channel, which marks every long name bad.
    flags = first_bytes(path, start)[_SETUP_BYTES + _BAD_FLAG :: _CHANNEL_BYTES]
    flagged = {name for name, flag in zip(recording.names, flags, strict=False) if flag}
    recording.bads = [name for name in recording.bads if len(name) < 5 or name in flagged]
    # The file's positions are places on a screen.
    recording.unit, recording.positions, recording.reference = "uV", {}, None
    recording.notes += notes
    return recording


def _width_by_content(path: Path, start: int, end: int, n_channels: int) -> int:
    """The upper half of a 32-bit sample hardly moves. With 16 bits, every second word is a signal like the others."""
    n_frames = min((end - start) // (4 * n_channels), 2**20 // n_channels)
    words = np.fromfile(path, "<i2", 2 * n_channels * n_frames, offset=start).reshape(n_frames, n_channels, 2)
    lower, upper = np.abs(np.diff(words.astype(np.int32), axis=0)).sum(axis=(0, 1))
    return 4 if upper * 10 < lower else 2


FORMATS = [Format((".cnt",), open_cnt, lambda path: all_beside(path, (".evt", ".seg", ".trg")))]
