"""BIDS folders: their recordings, participants and sidecars."""

import json
import os
import re
from collections import Counter
from pathlib import Path

import pandas as pd

from fcml._support.labels import sounds_healthy
from fcml._support.text import decode, is_missing
from fcml.cohort._tables import as_number, column_key, find_column, label_key, read_records, read_table
from fcml.signal._annotations import Mark

_RECORDING_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set", ".fif")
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
    return sorted(f for f in files if _is_recording(f) and entities(f).get("split", "1").lstrip("0") == "1")


def _is_recording(path: Path) -> bool:
    return path.name.startswith("sub-") and path.stem.endswith("_eeg") and path.suffix.lower() in _RECORDING_SUFFIXES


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


def sidecar(recording: Path, name: str) -> Path | None:
    """The nearest file such as `channels.tsv` that applies to a BIDS recording, by the inheritance principle."""
    if not _is_recording(recording):
        return None
    own = set(recording.stem.split("_"))
    for folder in recording.absolute().parents[:4]:
        applying = [path for path in folder.glob(f"*{name}") if set(path.stem.split("_")[:-1]) <= own]
        if applying:
            return max(applying, key=lambda path: len(path.name))
        if folder.name != "eeg" and not folder.name.startswith(("sub-", "ses-")):
            break
    return None


def epoch_length(path: Path) -> float | None:
    """From eeg.json: in seconds, if the recording is trials laid end to end."""
    try:
        facts = json.loads(decode(path.read_bytes())[0])
        return float(facts["EpochLength"]) if facts.get("RecordingType") == "epoched" else None
    except (ValueError, LookupError, TypeError, AttributeError):  # as with participants.json
        return None


def _rows(path: Path, key: str) -> dict[int, dict[str, str]]:
    """By line number, without missing cells."""
    header, records = read_records(path, (key,), [])
    return {
        line: {column_key(name): cell for name, cell in zip(header, cells, strict=True) if not is_missing(cell)}
        for line, cells in records.items()
    }


def channel_facts(path: Path) -> tuple[dict[str, str], list[str]]:
    """From channels.tsv: each channel's type in lower case, and the bad ones."""
    rows = [row for row in _rows(path, "name").values() if "name" in row]
    kinds = {row["name"]: label_key(row["type"]) for row in rows if "type" in row}
    return kinds, [row["name"] for row in rows if label_key(row.get("status", "")) == "bad"]


def event_marks(path: Path) -> list[Mark]:
    """From events.tsv, named as mne-bids does: by `trial_type`, with `/value` where a type has several values."""
    rows = {line: row for line, row in _rows(path, "onset").items() if "onset" in row}
    values = Counter(kind for kind, _ in {(row.get("trial_type"), row.get("value")) for row in rows.values()})
    marks = []
    for line, row in rows.items():
        onset, duration = as_number(row["onset"]), as_number(row.get("duration", "0"))
        if onset is None or duration is None:
            raise ValueError(f"line {line} of {path.name} has an onset or duration that is no number.")
        kind = row.get("trial_type")
        parts = [kind, row.get("value") if kind is None or values[kind] > 1 else None]
        marks.append(Mark(onset, duration, "/".join(filter(None, parts)) or "event"))
    return marks
