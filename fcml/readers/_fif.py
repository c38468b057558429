"""MNE's own format, continuous or epoched, in one file or split into several."""

import gzip
import os
import struct
from pathlib import Path, PureWindowsPath

import mne
from mne.io.constants import FIFF

from fcml.readers._companions import first_bytes
from fcml.readers._formats import Format
from fcml.readers._mne_files import from_epochs, from_raw, mne_reading
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings

_TAG = struct.Struct(">iiii")


def open_fif(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    if not first_bytes(path, 4).startswith((b"\x1f\x8b", struct.pack(">i", FIFF.FIFF_FILE_ID))):
        raise ValueError("it is no FIF file, whatever its extension says.")
    parts = _later_parts(path)
    if absent := [part.name for part in parts if not os.path.isfile(part)]:
        raise ValueError(f"it is split into several files, and {absent[0]} is missing. Copy it beside the first.")
    if path in parts:
        raise ValueError("it is split into several files, which name each other in a circle. Restore their names.")
    with mne_reading("a continuous or epoched FIF recording") as notes:
        if mne.what(path) == "epochs":
            recording = from_epochs(mne.read_epochs(path, proj=True, preload=False))
        else:
            recording = from_raw(mne.io.read_raw_fif(path))
    recording.unit, recording.data_files = "V", [str(file) for file in (path, *parts)]
    recording.notes += notes
    return recording


def _later_parts(path: Path) -> list[Path]:
    parts: list[Path] = []
    while name := _next_name(parts[-1] if parts else path):
        if (part := path.parent / name) in parts:
            return [*parts, path]
        parts.append(part)
    return parts


def _next_name(path: Path) -> str | None:
    """MNE names the parts of continuous files only, and only by opening them all, so the tags are walked here."""
    role = None
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as stream:
            while True:
                kind, _, size, following = _TAG.unpack(stream.read(_TAG.size))
                end = following if following > 0 else stream.tell() + size
                if size < 0 or following < 0 or end < stream.tell():
                    return None
                if kind == FIFF.FIFF_REF_ROLE:
                    role = int.from_bytes(stream.read(4))
                elif kind == FIFF.FIFF_REF_FILE_NAME and role == FIFF.FIFFV_ROLE_NEXT_FILE:
                    return PureWindowsPath(stream.read(min(size, 4096)).decode("latin-1")).name
                stream.seek(end)
    except (struct.error, EOFError, OSError):  # reported when it is opened
        return None


FORMATS = [Format((".fif", ".fif.gz"), open_fif, _later_parts)]
