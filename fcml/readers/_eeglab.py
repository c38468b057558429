"""EEGLAB's EEG structure, in a .set or a .mat, with its signal inside or in a .fdt or .dat file."""

import math
from collections import defaultdict
from pathlib import Path, PureWindowsPath

import numpy as np

from fcml._support import MAX_CHANNELS, AnyArray, FloatArray, check_limit
from fcml.readers._channel_info import HEAD_RADIUS, head_positions, kind_of
from fcml.readers._events import BEYOND_THE_END, trigger_channels, triggers_in, use_lines
from fcml.readers._formats import ReadSettings
from fcml.readers._matlab import Fields, Value, items, number, numbers, records, text
from fcml.readers._recording import Recording, from_array_in_unit, require_description
from fcml.signal import Mark, is_break

_COUNTS = ("nbchan", "pnts", "trials")

# Resampling leaves the event of a trial up to a sample away from time 0.
_SAMPLES_FROM_ZERO = 1.001


def is_eeglab(fields: Fields) -> bool:
    return {"data", "srate"} <= fields.keys() and len(fields.keys() & {*_COUNTS, "chanlocs", "event", "xmin"}) >= 2


def from_eeglab(eeg: Fields, path: Path, settings: ReadSettings) -> Recording:
    channels, notes = records(eeg.get("chanlocs")), list[str]()
    if isinstance(eeg.get("data"), str):
        source = _data_file(path, text(eeg["data"]), notes)
        data = _mapped(source, eeg)
    else:
        source, data = path, _embedded(eeg, len(channels))
    n_trials, n_channels, _ = data.shape
    check_limit(n_channels, MAX_CHANNELS, "channels")
    if channels and len(channels) != n_channels:
        raise ValueError(f"its chanlocs lists {len(channels)} channels, but its data has {n_channels}.")
    channels = channels or [{}] * n_channels
    names = [text(channel.get("labels")) or f"EEG {index:03d}" for index, channel in enumerate(channels)]
    srate = number(eeg.get("srate"))
    sfreq = require_description(settings.sfreq if srate is None else srate, names, "an EEGLAB structure")

    xmin = number(eeg.get("xmin"))
    is_epoched = n_trials > 1 or ((xmin or 0) < 0 and bool(records(eeg.get("epoch"))))
    # A .set is in microvolts by EEGLAB's rule, but other programs fill the same structure in a .mat as they like.
    own_unit = "uV" if path.suffix.lower() == ".set" or settings.unit is None else None
    recording = from_array_in_unit(data if is_epoched else data[0], names, sfreq, settings.unit, own_unit)
    recording.notes += notes
    recording.kinds = [kind_of(text(channel.get("type"))) for channel in channels]
    recording.reference, recording.data_files = _reference(eeg, channels), [str(source)]
    nose = next((text(info.get("nosedir")).upper() for info in records(eeg.get("chaninfo"))), "") or "+X"
    recording.positions = head_positions(dict(zip(names, map(_position, channels), strict=True)), nose)
    if is_epoched:
        if xmin is not None and abs(xmin) > 1e9:
            raise ValueError(f"its trials start at the impossible time of {xmin:g} s (xmin).")
        recording.trial_tmin = None if xmin is None else round(xmin * recording.sfreq) / recording.sfreq
        recording.marks = _trial_marks(eeg, recording)
    else:
        recording.marks = event_marks(eeg, recording)
        places = trigger_channels(names, recording.kinds)
        use_lines(recording, names, places, lambda place: _triggers(data[0, place], sfreq))
    return recording


def _count(eeg: Fields, field: str) -> int | None:
    count = number(eeg.get(field))
    if count is not None and (count < 1 or count % 1):
        raise ValueError(f"its {field} is {count:g}, where a positive whole number belongs.")
    return None if count is None else int(count)


def _embedded(eeg: Fields, n_located: int) -> AnyArray:
    """Give the signal that the structure itself holds, as (n_trials, n_channels, n_times)."""
    data = eeg.get("data")
    if not isinstance(data, np.ndarray) or not data.size or data.ndim not in (2, 3):
        raise ValueError("its data field holds neither real numbers by channel and time nor a data file's name.")
    shape = data.shape
    n_channels, n_times, n_trials = (_count(eeg, field) for field in _COUNTS)
    n_channels = n_channels or n_located or len(data)
    if data.ndim == 2 and len(data) != n_channels:
        data = data.T if data.shape[1] == n_channels else data[None] if n_channels == 1 else data
    if data.ndim == 2 and n_trials and data.shape[1] % n_trials == 0:  # The trials may lie end to end.
        data = data.reshape((len(data), -1, n_trials), order="F")
    data = np.atleast_3d(data)
    # The length of a continuous signal is plain from the array, and scripts that crop it leave pnts behind.
    stated = (n_channels, n_times if n_times and data.shape[2] > 1 else data.shape[1], n_trials or data.shape[2])
    if data.shape != stated:
        raise ValueError(f"its data has the shape {shape}, but its nbchan, pnts and trials say {stated}.")
    return data.transpose(2, 0, 1)


def _data_file(path: Path, stated: str, notes: list[str]) -> Path:
    """Find the .fdt or .dat file that holds the signal.

    Renaming a pair of files leaves the old name inside, which may now be that of another person's file. So a file with
    the recording's own name is preferred.
    """
    name = PureWindowsPath(stated)
    if name.suffix.lower() not in (".fdt", ".dat"):
        raise ValueError(f"its data field is the text {stated[:80]!r}, which names no .fdt or .dat file.")
    namesake = _in_same_folder(path, path.stem + name.suffix)
    found = namesake or _in_same_folder(path, name.name)
    if found is None:
        also = "" if name.stem == path.stem else f", and so is {path.stem}{name.suffix}"
        raise ValueError(f"its data file {name.name} is missing{also}. Copy it beside the {path.suffix}.")
    if not found.is_file():
        raise ValueError(f"the content of its data file {found.name} is not there. Fetch it, as with `datalad get`.")
    if namesake is None and path.suffix.lower() == ".set" and (owner := _in_same_folder(path, name.stem + ".set")):
        raise ValueError(
            f"it names the data file {found.name}, which goes with {owner.name}. "
            f"Put its own beside it as {path.stem}{name.suffix}."
        )
    if name.stem.lower() != path.stem.lower():
        notes.append(
            f"The {path.suffix} names another data file, as after renaming, so its own namesake is read"
            if namesake
            else f"The signal is read from {found.name}, whose name differs from that of {path.name}"
        )
    return found


def _in_same_folder(path: Path, name: str) -> Path | None:
    """Find the file of that name beside `path`, in whatever case it is spelt."""
    alike = (file for file in path.parent.iterdir() if file.name.lower() == name.lower())
    return min(alike, key=lambda file: (file.name != name, file.stem != path.stem, file.name), default=None)


def _mapped(source: Path, eeg: Fields) -> AnyArray:
    """Map the data file into memory, as (n_trials, n_channels, n_times)."""
    n_channels, n_times, n_trials = _count(eeg, "nbchan"), _count(eeg, "pnts"), _count(eeg, "trials") or 1
    if n_channels is None or n_times is None:
        raise ValueError(f"it lacks nbchan or pnts, without which {source.name} cannot be read.")
    size, expected = source.stat().st_size, 4 * n_channels * n_times * n_trials
    if size != expected:
        cause = "is truncated, or belongs" if size < expected else "may belong"
        raise ValueError(
            f"its data file {source.name} has {size:,} bytes, but its nbchan, pnts and trials need {expected:,}. "
            f"That file {cause} to another recording."
        )
    values = np.asarray(np.memmap(source, "<f4", "r"))
    if source.suffix.lower() == ".dat":  # This older layout has one channel after another.
        return values.reshape(n_channels, n_trials, n_times).swapaxes(0, 1)
    return values.reshape(n_trials, n_times, n_channels).swapaxes(1, 2)


def _reference(eeg: Fields, channels: list[Fields]) -> str | None:
    by_channel = {text(channel.get("ref")) for channel in channels} - {""}
    for stated in (text(eeg.get("ref")), by_channel.pop() if len(by_channel) == 1 else ""):
        if stated.lower() in ("average", "averef"):
            return "average"
        if stated.lower() not in ("", "common", "n/a", "unknown") and not stated.isdigit():
            return stated
    return None


def _position(channel: Fields) -> FloatArray:
    xyz = [number(channel.get(axis)) for axis in "XYZ"]
    theta, radius = number(channel.get("theta")), number(channel.get("radius"))
    if None not in xyz or theta is None or radius is None:
        return np.array(xyz, float)
    # On EEGLAB's flat map the angle runs clockwise from +X, and a radius of 0.5 is the equator.
    around, down = -math.radians(theta), math.pi * (radius % 2)
    return HEAD_RADIUS * np.array([np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)])


def _triggers(line: AnyArray, sfreq: float) -> list[Mark]:
    levels = np.nan_to_num(np.asarray(line, float), posinf=0, neginf=0)
    if np.abs(levels).max() >= 5e5 and not (levels.round(-2) % 1e6).any():
        levels = levels / 1e6  # The codes were exported as if they were voltages.
    return triggers_in(levels, sfreq)


def event_marks(eeg: Fields, recording: Recording) -> list[Mark]:
    """Make marks of the events of a continuous recording."""
    events = records(eeg.get("event"))
    marks = [mark for event in events if (mark := _event_mark(event, recording.sfreq))]
    if len(marks) < len(events):
        recording.notes.append("Events that have no latency are left out")
    inside = [mark for mark in marks if -1 <= mark.onset * recording.sfreq <= recording.n_times]
    if len(inside) < len(marks):
        recording.notes.append(BEYOND_THE_END)
    return sorted(mark._replace(onset=max(mark.onset, 0.0)) for mark in inside)


def _trial_marks(eeg: Fields, recording: Recording) -> list[Mark]:
    """Make one mark for each trial, from the event at its time 0. Its other events only happened to be near."""
    sfreq, length, tmin = recording.sfreq, recording.trial_length or 1, recording.trial_tmin or 0
    by_trial, breaks = defaultdict(list), []
    for event in records(eeg.get("event")):
        if (mark := _event_mark(event, sfreq)) is None:
            continue
        if not is_break(mark):
            trial = (number(event.get("epoch")) or (mark.onset * sfreq + 0.5) // length + 1) - 1
            by_trial[trial].append(mark._replace(onset=mark.onset - trial * length / sfreq + tmin))
        elif 0 < mark.onset * sfreq < recording.n_times:
            breaks.append(mark)
    epochs, marks, is_guessed = records(eeg.get("epoch")), [], False
    for trial in range(recording.n_times // length):
        listed = _epoch_marks(epochs[trial]) if trial < len(epochs) else []
        own = _at_zero(by_trial[trial], sfreq) or _at_zero(listed, sfreq)
        if not own:
            own = by_trial[trial] or listed
            is_guessed |= len(own) > 1
        name = "/".join(dict.fromkeys(mark.name for mark in own)) or "unknown"
        aliases = tuple(alias for mark in own for alias in mark.aliases)
        marks.append(Mark(trial * length / sfreq - tmin, 0.0, name, aliases))
    if is_guessed:
        recording.notes.append("Some trials have no event at time 0, and are named after all the events that they hold")
    return marks + breaks


def _at_zero(marks: list[Mark], sfreq: float) -> list[Mark]:
    nearest = min((abs(mark.onset) * sfreq for mark in marks), default=0)
    return [mark for mark in marks if abs(mark.onset) * sfreq <= min(nearest + 0.01, _SAMPLES_FROM_ZERO)]


def _mark(onset: float, duration: float, kind: Value) -> Mark:
    name = text(kind) or "unknown"
    # A numeric type can also be chosen as MNE spells it.
    return Mark(onset, duration, name, () if (code := number(kind)) is None else (str(code),))


def _event_mark(event: Fields, sfreq: float) -> Mark | None:
    """Make a mark of an event, whose latency and duration are in samples. EEGLAB counts latencies from 1."""
    if (latency := number(event.get("latency"))) is None:
        return None
    duration = min(max(number(event.get("duration")) or 0, 0), 2**53)
    return _mark((latency - 1) / sfreq, duration / sfreq, event.get("type"))


def _epoch_marks(epoch: Fields) -> list[Mark]:
    """Read a trial's events from the `epoch` field, which repeats them with latencies in milliseconds from time 0."""
    kinds, latencies = (
        list(numbers(value).reshape(-1, 1)) or items(value)
        for value in (epoch.get("eventtype"), epoch.get("eventlatency"))
    )
    pairs = zip(kinds, map(number, latencies), strict=False)
    marks = [_mark(latency / 1000, 0.0, kind) for kind, latency in pairs if latency is not None]
    return [mark for mark in marks if not is_break(mark)]
