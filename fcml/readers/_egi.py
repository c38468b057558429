"""EGI's .mff folders and simple binary .raw files."""

import struct
from pathlib import Path

import mne

from fcml.readers._companions import first_bytes
from fcml.readers._formats import Format
from fcml.readers._mne_files import open_with_mne, require_package
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings

# Version, year, month and day; then, past the time, the rate and the gain: channels, samples and event codes.
_HEADER = struct.Struct(">ihhh12xh6xih")
_SAMPLE_BYTES = {2: 2, 4: 4, 6: 8}


def open_egi(path: Path, settings: ReadSettings, header_only: bool) -> Recording:
    if path.suffix.lower() == ".mff":
        for package in ("mffpy", "defusedxml"):
            require_package(package, "EGI .mff recordings")
    else:
        _check_simple_binary(path)
    recording = open_with_mne(path, "a continuous EGI recording", mne.io.read_raw_egi)
    recording.unit = "uV"
    return recording


def _check_simple_binary(path: Path) -> None:
    version, *_, n_channels, n_times, n_codes = _HEADER.unpack(first_bytes(path, _HEADER.size))
    if version not in _SAMPLE_BYTES:
        raise ValueError("fcml does not read segmented EGI .raw files. Export the continuous recording.")
    if path.stat().st_size < _HEADER.size + 4 * n_codes + (n_channels + n_codes) * n_times * _SAMPLE_BYTES[version]:
        raise ValueError("it is truncated: it holds fewer samples than its header states. Copy it again.")


def _is_simple_binary(path: Path) -> bool:
    """Cameras and many other programs write .raw too."""
    head = first_bytes(path, _HEADER.size) if path.suffix.lower() == ".raw" else b""
    return len(head) == _HEADER.size and 2 <= _HEADER.unpack(head)[0] <= 7


FORMATS = [Format((".mff",), open_egi, recognises=_is_simple_binary)]
