"""The files that describe a BIDS recording."""

import json
from collections import Counter
from pathlib import Path

from fcml._support import as_number, column_key, decode, is_missing, label_key, read_records
from fcml.signal import Mark

_RECORDING_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set", ".fif")


def is_bids_recording(path: Path) -> bool:
    return path.name.startswith("sub-") and path.stem.endswith("_eeg") and path.suffix.lower() in _RECORDING_SUFFIXES


def sidecar(recording: Path, name: str) -> Path | None:
    """The nearest file such as `channels.tsv` that applies to a BIDS recording, by the inheritance principle."""
    if not is_bids_recording(recording):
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
