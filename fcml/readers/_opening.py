"""Opening a file with the right reader, and saying plainly why one cannot be opened."""

import os
from pathlib import Path

from fcml.channels import scalp_name
from fcml.readers import _sidecars
from fcml.readers._companions import all_beside, first_bytes
from fcml.readers._contract import hold_to_contract
from fcml.readers._formats import companions_of, format_of
from fcml.readers._other_vendors import open_unlisted
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings
from fcml.signal import Mark

_MAIN_SUFFIXES = {
    **dict.fromkeys((".eeg", ".vmrk", ".amrk"), (".vhdr", ".ahdr")),
    **dict.fromkeys((".dap", ".rs3", ".cef", ".ceo", ".dpa", ".dpo"), (".dat", ".cdt", "")),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
}
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def open_recording(path: Path, read: ReadSettings, header_only: bool = False) -> Recording:
    """`header_only` allows a reader to leave out the signal and its marks, where that saves time."""
    try:
        path = _checked(path)
        recording = _read(path, _sidecars.with_listed_unit(path, read), header_only)
        hold_to_contract(recording)
        _sidecars.apply_sidecars(recording, path)
    except ValueError:
        raise
    except Exception as error:  # readers raise many kinds on a file that they do not expect
        cause = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise ValueError(f"it cannot be read as a {path.suffix} file ({cause}).") from error
    if len(read.channels) == len(recording.names) and not any(map(scalp_name, recording.names)):
        recording.rename(read.channels)
    if read.sfreq is not None and abs(recording.sfreq / read.sfreq - 1) > 1e-6:
        recording.notes.append(f"--sfreq is not used where a file states its own rate ({recording.sfreq:g} Hz)")
    if read.channels and not set(recording.names) <= set(read.channels):
        recording.notes.append("--channels is not used where a file names its own")
    if recording.trial_length is not None and not recording.marks:
        starts = range(0, recording.n_times, recording.trial_length)
        recording.marks = [Mark(start / recording.sfreq, 0.0, "trial") for start in starts]
    return recording


def main_file(path: Path) -> Path:
    """The file by which a recording is opened, given any of its files."""
    if path.suffix.lower() == ".dat" and format_of(path):  # Curry or BCI2000, whatever was exported beside it
        return path
    found = all_beside(path, _MAIN_SUFFIXES.get(path.suffix.lower(), ()))
    return next((file for file in found if not file.is_dir()), path)


def _checked(path: Path) -> Path:
    """The file to open, if its content is there."""
    annexed = "It is a git-annex or Git LFS link without its content: fetch that, as with `datalad get`."
    if not os.path.exists(path):
        raise ValueError(f"its content is not there. {annexed}" if os.path.islink(path) else "the file does not exist.")
    if path.is_file():
        if not (head := first_bytes(path, 64)):
            raise ValueError("the file is empty.")
        if any(pointer in head for pointer in _POINTERS):
            raise ValueError(f"its content is not there. {annexed}")
    return path if main_file(path) == path else _checked(main_file(path))


def _read(path: Path, read: ReadSettings, header_only: bool) -> Recording:
    known = format_of(path)
    return open_unlisted(path) if known is None else known.open(path, read, header_only)


def files_of(path: Path) -> list[Path]:
    """The files that are known, without opening the recording, to bear on what is read."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    main = main_file(path)
    files = [path, main, *companions_of(main), *_sidecars.sidecars_of(main)]
    return [file for file in dict.fromkeys(files) if os.path.isfile(file)]
