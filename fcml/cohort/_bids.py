"""BIDS folders: their recordings, participants and sidecars."""

import json
import os
import re
from pathlib import Path

import pandas as pd

from fcml._support import decode, find_column, read_table, sounds_healthy
from fcml.readers import is_bids_recording

_PARTICIPANT_KEYS = ("participant_id", "subject")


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
    from mne_bids import get_entities_from_fname

    found = get_entities_from_fname(path.name, on_error="ignore", verbose="error")
    return {key: value for key, value in found.items() if value is not None}


def bids_table(root: Path, notes: list[str]) -> pd.DataFrame:
    """A row for each recording, and one without a file for each participant who has none."""
    files = _recordings_under(root)
    table = pd.DataFrame(map(entities, files)).reindex(columns=["subject", "session", "task", "run", "description"])
    table = table.dropna(axis=1, how="all").astype(object).assign(file=[str(f.relative_to(root)) for f in files])
    table["subject"] = "sub-" + table["subject"]
    if (path := _participants_file(root, "participants.tsv")) is not None:
        people = read_table(path, _PARTICIPANT_KEYS, notes)
        ids = people.pop(find_column(people, *_PARTICIPANT_KEYS))
        people = people.drop(columns=table.columns, errors="ignore")
        people = people.assign(subject=["sub-" + re.sub("(?i)^sub-", "", name) for name in ids])[
            ids != ""
        ].drop_duplicates()
        if len(twice := people["subject"][people["subject"].duplicated()]):
            raise ValueError(f"{path} lists {twice.iloc[0]} twice, with different values. Keep one row.")
        table = table.merge(people, on="subject", how="outer", sort=True)
    return table.astype(object).fillna("")


def _participants_file(root: Path, name: str) -> Path | None:
    """A derivative has its own, or that of the dataset above it."""
    folders = [
        root,
        *(above.parent for above in (root.resolve(), root.resolve().parent) if above.name == "derivatives"),
    ]
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def described_control(root: Path, label: str) -> str | None:
    """The level of `label` that participants.json describes as healthy, if exactly one."""
    if (path := _participants_file(root, "participants.json")) is None:
        return None
    try:
        levels = json.loads(decode(path.read_bytes())[0])[label]["Levels"]
        healthy = [level for level, meaning in levels.items() if sounds_healthy(meaning)]
    except (ValueError, LookupError, TypeError, AttributeError):  # the file is optional, and so is this use of it
        return None
    return healthy[0] if len(healthy) == 1 else None
