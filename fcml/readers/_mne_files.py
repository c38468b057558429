"""A `Recording` from an MNE object, and what the readers that rely on MNE share."""

import glob
import importlib.util
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import mne
import numpy as np

from fcml._support import FloatArray, LimitError
from fcml.readers._contract import check_size
from fcml.readers._events import BEYOND_THE_END, trigger_channel, triggers_in
from fcml.readers._recording import Recording, from_array
from fcml.signal import Mark

_SIGNS_OF_TRUNCATION = re.compile("Invalid tag|likely truncated")
_MISSING_PART = "Split raw file detected but next file"


class _UnreadableEndError(ValueError):
    """A file holds fewer samples than it states."""


def require_package(package: str, what: str) -> None:
    if importlib.util.find_spec(package) is None:
        raise ValueError(f"reading {what} needs the package {package}. Install it, or fcml's extra `formats`.")


@contextmanager
def mne_reading(what: str) -> Iterator[list[str]]:
    """Turn MNE's errors and warnings into causes. The list that it gives holds notes once the block has ended."""
    notes: list[str] = []
    failure = None
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            yield notes
        except (LimitError, _UnreadableEndError):
            raise
        except Exception as error:  # each reader fails in a way of its own
            failure = error
    said = "\n".join(str(warning.message) for warning in caught)
    if _MISSING_PART in f"{said} {failure}":
        raise ValueError("it is split into several files, and a later one is missing. Copy them all.") from failure
    if _SIGNS_OF_TRUNCATION.search(said):
        raise ValueError("it is truncated. Copy it again.") from failure
    if failure is not None:
        cause = " ".join(str(failure).split())[:200] or type(failure).__name__
        raise ValueError(f"it cannot be read as {what} ({cause}). Export it as EDF, BrainVision or FIF.") from failure
    if "outside data range" in said:
        notes.append(BEYOND_THE_END)


def open_with_mne(path: Path, what: str, reader: Callable[[Path], Any]) -> Recording:
    """MNE's readers insist on one case of each extension, so files with another are given to them as links."""
    suffixes = {"".join(file.suffixes) for file in _namesakes(path)}
    if all(suffix == suffix.lower() for suffix in suffixes) and path.suffix.lower() != ".eeg":
        return _read(path, what, reader)
    links = Path(tempfile.mkdtemp())
    try:
        recording = _read(_link_in_both_cases(path, links), what, reader)
    except BaseException:
        shutil.rmtree(links)
        raise
    in_place = {file.name.lower(): file for file in _namesakes(path)}
    recording.data_files = [str(in_place.get(Path(name).name.lower(), name)) for name in recording.data_files]
    weakref.finalize(recording, shutil.rmtree, links)
    return recording


def _namesakes(path: Path) -> list[Path]:
    return list(path.absolute().parent.glob(glob.escape(path.stem) + ".*"))


def _link_in_both_cases(path: Path, links: Path) -> Path:
    for file in _namesakes(path):
        suffix = file.name.removeprefix(path.stem)
        for link in (links / (path.stem + each) for each in (suffix, suffix.lower(), suffix.upper())):
            if not link.is_symlink():
                link.symlink_to(file)
    return links / (path.stem + path.suffix.lower())


def _read(path: Path, what: str, reader: Callable[[Path], Any]) -> Recording:
    with mne_reading(what) as notes:
        recording = from_raw(reader(path))
    recording.notes += notes
    return recording


def from_raw(raw: Any, check_end: bool = True) -> Recording:
    """Projectors that are not yet applied are applied, as MNE does when it cuts epochs. `raw` is left as it is."""
    if not all(projector["active"] for projector in raw.info["projs"]):
        raw = raw.copy().apply_proj(verbose="error")

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        return raw.get_data(list(channels), stop=stop, verbose="error")

    if check_end:
        try:
            raw.get_data(start=raw.n_times - 1)
        except Exception as error:  # each reader fails in a way of its own
            raise _UnreadableEndError("it is truncated: its last samples cannot be read. Copy it again.") from error
    names, kinds, sfreq = list(raw.ch_names), raw.get_channel_types(), float(raw.info["sfreq"])
    annotations = raw.annotations
    columns = annotations.onset - raw.first_time, np.nan_to_num(annotations.duration), annotations.description
    recording = Recording(
        names,
        kinds,
        sfreq,
        int(raw.n_times),
        read,
        marks=[Mark(float(onset), float(length), str(name)) for onset, length, name in zip(*columns, strict=True)],
        data_files=[str(name) for name in raw.filenames if name is not None],
    )
    if (trigger := trigger_channel(names, kinds)) is not None:
        recording.find_triggers = lambda: triggers_in(read([trigger], raw.n_times)[0], sfreq)
    _describe(recording, raw.info)
    return recording


def from_epochs(epochs: Any) -> Recording:
    check_size(len(epochs.ch_names), len(epochs.events) * len(epochs.times))
    sfreq, tmin, length = float(epochs.info["sfreq"]), float(epochs.tmin), len(epochs.times)
    recording = from_array(epochs.get_data(copy=False, verbose="error"), list(epochs.ch_names), sfreq, 1.0)
    names = {code: name for name, code in epochs.event_id.items()}
    recording.marks = [Mark(i * length / sfreq - tmin, 0.0, names[code]) for i, code in enumerate(epochs.events[:, 2])]
    recording.kinds, recording.trial_tmin = epochs.get_channel_types(), tmin
    _describe(recording, epochs.info)
    return recording


def _describe(recording: Recording, info: Any) -> None:
    """An EEG channel's `loc` holds its own position, and then that of its reference."""
    recording.bads = list(info["bads"])
    eeg = [channel for channel, kind in zip(info["chs"], recording.kinds, strict=True) if kind == "eeg"]
    for channel in eeg:
        x, y, z = map(float, channel["loc"][:3])
        if np.isfinite([x, y, z]).all() and any((x, y, z)):
            recording.positions[channel["ch_name"]] = (x, y, z)
    references = {tuple(map(float, np.nan_to_num(channel["loc"][3:6]))) for channel in eeg}
    if any(re.match("Average .*reference", projector["desc"]) for projector in info["projs"]):
        recording.reference = "average"
    elif not info["custom_ref_applied"]:
        recording.reference = next((name for name, at in recording.positions.items() if {at} == references), None)
