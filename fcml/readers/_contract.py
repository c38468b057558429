"""What every reader's `Recording` is held to, so that a slip is an error and never a misread signal."""

import math
import os
from collections.abc import Iterator, Sequence

from fcml._support import MAX_CHANNELS, MAX_VALUES, FloatArray, check_limit, listing
from fcml.readers._recording import Recording


def check_size(n_channels: int, n_times: int) -> None:
    check_limit(n_channels, MAX_CHANNELS, "channels")
    check_limit(n_channels * n_times, MAX_VALUES, "values in a recording")


def hold_to_contract(recording: Recording) -> None:
    """Check what is known now, and have the signal checked whenever it is read."""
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
