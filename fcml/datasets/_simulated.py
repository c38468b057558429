"""What the simulators share: people, background noise, volume conduction, and writing to files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.fft

from fcml._support import (
    AnyArray,
    FloatArray,
    check_count,
    listing,
    quoted,
    replacing,
    table_text,
    write_text,
)
from fcml.channels import head_map

MICROVOLT = 1e-6
_SPREAD = 0.28


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulatedCohort:
    """A cohort of simulated people, which tests methods and says nothing about any disease.

    Attributes
    ----------
    X : list of arrays of shape (n_epochs, n_channels, n_times)
        Each person's signals, in volts.
    y : array of shape (n_people,)
        Each person's label.
    table : DataFrame
        Each person's ``subject``, ``group`` and planted ``strength``, with an ``age`` and a ``sex`` that bear on
        nothing.
    sfreq : float
        The sampling rate, in Hz.
    ch_names : list of str
        The channels.
    tmin : float
        The time at which each epoch starts, in seconds from the event.
    nontargets : list of arrays, or None
        In an oddball cohort, the trials without the planted effects. ``X`` holds the targets.

    See Also
    --------
    simulate_resting : Simulate resting EEG.
    simulate_oddball : Simulate trials of an oddball task.

    Examples
    --------
    >>> from fcml.datasets import simulate_resting
    >>> cohort = simulate_resting({"control": 1, "AD": 1}, n_epochs=4)
    >>> cohort.write("simulated").name
    'cohort.csv'
    """

    X: list[FloatArray]
    y: AnyArray
    table: pd.DataFrame
    sfreq: float
    ch_names: list[str]
    tmin: float = 0.0
    nontargets: list[FloatArray] | None = None

    def write(self, folder: str | Path) -> Path:
        """Save a FIF file for each person, and a table that lists them.

        Parameters
        ----------
        folder : path
            The folder to write to.

        Returns
        -------
        Path
            The path of cohort.csv, which the commands and `fcml.read_cohort` take.
        """
        import mne

        info, files = mne.create_info(self.ch_names, self.sfreq, "eeg"), []
        for index, subject in enumerate(self.table["subject"]):
            if self.nontargets is None:
                files.append(f"{subject}_raw.fif")
                saved = mne.io.RawArray(np.concatenate(self.X[index], axis=1), info, verbose="error")
            else:
                files.append(f"{subject}-epo.fif")
                trials = np.concatenate([self.X[index], self.nontargets[index]])
                codes = np.repeat([2, 1], [len(self.X[index]), len(self.nontargets[index])])
                events = np.column_stack([np.arange(len(codes)) * trials.shape[-1], 0 * codes, codes])
                saved = mne.EpochsArray(trials, info, events, self.tmin, {"target": 2, "nontarget": 1}, verbose="error")
            with replacing(Path(folder) / files[-1], ".fif") as temporary:
                saved.save(temporary, overwrite=True, verbose="error")
        table, path = self.table.assign(file=files, simulated="yes"), Path(folder) / "cohort.csv"
        write_text(path, table_text(table))
        return path


def draw_people(
    n_people: int | Mapping[str, int], classes: Sequence[str], effect: float, rng: np.random.Generator
) -> pd.DataFrame:
    """`strength` is about 1 in the first class and falls evenly to `1 - effect` in the last, with overlap."""
    sizes = n_people if isinstance(n_people, Mapping) else dict.fromkeys(classes, n_people)
    for size in sizes.values():
        check_count("n_people", size)
    check_strength("effect", effect)
    severity = np.repeat(np.linspace(0, 1, len(sizes)), list(sizes.values()))
    return pd.DataFrame(
        {
            "subject": [f"sim-{number:03d}" for number in range(1, len(severity) + 1)],
            "group": np.repeat(list(sizes), list(sizes.values())),
            "age": rng.normal(70, 7, len(severity)).round().astype(int),
            "sex": rng.choice(["F", "M"], len(severity)),
            "strength": np.maximum(1 - effect * severity + rng.normal(0, 0.15, len(severity)), 0).round(3),
        }
    )


def check_strength(name: str, value: float) -> None:
    if not isinstance(value, Real) or not 0 <= value <= 1:
        raise ValueError(f"{name} must be from 0 to 1, got {quoted(value)}.")


def shaped_noise(gains: FloatArray, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
    """Gaussian noise of variance about 1, with the amplitude spectrum `gains`."""
    spectrum = scipy.fft.rfft(rng.standard_normal(shape)) * gains / np.sqrt(np.mean(gains**2))
    return scipy.fft.irfft(spectrum, shape[-1])


def background(shape: tuple[int, ...], sfreq: float, rng: np.random.Generator) -> FloatArray:
    """1/f noise, with an exponent of the person's own."""
    freqs = scipy.fft.rfftfreq(shape[-1], 1 / sfreq)
    return shaped_noise((freqs > 0) * np.maximum(freqs, 1) ** -(rng.normal(1.1, 0.12) / 2), shape, rng)


def distances(ch_names: Sequence[str]) -> FloatArray:
    positions = head_map(ch_names)
    if unknown := [name for name in ch_names if name not in positions]:
        raise ValueError(f"ch_names must be electrodes of the 10-05 system, got {listing(unknown)}.")
    points = np.array([positions[name] for name in ch_names])
    return np.linalg.norm(points[:, None] - points, axis=-1)


def conduct(sources: FloatArray, apart: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Spread each source to its neighbours without lag, by the person's own skull, gains and sensor noise."""
    mixing = np.exp(-0.5 * (apart / (_SPREAD * rng.lognormal(0, 0.06))) ** 2)
    gains = 8 * MICROVOLT * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.08, (len(apart), 1))
    return gains * (mixing @ sources + 0.1 * rng.standard_normal(sources.shape))
