"""Opening a file with the right reader, and saying plainly why one cannot be opened."""

import os
from pathlib import Path

from fcml._support import MAX_CHANNELS, MAX_VALUES, check_limit
from fcml.channels import scalp_name
from fcml.readers import _sidecars
from fcml.readers._formats import format_of
from fcml.readers._mne_files import brainvision_fields, open_with_mne
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings
from fcml.signal import Mark

_COMPANIONS = (".fdt", ".eeg", ".vmrk", ".21e", ".log", ".vhdr", ".set")
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def open_recording(path: Path, read: ReadSettings, header_only: bool = False) -> Recording:
    """`header_only` allows a reader to leave out the signal and its marks, where that saves time."""
    try:
        path = _checked(path)
        recording = _read(path, _sidecars.with_listed_unit(path, read), header_only)
        _sidecars.apply_sidecars(recording, path)
    except ValueError:
        raise
    except Exception as error:  # readers raise many kinds on a damaged file
        cause = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise ValueError(f"it cannot be read, and may be truncated or damaged ({cause}).") from error
    check_limit(len(recording.names), MAX_CHANNELS, "channels")
    check_limit(len(recording.names) * recording.n_times, MAX_VALUES, "values in a recording")
    if len(read.channels) == len(recording.names) and not any(map(scalp_name, recording.names)):
        renamed = dict(zip(recording.names, read.channels, strict=True))
        recording.names, recording.bads = (list(read.channels), [renamed.get(name, name) for name in recording.bads])
    if read.sfreq is not None and abs(recording.sfreq / read.sfreq - 1) > 1e-6:
        recording.notes.append(f"--sfreq is not used where a file states its own rate ({recording.sfreq:g} Hz)")
    if read.channels and not set(recording.names) <= set(read.channels):
        recording.notes.append("--channels is not used where a file names its own")
    if recording.trial_length is not None and not recording.marks:
        starts = range(0, recording.n_times, recording.trial_length)
        recording.marks = [Mark(start / recording.sfreq, 0.0, "trial") for start in starts]
    return recording


def _checked(path: Path) -> Path:
    """The file to open: for the data half of a BrainVision or EEGLAB pair, its header."""
    annexed = "It is a git-annex or Git LFS link without its content: fetch that, as with `datalad get`."
    if not os.path.exists(path):
        raise ValueError(f"its content is not there. {annexed}" if os.path.islink(path) else "the file does not exist.")
    if path.is_file():
        with path.open("rb") as stream:
            head = stream.read(64)
        if not head:
            raise ValueError("the file is empty.")
        if any(pointer in head for pointer in _POINTERS):
            raise ValueError(f"its content is not there. {annexed}")
    header = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}.get(path.suffix.lower())
    return path.with_suffix(header) if header and path.with_suffix(header).exists() else path


def _read(path: Path, read: ReadSettings, header_only: bool) -> Recording:
    """A table or an argument may name any file that MNE reads."""
    known = format_of(path)
    return open_with_mne(path, header_only) if known is None else known.open(path, read, header_only)


def files_of(path: Path) -> list[Path]:
    """The files that are known, without opening the recording, to bear on what is read."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    files: list[Path | None] = [
        path,
        *(path.with_suffix(suffix) for lower in _COMPANIONS for suffix in (lower, lower.upper())),
    ]
    if path.suffix.lower() == ".vhdr" and path.is_file():
        files += [path.parent / name for key, name in brainvision_fields(path).items() if key.endswith("File")]
    files += _sidecars.sidecars_of(path)
    return [file for file in dict.fromkeys(files) if file is not None and os.path.isfile(file)]
