"""An opened recording, the same whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from fcml._support import AnyArray, FloatArray
from fcml.signal import Mark


class UndescribedFileError(ValueError):
    """A file does not state its rate or its channels, and no option gives them."""


@dataclass
class Recording:
    """An epoched file appears as its trials end to end, with a mark at each one's event.

    `read(channels, stop)` gives the first `stop` samples of those channels in volts, as a new array.
    `unit` and `reference` are as the file states them, and None where it is silent. The reference is an electrode's
    name, or "average". `positions` are by channel name, in metres on MNE's head frame. With `is_segmented`, the
    stretches between boundaries are the file's own trials, of unequal length.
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
    positions: dict[str, tuple[float, float, float]] = field(default_factory=dict)
    data_files: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def rename(self, names: Sequence[str]) -> None:
        """Give the channels other names, in order, in every field that names one."""
        new = dict(zip(self.names, names, strict=True))
        self.names, self.bads = list(names), [new.get(name, name) for name in self.bads]
        self.positions = {new.get(name, name): place for name, place in self.positions.items()}
        self.reference = new.get(self.reference or "", self.reference)


def from_array(data: AnyArray, names: list[str], sfreq: float, volts: float) -> Recording:
    """`data` is (n_channels, n_times) or (n_epochs, n_channels, n_times)."""
    by_channel = data if data.ndim == 2 else data.swapaxes(0, 1)

    def read(channels: Sequence[int], stop: int) -> FloatArray:
        return np.multiply(by_channel[list(channels)].reshape(len(channels), -1)[:, :stop], volts, dtype=float)

    trial_length = data.shape[-1] if data.ndim == 3 else None
    return Recording(names, ["eeg"] * len(names), sfreq, by_channel[0].size, read, trial_length=trial_length)
