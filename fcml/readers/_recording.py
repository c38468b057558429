"""The `Recording` that every reader gives, and the contract that it is held to."""

import math
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fcml._support import MAX_CHANNELS, MAX_VALUES, AnyArray, FloatArray, check_limit, listing
from fcml.channels import could_be_eeg
from fcml.readers._channel_info import VOLTS, Positions, common_value, reference_name
from fcml.signal import Mark

# These bounds are wide enough for any amplifier, and narrow enough that times stay finite.
_POSSIBLE_RATES = (1e-6, 1e9)


@dataclass
class Recording:
    """An opened recording, the same whatever its format.

    An epoched file appears as its trials end to end, with a mark at each one's event.
    `read(channels, stop)` gives the first `stop` samples of those channels in volts, as a new array.
    `unit` and `reference` are as the file states them, and None where it is silent. The reference is an electrode's
    name, or "average". `positions` are by channel name, in metres on MNE's head frame. With `is_segmented`, the
    stretches between boundaries are the file's own trials, of unequal length. `unread` names the channels that the
    file holds but the reader leaves out. `find_triggers` reads the first trigger channel or marker column, and
    `find_other_triggers` the rest, whose marks are named `channel=code`. A code that may have begun before the
    recording has the onset `BEFORE_THE_START`.
    """

    names: list[str]
    kinds: list[str]
    sfreq: float
    n_times: int
    read: Callable[[Sequence[int], int], FloatArray]
    marks: list[Mark] = field(default_factory=list)
    find_triggers: Callable[[], list[Mark]] = list
    bads: list[str] = field(default_factory=list)
    trial_length: int | None = None
    trial_tmin: float | None = None
    is_segmented: bool = False
    unit: str | None = None
    reference: str | None = None
    positions: Positions = field(default_factory=dict)
    data_files: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    find_other_triggers: Callable[[], list[Mark]] = list
    # This is true if neither the file nor --unit gives the unit of some of the EEG.
    unit_is_guessed: bool = False

    def rename(self, names: Sequence[str]) -> None:
        """Give the channels other names, in order, in every field that names one."""
        new = dict(zip(self.names, names, strict=True))
        self.names, self.bads = list(names), [new.get(name, name) for name in self.bads]
        self.positions = {new.get(name, name): place for name, place in self.positions.items()}
        self.reference = new.get(self.reference or "", self.reference)

    def describe_eeg(self, units: Sequence[str | None], references: Sequence[str]) -> None:
        """Take the unit and the reference that all EEG channels state. References that differ are noted."""
        eeg = [i for i, name in enumerate(self.names) if self.kinds[i] == "eeg" and could_be_eeg(name)]
        self.unit = common_value([units[i] for i in eeg])
        self.reference = reference_name(common_value([references[i] for i in eeg]))
        if len(distinct := sorted({references[i] for i in eeg})) > 1:
            stated = listing(name or "(common)" for name in distinct)
            self.notes.append(f"The file's EEG channels have different references: {stated}")

    def mark_trials(self, tmin: float = 0.0) -> None:
        """Give an event named "trial" to each trial of a file that names none. A trial starts at `tmin` from it."""
        starts = range(0, self.n_times, self.trial_length or 1)
        self.marks = [Mark(start / self.sfreq - tmin, 0.0, "trial") for start in starts]


def from_array(data: AnyArray, names: list[str], sfreq: float, volts: float) -> Recording:
    """Make a recording of an array of shape (n_channels, n_times) or (n_epochs, n_channels, n_times)."""
    by_channel = data if data.ndim == 2 else data.swapaxes(0, 1)

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        return np.multiply(by_channel[list(channels)].reshape(len(channels), -1)[:, :stop], volts, dtype=float)

    trial_length = data.shape[-1] if data.ndim == 3 else None
    return Recording(names, ["eeg"] * len(names), sfreq, by_channel[0].size, read, trial_length=trial_length)


def from_array_in_unit(
    data: AnyArray, names: list[str], sfreq: float, given: str | None, stated: str | None
) -> Recording:
    """Make a recording of an array in the unit that the file `stated`, or else the one `given` by --unit."""
    recording = from_array(data, names, sfreq, VOLTS[stated or given or "unknown"])
    recording.unit = stated
    if stated is None and given is None:
        recording.unit_is_guessed = True
        recording.notes.append(
            "No --unit is given, so values are taken as microvolts; only absolute amplitudes depend on it"
        )
    return recording


class UndescribedFileError(ValueError):
    """A file does not state its rate or its channels, and no option gives them."""


def require_description(sfreq: float | None, names: list[str], content: str) -> float:
    """Return the rate, having checked that the file or the options give both a rate and the channels' names."""
    lacking = {"sampling rate": "--sfreq HZ"} if sfreq is None else {}
    lacking |= {} if names else {"channel names": "--channels Fp1,Fp2,..."}
    if sfreq is None or not names:
        raise UndescribedFileError(
            f"it does not state its {' or '.join(lacking)}. Give {' and '.join(lacking.values())}."
        )
    if not _POSSIBLE_RATES[0] < sfreq < _POSSIBLE_RATES[1]:
        raise ValueError(f"it holds {content} at the impossible rate of {sfreq} Hz.")
    return sfreq


def hold_to_contract(recording: Recording) -> None:
    """Check a reader's work, so that a slip is an error and never a misread signal.

    What is known now is checked now, and the shape of the signal is checked whenever it is read.
    """
    check_size(len(recording.names), recording.n_times)
    for breach in _breaches(recording):
        raise ValueError(f"{breach}. Export it again.")
    unchecked, n_times = recording.read, recording.n_times

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        data, expected = unchecked(channels, stop), (len(channels), min(stop, n_times))
        if data.shape != expected:
            raise ValueError(f"its signal has the shape {data.shape}, where its header states {expected}.")
        return data

    recording.read = read


def check_size(n_channels: int, n_times: int) -> None:
    check_limit(n_channels, MAX_CHANNELS, "channels")
    check_limit(n_channels * n_times, MAX_VALUES, "values in a recording")


def _breaches(recording: Recording) -> Iterator[str]:
    names, length = recording.names, recording.trial_length
    if not names or recording.n_times < 1:
        yield "it holds no signal"
    if len(recording.kinds) != len(names):
        yield f"it states the kind of {len(recording.kinds)} channels, but names {len(names)}"
    if not (0 < recording.sfreq < math.inf and math.isfinite(recording.n_times / recording.sfreq)):
        yield f"it states a sampling rate of {recording.sfreq:g} Hz"
    if length is not None and (length < 1 or recording.n_times % length):
        yield f"its {recording.n_times} samples are no whole number of trials of {length}"
    if recording.trial_tmin is not None and not math.isfinite(recording.trial_tmin):
        yield "the time at which its trials start is no number"
    if odd := [m.name for m in recording.marks if not (math.isfinite(m.onset) and 0 <= m.duration < math.inf)]:
        yield f"its marker {listing(odd)} has no valid time or duration"
    if odd := sorted({*recording.bads, *recording.positions} - set(names)):
        yield f"it describes the channel {listing(odd)}, which it does not hold"
    if odd := [name for name, at in recording.positions.items() if len(at) != 3 or not all(map(math.isfinite, at))]:
        yield f"the position of {listing(odd)} is not three numbers"
    if odd := [name for name in recording.data_files if not os.path.exists(name)]:
        yield f"its data file {listing(odd)} is missing"
