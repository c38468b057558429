"""Which of a folder's entries are recordings."""

from collections.abc import Iterable
from pathlib import Path

from fcml.readers._companions import first_bytes
from fcml.readers._formats import companions_of, format_of
from fcml.readers._opening import main_file


def recordings_in(paths: Iterable[Path]) -> list[Path]:
    """The entries that are recordings, sorted, each once: no companion file, and no later part of a split file."""
    found = [path for path in sorted(set(paths)) if _could_be_recording(path)]
    companions = {file for path in found for file in companions_of(path) if file != path}
    return [path for path in found if path not in companions and main_file(path) == path]


def _could_be_recording(path: Path) -> bool:
    if path.name.startswith(".") or format_of(path) is None:
        return False
    # A table of features that fcml wrote into the folder.
    return not (path.suffix == ".csv" and first_bytes(path, 8) == b"subject,")
