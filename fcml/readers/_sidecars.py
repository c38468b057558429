"""The files that describe a BIDS recording: which of them apply, and what eeg.json says."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcml._support import as_number, column_key, decode, is_missing, read_records
from fcml.channels import scalp_name
from fcml.readers._bids_channels import apply_channels, apply_positions, stated_unit
from fcml.readers._bids_events import add_events, marks_from
from fcml.readers._recording import Recording
from fcml.readers._settings import ReadSettings
from fcml.signal import Mark

_RECORDING_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_KINDS = ("channels.tsv", "events.tsv", "eeg.json", "electrodes.tsv", "coordsystem.json")
_AVERAGE = re.compile(r"(the )?(common )?(average|avg|car)( ref(erenced?)?)?( of all.*)?", re.IGNORECASE)
_NOT_ONE_ELECTRODE = re.compile(
    r"between|near|next|close|erior|adjacent|linked|averag|cms|ground|mastoid", re.IGNORECASE
)


def is_bids_recording(path: Path) -> bool:
    return path.name.startswith("sub-") and path.stem.endswith("_eeg") and path.suffix.lower() in _RECORDING_SUFFIXES


def _applying(recording: Path) -> dict[str, list[Path]]:
    """By the inheritance principle, the files of each kind from the top of the dataset down."""
    found: dict[str, list[Path]] = {kind: [] for kind in _KINDS}
    own = set(recording.stem.split("_"))
    for folder in Path(os.path.abspath(recording)).parents[:4] if is_bids_recording(recording) else ():
        names = [name for name in os.listdir(folder) if name.endswith(_KINDS)] if folder.is_dir() else []
        for name in sorted(names, key=lambda name: (len(name), name), reverse=True):
            *entities, kind = name.split("_")
            # Positions name their space, which a recording does not.
            if kind in found and all(
                each in own or (each.startswith("space-") and kind in _KINDS[3:]) for each in entities
            ):
                found[kind].insert(0, folder / name)
        if folder.name != "eeg" and not folder.name.startswith(("sub-", "ses-")):
            break
    return found


def sidecars_of(recording: Path) -> list[Path]:
    return [path for paths in _applying(recording).values() for path in paths]


def with_listed_unit(path: Path, read: ReadSettings) -> ReadSettings:
    """The unit in channels.tsv stands in for --unit. Of the formats of BIDS, only EDF and BDF can leave it unsaid."""
    if read.unit is None and path.suffix.lower() in (".edf", ".bdf") and (tables := _applying(path)["channels.tsv"]):
        with suppress(ValueError):  # `apply_sidecars` notes it
            return replace(read, unit=stated_unit(list(_rows(tables[-1], "name").values())))
    return read


def apply_sidecars(recording: Recording, path: Path) -> None:
    """Of tables the nearest counts, and JSON files are merged."""
    found = _applying(path)
    for table in found["channels.tsv"][-1:]:
        with _noting_faults(recording, table):
            apply_channels(recording, list(_rows(table, "name").values()))
    for table in found["events.tsv"][-1:] if recording.trial_length is None else ():
        with _noting_faults(recording, table):
            add_events(recording, event_marks(table, recording.notes))
    _apply_description(recording, _merged(recording, found["eeg.json"]))
    for table in found["electrodes.tsv"][-1:]:
        systems = [each for each in found["coordsystem.json"] if _space(each) in (_space(table), [])]
        with _noting_faults(recording, table):
            apply_positions(recording, list(_rows(table, "name").values()), _merged(recording, systems))


def _space(path: Path) -> list[str]:
    return re.findall(r"space-[^_]+", path.name)


@contextmanager
def _noting_faults(recording: Recording, path: Path) -> Iterator[None]:
    """The note names the kind of file, so that it is given once for all who share the fault."""
    try:
        yield
    except (ValueError, OSError, RecursionError) as error:
        cause = str(error).replace(f"{path}: ", "").replace(str(path), "it").rstrip(".")
        recording.notes.append(f"{path.name.split('_')[-1]} cannot be read, and is not used ({cause})")


def _merged(recording: Recording, paths: Sequence[Path]) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    for path in paths:
        with _noting_faults(recording, path):
            if not isinstance(own := json.loads(decode(path.read_bytes())[0]), dict):
                raise ValueError("it holds no JSON object")
            facts |= own
    return facts


def _apply_description(recording: Recording, facts: dict[str, Any]) -> None:
    rate, length = (as_number(str(facts.get(key))) for key in ("SamplingFrequency", "EpochLength"))
    if rate is not None and abs(rate / recording.sfreq - 1) > 1e-3:
        recording.notes.append(f"eeg.json states {rate:g} Hz, but the file's own {recording.sfreq:g} Hz is used")
    recording.reference = recording.reference or _reference(str(facts.get("EEGReference", "")).strip())
    is_joined = facts.get("RecordingType") == "epoched" and recording.trial_length is None
    if is_joined and length and length * recording.sfreq >= 1:
        joins = range(1, int(recording.n_times / recording.sfreq / length) + 1)
        recording.marks += [Mark(join * length, 0.0, "boundary") for join in joins]


def _reference(text: str) -> str | None:
    """EEGReference is free text, and counts only where it plainly names the average or one electrode."""
    if _AVERAGE.fullmatch(text):
        return "average"
    words = (word for word in re.findall(r"[^\W_]+", text) if not word.isdigit())
    named = {scalp_name(word) or word for word in words if scalp_name(word) or re.fullmatch(r"[AME]\d+", word)}
    return named.pop() if len(named) == 1 and not _NOT_ONE_ELECTRODE.search(text) else None


def _rows(path: Path, key: str, notes: list[str] | None = None) -> dict[int, dict[str, str]]:
    """By line number, without missing cells."""
    own: list[str] = []
    header, records = read_records(path, (key,), own)
    if notes is not None:
        notes += [note.replace(path.name, path.name.split("_")[-1]).rstrip(".") for note in own]
    return {
        line: {column_key(name): cell for name, cell in zip(header, cells, strict=True) if not is_missing(cell)}
        for line, cells in records.items()
    }


def event_marks(path: Path, notes: list[str] | None = None) -> list[Mark]:
    return marks_from(_rows(path, "onset", notes))
