"""Naming and writing the files of a run."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

_LONGEST_NAME = 80
_RESERVED = re.compile(r"index|con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def write_outputs(folder: Path, files: Mapping[str, str]) -> list[str]:
    """Returns a note on any earlier run that had to make way."""
    from fcml.report import write_run

    aside = write_run(folder, files)
    return [] if aside is None else [f"{folder} held another run, which is now in {aside}."]


def safe_names(names: Sequence[str], fallback: str) -> list[str]:
    """For files on any system, and distinct also where case is ignored."""
    found: dict[str, str] = {}
    for given in names:
        stem = name = re.sub(r"[^\w-]+", "_", given, flags=re.ASCII).strip("_-")[:_LONGEST_NAME] or fallback
        number = 1
        while name.lower() in found or _RESERVED.fullmatch(name):
            name = f"{stem}-{(number := number + 1)}"
        found[name.lower()] = name
    return list(found.values())
