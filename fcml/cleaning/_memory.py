"""The memory that cleaning a recording takes, found without cleaning it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from fcml._support import MAX_VALUES
from fcml.cleaning._cleaning_settings import Settings
from fcml.cleaning._conditions import Part
from fcml.cleaning._epochs import Cutter, chosen_samples, usable_stretches
from fcml.cleaning._layout import Header, Layout
from fcml.cleaning._log import Log
from fcml.cleaning._montage import Reader, montage_of
from fcml.readers import Recording, open_recording


class WorkingMemory(NamedTuple):
    """The bytes of a recording's filtered signal and of its epochs. Both are held while the epochs are cut."""

    signal: float
    epochs: float

    @property
    def peak(self) -> float:
        return self.signal + self.epochs

    @classmethod
    def at_most(cls, header: Header, layout: Layout, settings: Settings) -> Self:
        """Go by the header, as if all of the recording were usable and lay in epochs."""
        signal = 8 * len(layout.outputs) * layout.sfreq * min(header.seconds, settings.epochs.duration or np.inf)
        return cls(signal, signal / (1 - settings.epochs.overlap))


def working_memory(parts: Sequence[Part], layout: Layout, settings: Settings) -> WorkingMemory:
    """Go by the usable stretches of the largest of a person's recordings."""
    sizes = [WorkingMemory(0, 0)]
    if layout.is_by_event and not settings.epochs.conditions:
        settings = replace(settings, epochs=replace(settings.epochs, conditions=tuple(layout.conditions)))
    for source, _ in parts:
        with suppress(ValueError, OSError):  # Cleaning reports a file that cannot be used, before it takes memory.
            recording = open_recording(source, settings.read) if isinstance(source, Path) else source
            sizes.append(_of_stretches(recording, layout, settings))
    return max(sizes, key=lambda each: each.peak)


def _of_stretches(recording: Recording, layout: Layout, settings: Settings) -> WorkingMemory:
    log, places = Log(), list(montage_of(recording, settings.clean).places.values())
    cutter = Cutter(recording, settings.epochs, layout.sfreq, layout.span, log)
    reader = Reader(recording, places, chosen_samples(recording, settings.epochs, log))
    spans = usable_stretches(reader, np.zeros(len(reader.chosen), bool), cutter, settings, log)
    if (n_values := log.n_epochs * len(layout.outputs) * cutter.length) > MAX_VALUES // 4:
        return WorkingMemory(0, 0)  # Cleaning refuses so many values on any machine.
    return WorkingMemory(8 * len(layout.outputs) * sum(map(cutter.resampled, spans)), 8 * n_values)
