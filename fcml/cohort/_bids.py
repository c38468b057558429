"""BIDS folders: their recordings, participants and sidecars."""

import json
import os
from pathlib import Path

import pandas as pd

from fcml._support import decode
from fcml.cohort._bids_tables import nearest, with_tables
from fcml.cohort._listed import ListedCohort
from fcml.readers import is_bids_recording

ENTITY_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "proc": "processing",
    "rec": "reconstruction",
    "desc": "description",
}


def bids_root(folder: Path) -> Path | None:
    """The folder itself or, if it holds no recordings, its one derivative that does."""
    if _recordings_under(folder):
        return folder
    candidates = [folder / "derivatives", *sorted(folder.glob("derivatives/*/"))]
    found = [candidate for candidate in candidates if _recordings_under(candidate)]
    if len(found) > 1:
        raise ValueError(f"{folder} holds several derivatives. Give one of: {', '.join(map(str, found))}.")
    return found[0] if found else None


def _recordings_under(root: Path) -> list[Path]:
    # Listed by name: a link without content must be reported, not passed over.
    folders = [*root.glob("sub-*/eeg"), *root.glob("sub-*/ses-*/eeg")]
    files = (folder / name for folder in folders if folder.is_dir() for name in os.listdir(folder))
    return sorted(f for f in files if is_bids_recording(f) and entities(f).get("split", "1").lstrip("0") == "1")


def entities(path: Path) -> dict[str, str]:
    pairs = (part.partition("-") for part in path.stem.split("_"))
    return {ENTITY_NAMES.get(key, key): value for key, _, value in pairs if key and value}


def list_bids(root: Path) -> ListedCohort:
    """A row for each recording, and one without a file for each participant who has none."""
    files, notes = _recordings_under(root), list[str]()
    table = pd.DataFrame(map(entities, files), dtype=object).drop(columns=["split", "file"], errors="ignore")
    names = [name for name in dict.fromkeys(["session", "task", "run", *table]) if name in table and name != "subject"]
    table = table.reindex(columns=["subject", *names]).assign(file=[f.relative_to(root).as_posix() for f in files])
    table["subject"] = "sub-" + table["subject"].fillna("")
    table = with_tables(table.fillna(""), _datasets(root), notes)
    return ListedCohort(table, root, notes=notes, entities=names)


def _datasets(root: Path) -> list[Path]:
    """A derivative has its own tables, or those of the dataset above it."""
    return [root, *(above.parent for above in (root.resolve(), root.resolve().parent) if above.name == "derivatives")]


def described_levels(root: Path, label: str) -> dict[str, str]:
    """What participants.json calls each level of `label`. The file is optional, and so is this use of it."""
    if (path := nearest(_datasets(root), "participants.json")) is None:
        return {}
    try:
        levels = json.loads(decode(path.read_bytes())[0])[label]["Levels"]
        names = {level: each.get("Description") if isinstance(each, dict) else each for level, each in levels.items()}
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return {}
    return {level: name for level, name in names.items() if isinstance(name, str)}
