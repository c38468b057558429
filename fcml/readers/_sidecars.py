"""The BIDS sidecars of a recording: which of them apply, and what they say of its channels, events and reference."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path

import mne
import numpy as np

from fcml._support import FloatArray, as_number, column_key, decode, is_missing, label_key, listing, read_records
from fcml.channels import TRIGGER, find_channels, scalp_name
from fcml.readers._channel_info import HEAD_RADIUS, common_value, voltage_unit
from fcml.readers._events_table import add_events, event_marks
from fcml.readers._formats import ReadSettings
from fcml.readers._recording import Recording
from fcml.signal import Mark

# A JSON file may hold anything under any key, so each value is checked where it is used.
_Json = dict[str, object]

_RECORDING_SUFFIXES = (".vhdr", ".edf", ".bdf", ".set", ".fif")
_POSITION_KINDS = ("electrodes.tsv", "coordsystem.json")
_KINDS = ("channels.tsv", "events.tsv", "eeg.json", *_POSITION_KINDS)
_MOST_BYTES_REMEMBERED = 2**16
_AVERAGE = re.compile(r"(the )?(common )?(average|avg|car)( ref(erenced?)?)?( of all.*)?", re.IGNORECASE)
_NOT_ONE_ELECTRODE = re.compile(
    r"between|near|next|close|erior|adjacent|linked|averag|cms|ground|mastoid", re.IGNORECASE
)

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_RIGHT_FRONT_UP = ("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab")
_FRONT_LEFT_UP = ("ctf", "4dbti", "kityokogawa", "eeglab", "eeglab-hj")


def apply_sidecars(recording: Recording, path: Path) -> None:
    """Add to a recording what its sidecars say. The nearest table of each kind counts, and JSON files are merged."""
    found = _applicable(path)
    for table in found["channels.tsv"][-1:]:
        with _noting_faults(recording, table):
            _apply_channels(recording, table)
    for table in found["events.tsv"][-1:] if recording.trial_length is None else ():
        with _noting_faults(recording, table):
            add_events(recording, event_marks(table, recording.notes))
    _apply_description(recording, _merged_json(recording, found["eeg.json"]))
    for table in found["electrodes.tsv"][-1:]:
        systems = [each for each in found["coordsystem.json"] if _space(each) in (_space(table), [])]
        with _noting_faults(recording, table):
            _apply_positions(recording, _rows(table), _merged_json(recording, systems))


def with_listed_unit(path: Path, settings: ReadSettings) -> ReadSettings:
    """Let the unit in channels.tsv stand in for --unit. Of BIDS's formats, only EDF and BDF can leave it unsaid."""
    if settings.unit is not None or path.suffix.lower() not in (".edf", ".bdf"):
        return settings
    for table in _applicable(path)["channels.tsv"][-1:]:
        with suppress(ValueError):  # `apply_sidecars` notes the fault.
            eeg = [row for row in _rows(table) if label_key(row.get("type", "")) == "eeg"]
            units = [voltage_unit(label_key(row["units"])) for row in eeg if "units" in row]
            return replace(settings, unit=common_value(units))
    return settings


def is_bids_recording(path: Path) -> bool:
    return path.name.startswith("sub-") and path.stem.endswith("_eeg") and path.suffix.lower() in _RECORDING_SUFFIXES


def sidecars_of(recording: Path) -> list[Path]:
    return [path for paths in _applicable(recording).values() for path in paths]


def _applicable(recording: Path) -> dict[str, list[Path]]:
    """List the sidecars of each kind that apply by BIDS's inheritance principle, from the top of the dataset down."""
    found: dict[str, list[Path]] = {kind: [] for kind in _KINDS}
    own = set(recording.stem.split("_"))
    for folder in Path(os.path.abspath(recording)).parents[:4] if is_bids_recording(recording) else ():
        names = [name for name in os.listdir(folder) if name.endswith(_KINDS)] if folder.is_dir() else []
        for name in sorted(names, key=lambda name: (len(name), name), reverse=True):
            *entities, kind = name.split("_")
            # Positions name their space, which a recording does not.
            foreign = [each for each in entities if each not in own]
            if kind in found and all(each.startswith("space-") and kind in _POSITION_KINDS for each in foreign):
                found[kind].insert(0, folder / name)
        if folder.name != "eeg" and not folder.name.startswith(("sub-", "ses-")):
            break
    return found


def _space(path: Path) -> list[str]:
    return re.findall(r"space-[^_]+", path.name)


@contextmanager
def _noting_faults(recording: Recording, path: Path) -> Iterator[None]:
    """Turn a fault in a sidecar into a note. It names only the kind of file, so all who share a fault share a note."""
    try:
        yield
    except (ValueError, OSError, RecursionError) as error:
        cause = str(error).replace(f"{path}: ", "").replace(str(path), "it").rstrip(".")
        recording.notes.append(f"{path.name.split('_')[-1]} cannot be read, and is not used ({cause})")


@dataclass(frozen=True)
class _Table:
    """A sidecar, which equals any other with the same content."""

    content: bytes
    path: Path = field(compare=False)


def _rows(path: Path) -> list[dict[str, str]]:
    """Read the rows of a table of channels or electrodes, without their missing cells. They must not be changed."""
    with suppress(OSError):  # `read_records` puts the fault into words.
        if path.stat().st_size <= _MOST_BYTES_REMEMBERED:
            return _remembered_rows(_Table(path.read_bytes(), path))
    return _parsed_rows(path)


# A recording's table is asked for several times, and most recordings of a cohort have the same one.
@lru_cache(maxsize=8)
def _remembered_rows(table: _Table) -> list[dict[str, str]]:
    return _parsed_rows(table.path)


def _parsed_rows(path: Path) -> list[dict[str, str]]:
    header, records = read_records(path, ("name",), [])
    return [
        {column_key(name): cell for name, cell in zip(header, cells, strict=True) if not is_missing(cell)}
        for cells in records.values()
    ]


def _merged_json(recording: Recording, paths: Sequence[Path]) -> _Json:
    facts: _Json = {}
    for path in paths:
        with _noting_faults(recording, path):
            if not isinstance(own := json.loads(decode(path.read_bytes())[0]), dict):
                raise ValueError("it holds no JSON object")
            facts |= own
    return facts


def _apply_description(recording: Recording, facts: _Json) -> None:
    """Apply what eeg.json says of the rate, the reference and the epochs."""
    rate, length = (as_number(str(facts.get(key))) for key in ("SamplingFrequency", "EpochLength"))
    if rate is not None and abs(rate / recording.sfreq - 1) > 1e-3:
        recording.notes.append(f"eeg.json states {rate:g} Hz, but the file's own {recording.sfreq:g} Hz is used")
    recording.reference = recording.reference or _reference(str(facts.get("EEGReference", "")).strip())
    is_joined = facts.get("RecordingType") == "epoched" and recording.trial_length is None
    if is_joined and length and length * recording.sfreq >= 1:
        joins = range(1, int(recording.n_times / recording.sfreq / length) + 1)
        recording.marks += [Mark(join * length, 0.0, "boundary") for join in joins]


def _reference(text: str) -> str | None:
    """Read EEGReference, which is free text. It counts only where it plainly names the average or one electrode."""
    if _AVERAGE.fullmatch(text):
        return "average"
    words = (word for word in re.findall(r"[^\W_]+", text) if not word.isdigit())
    named = {scalp_name(word) or word for word in words if scalp_name(word) or re.fullmatch(r"[AME]\d+", word)}
    return named.pop() if len(named) == 1 and not _NOT_ONE_ELECTRODE.search(text) else None


def _apply_channels(recording: Recording, table: Path) -> None:
    """Apply the names, kinds and bad channels of channels.tsv."""
    rows = [row for row in _rows(table) if "name" in row and row["name"] not in recording.unread]
    listed = [row["name"] for row in rows]
    places = find_channels(recording.names, listed)
    if _goes_by_order(recording.names, listed, places):
        recording.notes.append(
            "channels.tsv has other names than the file, and as many, so they are matched by order "
            f"({recording.names[places.index(None)]} is {listed[places.index(None)]})"
        )
        recording.rename(listed)
        places = list(range(len(listed)))
    own = [{} if place is None else rows[place] for place in places]
    unlisted = [name for name, row in zip(recording.names, own, strict=True) if not row and not TRIGGER.match(name)]
    absent = [name for place, name in enumerate(listed) if place not in places]
    if unlisted or absent:
        recording.notes.append(
            f"channels.tsv does not match the file (only in the file: {listing(unlisted, 5) or 'none'}; "
            f"only in channels.tsv: {listing(absent, 5) or 'none'}), and counts only where the names agree"
        )
    recording.kinds = [label_key(row.get("type", kind)) for row, kind in zip(own, recording.kinds, strict=True)]
    recording.bads += [row["name"] for row in rows if label_key(row.get("status", "")) == "bad"]


def _goes_by_order(names: list[str], listed: list[str], places: list[int | None]) -> bool:
    """Tell whether channels.tsv may rename the channels in order. It never turns one named electrode into another."""
    unmatched = [name for name, place in zip(names, places, strict=True) if place is None]
    in_step = all(place in (None, index) for index, place in enumerate(places))
    is_unnamed = sum(scalp_name(name) is not None for name in unmatched) * 2 < len(unmatched)
    return len(names) == len(set(listed)) == len(listed) and in_step and is_unnamed


def _apply_positions(recording: Recording, rows: list[dict[str, str]], system: _Json) -> None:
    """Apply the rows of electrodes.tsv, whose unit and axes `system` has from coordsystem.json."""
    points = {row["name"]: _point([row.get(axis) for axis in "xyz"]) for row in rows if "name" in row}
    known = {name: point for name, point in points.items() if point is not None and point.any()}
    if not known:
        return
    metres = _METRES.get(str(system.get("EEGCoordinateUnits")), 1.0)
    places = _on_head_frame(np.array(list(known.values())) * metres, system, metres)
    if places is None:
        recording.notes.append("electrodes.tsv is not used, as no coordsystem.json says which way its axes point")
        return
    if not HEAD_RADIUS / 2 < (radius := np.median(np.linalg.norm(places, axis=1))) < HEAD_RADIUS * 2:
        recording.notes.append("The positions in electrodes.tsv do not have the size of a head, and were scaled to it")
        places *= HEAD_RADIUS / radius
    for name, index in zip(recording.names, find_channels(recording.names, list(known)), strict=True):
        if index is not None:
            recording.positions[name] = tuple(places[index].tolist())


def _point(cells: object) -> FloatArray | None:
    numbers = [as_number(str(cell)) for cell in cells] if isinstance(cells, list) else []
    is_whole = len(numbers) == 3 and all(number is not None and abs(number) < 1e9 for number in numbers)
    return np.array(numbers, float) if is_whole else None


def _on_head_frame(points: FloatArray, system: _Json, metres: float) -> FloatArray | None:
    """Turn points onto MNE's head frame, by the system's name or its landmarks. If neither says how, give None."""
    name = str(system.get("EEGCoordinateSystem")).lower()
    if name in _RIGHT_FRONT_UP:
        return points
    given = system.get("AnatomicalLandmarkCoordinates")
    if isinstance(given, dict) and str(system.get("AnatomicalLandmarkCoordinateSystem", name)).lower() == name:
        scale = _METRES.get(str(system.get("AnatomicalLandmarkCoordinateUnits")), metres)
        marks = np.array([p * scale for key in ("NAS", "LPA", "RPA") if (p := _point(given.get(key))) is not None])
        if len(marks) == 3 and np.cross(marks[1] - marks[0], marks[2] - marks[0]).any():
            montage = mne.channels.make_dig_montage(nasion=marks[0], lpa=marks[1], rpa=marks[2])
            matrix = mne.channels.compute_native_head_t(montage)["trans"]
            return points @ matrix[:3, :3].T + matrix[:3, 3]
    return points[:, [1, 0, 2]] * [-1, 1, 1] if name in _FRONT_LEFT_UP else None
