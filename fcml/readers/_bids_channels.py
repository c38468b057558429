"""What channels.tsv and electrodes.tsv say of a BIDS recording's channels."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from fcml._support import FloatArray, as_number, label_key, listing
from fcml.channels import TRIGGER, find_channels, scalp_name
from fcml.readers._electrodes import HEAD_RADIUS
from fcml.readers._recording import Recording
from fcml.readers._units import voltage_unit

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
_RIGHT_FRONT_UP = ("captrak", "elektaneuromag", "neuromagelektamegin", "chietiitab")
_FRONT_LEFT_UP = ("ctf", "4dbti", "kityokogawa", "eeglab", "eeglab-hj")


def apply_channels(recording: Recording, rows: list[dict[str, str]]) -> None:
    rows = [row for row in rows if "name" in row and row["name"] not in recording.unread]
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
    """Only where the file's names say little: a table never turns one named electrode into another."""
    unmatched = [name for name, place in zip(names, places, strict=True) if place is None]
    in_step = all(place in (None, index) for index, place in enumerate(places))
    is_unnamed = sum(scalp_name(name) is not None for name in unmatched) * 2 < len(unmatched)
    return len(names) == len(set(listed)) == len(listed) and in_step and is_unnamed


def stated_unit(rows: list[dict[str, str]]) -> str | None:
    """The unit of the EEG, if it has a single one."""
    spellings = (label_key(row["units"]) for row in rows if "units" in row and label_key(row.get("type", "")) == "eeg")
    units = set(map(voltage_unit, spellings))
    return units.pop() if len(units) == 1 else None


def apply_positions(recording: Recording, rows: list[dict[str, str]], system: Mapping[str, Any]) -> None:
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


def _point(cells: Any) -> FloatArray | None:
    numbers = [as_number(str(cell)) for cell in cells] if isinstance(cells, list) else []
    is_whole = len(numbers) == 3 and all(number is not None and abs(number) < 1e9 for number in numbers)
    return np.array(numbers, float) if is_whole else None


def _on_head_frame(points: FloatArray, system: Mapping[str, Any], metres: float) -> FloatArray | None:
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
