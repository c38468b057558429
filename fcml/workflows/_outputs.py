"""Where a command writes: checked before the long work, and named so that any system takes the files."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from fcml._options import REPORTING
from fcml._support import is_stream
from fcml.cohort import CohortSettings, CohortSource, listed_files
from fcml.readers import files_of

_LONGEST_NAME = 80
# Windows keeps these names for devices, and a folder of pages has its own index.
_RESERVED = re.compile(r"index|con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_NOT_CSV = (".xlsx", ".xls", ".tsv", ".html", ".htm", ".json", ".pdf", ".parquet", ".npy", ".mat", ".fcml")


def check_output(
    command: str, path: Path, sources: Sequence[CohortSource], settings: CohortSettings, other_inputs: Sequence[Path]
) -> None:
    """Refuse an output that cannot be written, or that would replace one of the command's inputs."""
    is_folder = command in REPORTING
    check_place("--out", path, is_folder)
    if command in ("features", "predict") and path.suffix.lower() in _NOT_CSV:
        page = " For a page, give --report DIR." if command == "predict" and "htm" in path.suffix.lower() else ""
        raise ValueError(f"--out {path}: the table is written as CSV, so end its name in .csv.{page}")
    targets = [path]
    if is_folder:
        from fcml.report import tables_in

        targets = tables_in(path)
    if existing := {target.resolve() for target in targets if target.exists()}:
        inputs = (*other_inputs, *_inputs(sources, settings, not is_folder))
        if clash := existing & {each.resolve() for each in inputs}:
            raise ValueError(f"--out {path} would overwrite the command's own input, {clash.pop()}.")


def check_place(option: str, path: Path, is_folder: bool) -> None:
    if path.exists() and path.is_dir() != is_folder:
        kinds = "file, but must be a folder" if is_folder else "folder, but must be a file"
        raise ValueError(f"{option} {path} is a {kinds}.")
    if is_stream(path) and not is_folder:
        return
    folder = next(each for each in (path.resolve() / "file" if is_folder else path.resolve()).parents if each.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"{option} {path} cannot be written: {folder} is not a folder that you can write to.")


def _inputs(sources: Sequence[CohortSource], settings: CohortSettings, with_recordings: bool) -> Iterator[Path]:
    for source in sources:
        if isinstance(source, Path):
            yield from (source, *source.glob("cohort.*"), *source.glob("*.tsv"), *source.glob("phenotype/*.tsv"))
    if with_recordings:
        with suppress(ValueError):  # The command itself will say what is wrong.
            yield from (file for path in listed_files(sources, settings) for file in files_of(path))


def write_outputs(folder: Path, files: Mapping[str, str], beside: Mapping[Path, str] | None = None) -> list[str]:
    """Write a run's files and any `beside` its folder. Return a note on any earlier run that had to make way."""
    from fcml.report import write_run

    aside = write_run(folder, files, beside)
    return [] if aside is None else [f"{folder} held another run, which is now in {aside}."]


def safe_names(names: Sequence[str], fallback: str) -> list[str]:
    """Make names that any system takes for files, and that differ even where case is ignored."""
    found: dict[str, str] = {}
    for given in names:
        stem = name = re.sub(r"[^\w-]+", "_", given, flags=re.ASCII).strip("_-")[:_LONGEST_NAME] or fallback
        number = 1
        while name.lower() in found or _RESERVED.fullmatch(name):
            name = f"{stem}-{(number := number + 1)}"
        found[name.lower()] = name
    return list(found.values())
