"""Making a `Recording` of an MNE object, and opening a file with one of MNE's readers."""

from __future__ import annotations

import glob
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path

import mne
import numpy as np

from fcml._support import FloatArray, LimitError
from fcml.readers._events import BEYOND_THE_END, use_trigger_channel
from fcml.readers._formats import companions_of
from fcml.readers._recording import Recording, check_size, from_array
from fcml.signal import Mark

TRUNCATED = "it is truncated. Copy it again."
# MNE drops the markers that lie outside the signal while it opens a file, and for several formats has no other way to
# read them. Their only trace is a plain RuntimeWarning with these words, so a test checks that MNE still uses them.
_DROPPED_MARKERS = "outside data range"


class IncompleteFileError(ValueError):
    """A file is truncated or lacks a part. The message says so in full, and is passed on as it is."""


def from_raw(raw: mne.io.BaseRaw, check_end: bool = True) -> Recording:
    """Wrap `raw`, which is left as it is. Pending projectors are applied to a copy, as when MNE cuts epochs."""
    if not all(projector["active"] for projector in raw.info["projs"]):
        raw = raw.copy().apply_proj(verbose="error")

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        return raw.get_data(list(channels), stop=stop, verbose="error")

    if check_end:
        try:
            raw.get_data(start=raw.n_times - 1)
        except Exception as error:  # Each of MNE's readers fails in a way of its own.
            raise IncompleteFileError("it is truncated: its last samples cannot be read. Copy it again.") from error
    annotations = raw.annotations
    columns = annotations.onset - raw.first_time, np.nan_to_num(annotations.duration), annotations.description
    recording = Recording(
        list(raw.ch_names),
        raw.get_channel_types(),
        float(raw.info["sfreq"]),
        int(raw.n_times),
        read,
        marks=[Mark(float(onset), float(length), str(name)) for onset, length, name in zip(*columns, strict=True)],
        data_files=[str(name) for name in raw.filenames if name is not None],
    )
    use_trigger_channel(recording)
    _describe(recording, raw.info)
    return recording


def from_epochs(epochs: mne.BaseEpochs) -> Recording:
    check_size(len(epochs.ch_names), len(epochs.events) * len(epochs.times))
    sfreq, tmin, length = float(epochs.info["sfreq"]), float(epochs.tmin), len(epochs.times)
    recording = from_array(epochs.get_data(copy=False, verbose="error"), list(epochs.ch_names), sfreq, 1.0)
    names = {code: name for name, code in epochs.event_id.items()}
    recording.marks = [Mark(i * length / sfreq - tmin, 0.0, names[code]) for i, code in enumerate(epochs.events[:, 2])]
    recording.kinds, recording.trial_tmin = epochs.get_channel_types(), tmin
    _describe(recording, epochs.info)
    return recording


def _describe(recording: Recording, info: mne.Info) -> None:
    """Copy the bad channels, positions and reference. An EEG channel's `loc` is its position, then its reference's."""
    recording.bads = list(info["bads"])
    eeg = [channel for channel, kind in zip(info["chs"], recording.kinds, strict=True) if kind == "eeg"]
    for channel in eeg:
        x, y, z = map(float, channel["loc"][:3])
        if np.isfinite([x, y, z]).all() and any((x, y, z)):
            recording.positions[channel["ch_name"]] = (x, y, z)
    references = set(map(tuple, np.nan_to_num([channel["loc"][3:6] for channel in eeg]).tolist()))
    if any(re.match("Average .*reference", projector["desc"]) for projector in info["projs"]):
        recording.reference = "average"
    elif not info["custom_ref_applied"]:
        recording.reference = next((name for name, at in recording.positions.items() if {at} == references), None)


def read_with_mne(what: str, read: Callable[[], Recording], is_truncated: bool = False) -> Recording:
    """Call `read`, which uses MNE, with MNE's warnings silenced and its errors put in fcml's words.

    A file that `is_truncated` is refused even if MNE reads it, unless `read` finds a more exact cause.
    """
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        try:
            recording = read()
        except (LimitError, IncompleteFileError):
            raise
        except Exception as error:  # Each of MNE's readers fails in a way of its own.
            if is_truncated:
                raise ValueError(TRUNCATED) from error
            cause = " ".join(str(error).split())[:200] or type(error).__name__
            raise ValueError(f"it cannot be read as {what} ({cause}). Export it as EDF, BrainVision or FIF.") from error
    if is_truncated:
        raise ValueError(TRUNCATED)
    if any(_DROPPED_MARKERS in str(warning.message) for warning in caught):
        recording.notes.append(BEYOND_THE_END)
    return recording


def open_with_mne(
    path: Path, what: str, reader: Callable[[Path], mne.io.BaseRaw], is_truncated: bool = False
) -> Recording:
    """Open a file with one of MNE's readers. These insist on one case of each extension, so others get stand-ins."""
    namesakes = [file for file in path.absolute().parent.glob(glob.escape(path.stem) + ".*") if file.exists()]
    suffixes = {"".join(file.suffixes) for file in namesakes}
    is_usual = all(suffix == suffix.lower() for suffix in suffixes) and path.suffix.lower() != ".eeg"
    lower, upper = (path.with_name(path.stem + suffix) for suffix in (path.suffix.lower(), path.suffix.upper()))
    ignores_case = lower.exists() and upper.exists() and lower.samefile(upper)  # Windows and macOS do.
    if is_usual or ignores_case:
        return read_with_mne(what, lambda: from_raw(reader(lower)), is_truncated)
    folder = Path(tempfile.mkdtemp())
    files = [*namesakes, *filter(Path.exists, companions_of(path.absolute()))]
    try:
        _offer_in_both_cases(path.stem, files, folder)
        recording = read_with_mne(what, lambda: from_raw(reader(folder / lower.name)), is_truncated)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    in_place = {file.name.lower(): file for file in files}
    recording.data_files = [str(in_place.get(Path(name).name.lower(), name)) for name in recording.data_files]
    weakref.finalize(recording, shutil.rmtree, folder, ignore_errors=True)
    return recording


def _offer_in_both_cases(stem: str, files: list[Path], folder: Path) -> None:
    for file in files:
        own = stem if file.name.startswith(stem) else file.stem
        suffix = file.name.removeprefix(own)
        for place in (folder / (own + each) for each in (suffix, suffix.lower(), suffix.upper())):
            if not place.exists():
                try:
                    place.symlink_to(file)
                except OSError:  # Not every account or disk can make links.
                    (shutil.copytree if file.is_dir() else shutil.copyfile)(file, place)
