"""Finding the recordings among files, and opening each with its reader or saying plainly why that cannot be done."""

import os
from collections.abc import Iterable
from pathlib import Path

from fcml.channels import scalp_name
from fcml.readers._formats import ReadSettings, all_beside, companions_of, first_bytes, format_of
from fcml.readers._recording import Recording, hold_to_contract
from fcml.readers._sidecars import apply_sidecars, sidecars_of, with_listed_unit
from fcml.readers._vendors import UNLISTED

# For the extension of a companion file, these are the extensions of the main file that it may belong to.
_MAIN_SUFFIXES = {
    **dict.fromkeys((".eeg", ".vmrk", ".amrk"), (".vhdr", ".ahdr")),
    **dict.fromkeys((".dap", ".rs3", ".cef", ".ceo", ".dpa", ".dpo"), (".dat", ".cdt", "")),
    ".dat": (".vhdr", ".lay"),
    ".fdt": (".set",),
}
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def open_recording(path: Path, settings: ReadSettings, header_only: bool = False) -> Recording:
    """Open a recording by any of its files. With `header_only`, a reader may leave out the signal and its marks."""
    try:
        path = _checked(path)
        recording = (format_of(path) or UNLISTED).open(path, with_listed_unit(path, settings), header_only)
        hold_to_contract(recording)
        apply_sidecars(recording, path)
    except ValueError:
        raise
    except Exception as error:  # Readers raise many kinds on a file that they do not expect.
        cause = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise ValueError(f"it cannot be read as a {path.suffix} file ({cause}).") from error
    if len(settings.channels) == len(recording.names) and not any(map(scalp_name, recording.names)):
        recording.rename(settings.channels)
    if settings.sfreq is not None and abs(recording.sfreq / settings.sfreq - 1) > 1e-6:
        recording.notes.append(f"--sfreq is not used where a file states its own rate ({recording.sfreq:g} Hz)")
    if settings.channels and not set(recording.names) <= set(settings.channels):
        recording.notes.append("--channels is not used where a file names its own")
    if recording.trial_length is not None and not recording.marks:
        recording.mark_trials()
    return recording


def _checked(path: Path) -> Path:
    """Find the file to open, and check that its content is there."""
    if not os.path.lexists(path):
        raise ValueError("the file does not exist.")
    head = first_bytes(path, 64)
    if not os.path.exists(path) or any(pointer in head for pointer in _POINTERS):
        raise ValueError(
            "its content is not there. It is a git-annex or Git LFS link without its content: "
            "fetch that, as with `datalad get`."
        )
    if path.is_file() and not head:
        raise ValueError("the file is empty.")
    return path if _main_file(path) == path else _checked(_main_file(path))


def _main_file(path: Path) -> Path:
    """Find the file by which a recording is opened, given any of its files."""
    # The .dat of Curry or BCI2000 is a main file, whatever was exported beside it.
    if path.suffix.lower() == ".dat" and format_of(path):
        return path
    found = all_beside(path, _MAIN_SUFFIXES.get(path.suffix.lower(), ()))
    return next((file for file in found if not file.is_dir()), path)


def files_of(path: Path) -> list[Path]:
    """List the files that are known, without opening the recording, to bear on what is read."""
    if path.is_dir():
        return sorted(file for file in path.rglob("*") if file.is_file())
    main = _main_file(path)
    files = [path, main, *companions_of(main), *sidecars_of(main)]
    return [file for file in dict.fromkeys(files) if os.path.isfile(file)]


def recordings_in(paths: Iterable[Path]) -> list[Path]:
    """Pick the recordings among `paths`, sorted. Companion files and the later parts of a split file are left out."""
    found = [path for path in sorted(set(paths)) if _could_be_recording(path)]
    companions = {file for path in found for file in companions_of(path) if file != path}
    return [path for path in found if path not in companions and _main_file(path) == path]


def _could_be_recording(path: Path) -> bool:
    if path.name.startswith(".") or format_of(path) is None:
        return False
    # A table of features that fcml wrote into the folder is no recording.
    return not (path.suffix == ".csv" and first_bytes(path, 8) == b"subject,")
