"""A cohort whose recordings are read when used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd

from fcml._support import AnyArray
from fcml.cleaning import CHOICES_OF_SIGNAL, Layout, Settings, cleaning_stamp, prepare
from fcml.cohort._notes import SharedNotes
from fcml.cohort._subsets import chosen_rows
from fcml.readers import open_recording


class LazySamples(Sequence[Any]):
    """Each item is an `mne.Epochs`, read and cleaned anew, so that one recording is in memory at a time."""

    def __init__(
        self, files: Sequence[tuple[int, str, Path]], layout: Layout, settings: Settings, notes: SharedNotes
    ) -> None:
        self._files, self._layout, self._settings, self._notes = list(files), layout, settings, notes

    def __len__(self) -> int:
        return len(self._files)

    def __repr__(self) -> str:
        return f"<{len(self)} recordings, {len(self._layout.outputs)} channels at {self._layout.sfreq:g} Hz>"

    @property
    def shape(self) -> tuple[int]:
        """With a shape, scikit-learn takes a fold by one index array, and the fold stays unread."""
        return (len(self),)

    @property
    def paths(self) -> list[Path]:
        return [path for _, _, path in self._files]

    @property
    def layout(self) -> Layout:
        return self._layout

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def sfreq(self) -> float:
        return float(self._layout.sfreq)

    @property
    def ch_names(self) -> list[str]:
        return list(self._layout.outputs)

    def cleaned_as(self, layout: Layout, settings: Settings) -> "LazySamples":
        """The same parts of the same files, cleaned and cut in another way."""
        chosen = {name: getattr(self._settings.epochs, name) for name in CHOICES_OF_SIGNAL}
        epochs = replace(settings.epochs, **{name: value for name, value in chosen.items() if value})
        return LazySamples(self._files, layout, replace(settings, read=self._settings.read, epochs=epochs), self._notes)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple):
            index = index[0]
        if not isinstance(index, int | np.integer):
            rows = np.arange(len(self))[index]
            return LazySamples([self._files[row] for row in rows], self._layout, self._settings, self._notes)
        row, subject, path = self._files[index]
        try:
            prepared = prepare(open_recording(path, self._settings.read), self._layout, self._settings)
        except ValueError as error:
            raise ValueError(f"{subject} ({path.name}): {error}") from error
        self._notes.add(row, subject, prepared.log.notes)
        names, codes = np.unique(prepared.conditions, return_inverse=True)
        n_epochs, _, n_times = prepared.epochs.shape
        info = mne.create_info(self._layout.outputs, self._layout.sfreq, "eeg")
        info["description"] = cleaning_stamp(self._settings)
        return mne.EpochsArray(
            prepared.epochs,
            info,
            events=np.column_stack([np.arange(n_epochs) * n_times, np.zeros(n_epochs, int), codes + 1]),
            tmin=self._layout.span[0] if self._settings.epochs.events else 0.0,
            event_id={str(name): code for code, name in enumerate(names, 1)},
            verbose="error",
        )


class Origin(NamedTuple):
    """How a cohort was read: by which recipe and changes to it, its label and target, and who was left out."""

    recipe: str | Path
    changes: dict[str, Any]
    label: str | None
    excluded: list[dict[str, object]]
    target: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Cohort:
    """A cohort's recordings with their labels, as `fcml.read_cohort` returns it.

    ``X``, ``y``, ``groups`` and ``table`` each have one entry for each recording.

    Attributes
    ----------
    X : sequence of mne.Epochs
        The cleaned recordings, which have the same channels and rate, and are read when used. ``list(cohort.X)`` loads
        them all.
    y : array or None
        The labels, or None if no label was named. With a target it holds the scores, and any diagnoses are in
        ``table``.
    groups : array of str
        The person that each recording belongs to.
    table : DataFrame
        Each recording's ``subject`` and ``file``, and the other columns of the cohort's table.
    excluded : DataFrame
        The ``subject``, ``file``, ``label`` and ``reason`` of each recording or person left out.
    notes : list of str
        What was merged, resampled, assumed or left out. What only a signal shows is added when it is read.
    sfreq : float
        The sampling rate of every item of ``X``, in Hz.
    ch_names : list of str
        The channels of every item of ``X``, in order.

    See Also
    --------
    read_cohort : Read a cohort's recordings.

    Notes
    -----
    A mask, a list of positions or a slice gives a Cohort of those recordings, still unread, as in
    ``cohort[cohort.table["sex"] == "F"]``. Its ``excluded`` and ``notes`` remain those of the whole.

    Examples
    --------
    >>> from fcml import read_cohort
    >>> from fcml.datasets import simulate_resting
    >>> simulated = simulate_resting({"control": 2, "AD": 2}, n_epochs=30, ch_names=["F3", "F4", "O1", "O2"])
    >>> cohort = read_cohort(simulated.write("simulated"), label="group")
    >>> len(cohort), len(cohort[cohort.y == "AD"])
    (4, 2)
    """

    X: Sequence[Any]
    y: AnyArray | None
    groups: AnyArray
    table: pd.DataFrame
    excluded: pd.DataFrame
    notes: list[str]
    _origin: Origin | None = None

    def __len__(self) -> int:
        return len(self.X)

    __iter__ = None  # or Python would iterate by __getitem__

    @property
    def sfreq(self) -> float:
        """The sampling rate of `X`, in Hz."""
        return self.X.sfreq if isinstance(self.X, LazySamples) else float(self._first_info()["sfreq"])

    @property
    def ch_names(self) -> list[str]:
        """The channels of `X`, in order."""
        return self.X.ch_names if isinstance(self.X, LazySamples) else list(self._first_info()["ch_names"])

    def _first_info(self) -> Any:
        if not len(self) or not hasattr(first := self.X[0], "info"):
            raise AttributeError("This cohort's X holds no MNE object, so it has no rate or channel names.")
        return first.info

    def __getitem__(self, key: Any) -> "Cohort":
        rows = chosen_rows(key, self.table.index)
        X: Any = self.X[rows] if isinstance(self.X, LazySamples) else [self.X[row] for row in rows]
        return replace(
            self,
            X=X,
            y=None if self.y is None else np.asarray(self.y)[rows],
            groups=np.asarray(self.groups)[rows],
            table=self.table.iloc[rows].reset_index(drop=True),
        )

    def __repr__(self) -> str:
        classes = (
            ""
            if self.y is None or self.y.dtype.kind == "f"
            else f", classes {pd.Series(self.y).value_counts().to_dict()}"
        )
        return "\n".join([f"Cohort of {len(set(self.groups))} people: {self.X}{classes}", *self.notes])
