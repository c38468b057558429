"""Recordings in the formats that MNE reads."""

import glob
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np

from fcml._support import MAX_VALUES, FloatArray, check_limit
from fcml.channels import TRIGGER, could_be_eeg, scalp_name
from fcml.readers._arrays import check_matlab_size
from fcml.readers._edf import close_gaps, read_edf_header
from fcml.readers._formats import Format
from fcml.readers._recording import Recording, from_array, trigger_marks
from fcml.signal import Mark

_SIGNS_OF_TRUNCATION = re.compile("Invalid tag|likely truncated|Split raw file detected but next file")
_BRAINVISION_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}


def open_with_mne(path: Path, header_only: bool = False) -> Recording:
    suffix = path.suffix.lower()
    if suffix in (".set", ".vhdr") and path.suffix != suffix:
        return _open_in_lower_case(path)
    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        if suffix in (".edf", ".bdf"):
            recording = _open_edf(path, header_only)
        elif suffix == ".set":
            recording = _open_eeglab(path)
        elif suffix == ".vhdr":
            recording = _open_brainvision(path)
        elif suffix in (".fif", ".gz") and mne.what(path) == "epochs":
            recording = _from_epochs(mne.read_epochs(path, preload=False))
        else:
            recording = from_raw(mne.io.read_raw(path))
    if any(_SIGNS_OF_TRUNCATION.search(str(warning.message)) for warning in caught):
        raise ValueError("it is truncated. Copy it again.")
    if any("outside data range" in str(warning.message) for warning in caught):
        recording.notes.append("Some markers lie beyond the end of the signal, which may have been cut off")
    return recording


def _open_in_lower_case(path: Path) -> Recording:
    """MNE's EEGLAB and BrainVision readers insist on lower-case extensions, so they are given links."""
    if path.with_suffix(path.suffix.lower()).exists():  # a file system that ignores case
        return open_with_mne(path.with_suffix(path.suffix.lower()))
    links = Path(tempfile.mkdtemp())
    try:
        for file in path.absolute().parent.glob(glob.escape(path.stem) + ".*"):
            for name in {file.name, file.stem + file.suffix.lower()}:
                (links / name).symlink_to(file)
        recording = open_with_mne(links / (path.stem + path.suffix.lower()))
    except BaseException:
        shutil.rmtree(links)
        raise
    recording.data_files = [str(Path(name).resolve()) for name in recording.data_files]
    weakref.finalize(recording, shutil.rmtree, links)
    return recording


def _marks(annotations: Any, first_time: float = 0.0) -> list[Mark]:
    columns = annotations.onset - first_time, np.nan_to_num(annotations.duration), annotations.description
    return [Mark(float(onset), float(duration), str(name)) for onset, duration, name in zip(*columns, strict=True)]


def from_raw(raw: Any, check_end: bool = True) -> Recording:
    def read(channels: Sequence[int], stop: int) -> FloatArray:
        return raw.get_data(list(channels), stop=stop, verbose="error")

    if check_end:
        try:
            raw.get_data(start=raw.n_times - 1)
        except Exception as error:  # each reader fails in a way of its own
            raise ValueError("it is truncated: its last samples cannot be read. Copy it again.") from error
    return Recording(
        list(raw.ch_names),
        raw.get_channel_types(),
        float(raw.info["sfreq"]),
        int(raw.n_times),
        read,
        marks=_marks(raw.annotations, raw.first_time),
        find_triggers=lambda: _triggers(raw),
        bads=list(raw.info["bads"]),
        data_files=[str(name) for name in raw.filenames if name is not None],
    )


def _triggers(raw: Any) -> list[Mark]:
    kinds = raw.get_channel_types()
    places = [i for i, name in enumerate(raw.ch_names) if kinds[i] == "stim" or TRIGGER.match(name)]
    # Of several, the combined channel that Neuromag systems write holds the others.
    places = [i for i in places if raw.ch_names[i] in ("STI 014", "STI101")] or places[:1]
    if not places:
        return []
    codes = raw.get_data(places[:1], verbose="error")[0]
    if 0 < np.abs(codes).max() < 0.5:
        codes = codes * 1e6  # typed as EEG, and so read as microvolts
    # BioSemi keeps its own state in the bits above the sixteenth.
    codes = np.round(codes).astype(np.int64) & 0xFFFF
    values, counts = np.unique(codes, return_counts=True)
    # Some trigger lines rest at a value other than 0.
    resting = values[counts.argmax()] if 0 not in values and counts.max() > len(codes) / 2 else 0
    return trigger_marks(np.where(codes == resting, 0, codes), raw.info["sfreq"])


def _from_epochs(epochs: Any) -> Recording:
    check_limit(len(epochs.events) * len(epochs.ch_names) * len(epochs.times), MAX_VALUES, "values in a recording")
    sfreq, tmin, length = float(epochs.info["sfreq"]), float(epochs.tmin), len(epochs.times)
    recording = from_array(epochs.get_data(copy=False, verbose="error"), list(epochs.ch_names), sfreq, 1.0)
    names = {code: name for name, code in epochs.event_id.items()}
    recording.marks = [Mark(i * length / sfreq - tmin, 0.0, names[code]) for i, code in enumerate(epochs.events[:, 2])]
    recording.kinds, recording.bads, recording.trial_tmin = (
        epochs.get_channel_types(),
        list(epochs.info["bads"]),
        tmin,
    )
    recording.data_files = [str(epochs.filename)] if epochs.filename else []
    return recording


def _open_edf(path: Path, header_only: bool) -> Recording:
    header = read_edf_header(path)
    if (header.sample_bytes == 3) != (path.suffix.lower() == ".bdf"):
        raise ValueError(f"its content is {'BDF' if header.sample_bytes == 3 else 'EDF'}: give it that extension.")
    labels = [label for label, _ in header.signals]
    eeg = [pair for pair in header.signals if scalp_name(pair[0])] or [p for p in header.signals if could_be_eeg(p[0])]
    rates = {count for _, count in eeg}
    # MNE brings all that it reads to the highest rate, so other rates are left unread.
    unread = [label for label, count in header.signals if rates and count not in rates]

    # From the header, since MNE numbers repeated labels, which would hide that they repeat.
    names = [label for label in labels if label not in unread]
    if header_only and rates:
        sfreq, n_times = max(rates) / header.record_seconds, max(rates) * header.n_records
        return Recording(names, ["eeg"] * len(names), sfreq, n_times, _no_signal, unread=unread)

    def read(**options: Any) -> Any:
        try:
            return mne.io.read_raw(path, **options)
        except Exception:  # annotations from older systems are often not UTF-8
            return mne.io.read_raw(path, encoding="latin1", **options)

    recording = from_raw(read(exclude=unread, preload=len(rates) > 1), check_end=False)
    recording.names, recording.unread = names, unread
    if triggers := [label for label in unread if TRIGGER.match(label)]:
        recording.find_triggers = lambda: _triggers(read(include=triggers, verbose="error"))
    if header.has_gaps:
        recording.marks = close_gaps(path, header, _marks(mne.read_annotations(path, encoding="latin1")))
    return recording


def _no_signal(channels: Sequence[int], stop: int) -> FloatArray:
    raise RuntimeError("This recording was opened for its header only.")


def _open_eeglab(path: Path) -> Recording:
    check_matlab_size(path)
    try:
        try:
            return from_raw(mne.io.read_raw_eeglab(path))
        except TypeError as error:
            if "number of trials" not in str(error):
                raise
        recording = _from_epochs(mne.read_epochs_eeglab(path))
    except FileNotFoundError as error:
        raise ValueError(f"its data file {path.stem}.fdt is missing. Copy it beside the .set.") from error
    return recording


def brainvision_fields(path: Path) -> dict[str, str]:
    content = path.read_bytes()[: 2**20]
    text = content.decode("utf-8" if b"UTF-8" in content else "latin-1", errors="replace")
    return {key: value.strip() for key, value in re.findall(r"^(\w+)=(.*)$", text, re.MULTILINE)}


def _open_brainvision(path: Path) -> Recording:
    fields = brainvision_fields(path)
    for name in filter(None, (fields.get("DataFile"), fields.get("MarkerFile"))):
        if not (path.parent / name).exists() and not path.with_suffix(Path(name).suffix).exists():
            raise ValueError(f"the file {name}, which it refers to, is missing. Copy it beside the .vhdr.")
    recording = from_raw(mne.io.read_raw_brainvision(path))
    # MNE takes the length from the size of the data file.
    frame = _BRAINVISION_BYTES.get(fields.get("BinaryFormat", ""), 1) * len(recording.names)
    partial = fields.get("DataFormat") == "BINARY" and Path(recording.data_files[0]).stat().st_size % frame
    if partial or recording.n_times < int(fields.get("DataPoints", 0)):
        raise ValueError("its data file is truncated. Copy it again.")
    return recording


_SUFFIXES = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".cnt", ".mff", ".eeg")
FORMATS = [Format(_SUFFIXES, lambda path, _, header_only: open_with_mne(path, header_only))]
