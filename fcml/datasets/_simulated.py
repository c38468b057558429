"""Simulated cohorts, at rest and in an oddball task, with effects planted in noise that volume conduction spreads."""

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
    Seed,
    all_or_none,
    check_count,
    check_positive,
    listing,
    quoted,
    table_text,
)
from fcml.channels import CLINICAL_19, find_channels, head_map, require_channels

# At rest, alpha at the first channel of each pair leads that at the second by _LAG seconds.
_COUPLED = (("O1", "F3"), ("O2", "F4"), ("Pz", "Fz"))
_LAG = 0.015
# An oddball trial has this span, and its effects these frequencies and this width in time, in seconds and Hz.
_TMIN, _TMAX = -0.5, 1.0
_THETA, _GAMMA = 5.5, 37.5
_BURST_DEVIATION = 0.09
_P300_LATENCY = 0.35
_MICROVOLT = 1e-6
# A source spreads over the scalp with this standard deviation, in radii of the head.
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
        with all_or_none() as changes:
            for index, subject in enumerate(self.table["subject"]):
                if self.nontargets is None:
                    files.append(f"{subject}_raw.fif")
                    saved = mne.io.RawArray(np.concatenate(self.X[index], axis=1), info, verbose="error")
                else:
                    files.append(f"{subject}-epo.fif")
                    trials = np.concatenate([self.X[index], self.nontargets[index]])
                    codes = np.repeat([2, 1], [len(self.X[index]), len(self.nontargets[index])])
                    events = np.column_stack([np.arange(len(codes)) * trials.shape[-1], 0 * codes, codes])
                    names = {"target": 2, "nontarget": 1}
                    saved = mne.EpochsArray(trials, info, events, self.tmin, names, verbose="error")
                with changes.replacing(Path(folder) / files[-1], ".fif") as temporary:
                    saved.save(temporary, overwrite=True, verbose="error")
            table, path = self.table.assign(file=files, simulated="yes"), Path(folder) / "cohort.csv"
            changes.write_text(path, table_text(table))
        return path


def simulate_resting(
    n_people: int | Mapping[str, int] = 20,
    *,
    coupling: float = 0.9,
    effect: float = 0.8,
    n_epochs: int = 60,
    sfreq: float = 128,
    ch_names: Sequence[str] = CLINICAL_19,
    random_state: Seed = 0,
) -> SimulatedCohort:
    """Simulate resting EEG in which a lagged alpha coupling weakens from controls through MCI to AD.

    Each electrode has a source of 1/f noise and alpha, which volume conduction spreads. Alpha at O1, O2 and
    Pz leads that at F3, F4 and Fz by 15 ms. People differ in all of this, so the classes overlap.

    Parameters
    ----------
    n_people : int or dict, default=20
        The number of people in each of "control", "MCI" and "AD", or a count for each label, healthiest first.
    coupling : float, default=0.9
        The controls' coherence between coupled sources, from 0 to 1.
    effect : float, default=0.8
        The share of the coupling that the last class has lost. With 0 the classes do not differ.
    n_epochs : int, default=60
        The number of consecutive epochs of 1 s for each person.
    sfreq : float, default=128
        The sampling rate, in Hz.
    ch_names : list of str, optional
        The channels, by default the 19 of the 10-20 system. If they hold none of the three coupled pairs, the first
        channel leads the last.
    random_state : int or None, default=0
        The seed of the simulation.

    Returns
    -------
    SimulatedCohort
        The simulated people, with their signals and labels.

    See Also
    --------
    simulate_oddball : Simulate trials of an oddball task.

    Examples
    --------
    >>> from fcml.datasets import simulate_resting
    >>> cohort = simulate_resting({"control": 3, "AD": 2}, n_epochs=10)
    >>> len(cohort.X), cohort.X[0].shape
    (5, (10, 19, 128))
    """
    _check_strength("coupling", coupling)
    check_count("n_epochs", n_epochs)
    check_positive("sfreq", sfreq)
    rng = np.random.default_rng(random_state)
    table = _draw_people(n_people, ("control", "MCI", "AD"), effect, rng)
    found = (find_channels(pair, ch_names) for pair in _COUPLED)
    pairs = [pair for pair in found if None not in pair] or [[0, len(ch_names) - 1]]
    distances, shape = _electrode_distances(ch_names), (len(ch_names), n_epochs * round(sfreq))
    freqs = scipy.fft.rfftfreq(shape[1], 1 / sfreq)
    delay = np.exp(-2j * np.pi * freqs * _LAG)

    samples = []
    for strength in np.minimum(coupling * table["strength"], 0.98):
        alpha = _shaped_noise(np.exp(-0.5 * ((freqs - rng.normal(10.3, 0.5)) / 1.8) ** 2), shape, rng)
        for leader, follower in pairs:
            lagged = scipy.fft.irfft(scipy.fft.rfft(alpha[leader]) * delay, shape[1])
            # The mixture keeps the follower's power the same, so that band power alone says little.
            alpha[follower] = strength * lagged + np.sqrt(1 - strength**2) * alpha[follower]
        signal = _volume_conduct(_pink_noise(shape, sfreq, rng) + rng.lognormal(0, 0.2) * alpha, distances, rng)
        samples.append(np.stack(np.split(signal, n_epochs, axis=1)))
    return SimulatedCohort(
        X=samples, y=table["group"].to_numpy(), table=table, sfreq=float(sfreq), ch_names=list(ch_names)
    )


def simulate_oddball(
    n_people: int | Mapping[str, int] = 15,
    *,
    pac: float = 0.8,
    pac_latency: float = 0.5,
    coupling: float = 0.8,
    coupling_latency: float = 0.28,
    p300: float = 0.0,
    effect: float = 0.5,
    n_trials: int = 30,
    sfreq: float = 128,
    ch_names: Sequence[str] = CLINICAL_19,
    random_state: Seed = 0,
) -> SimulatedCohort:
    """Simulate trials from -0.5 to 1 s, in whose targets two effects are planted that are weaker in MCI.

    Around ``pac_latency``, the phase of theta at Pz sets the amplitude of gamma there. Around
    ``coupling_latency``, theta at F7 leads theta at P7 by a quarter of a cycle.
    With ``p300``, targets also evoke a wave.

    Parameters
    ----------
    n_people : int or dict, default=15
        The number of people in each of "control" and "MCI", or a count for each label, healthiest first.
    pac : float, default=0.8
        The controls' strength of phase-amplitude coupling, from 0 to 1.
    pac_latency : float, default=0.5
        The time at which phase-amplitude coupling peaks, in seconds from the event.
    coupling : float, default=0.8
        The controls' strength of the coupling between F7 and P7, from 0 to 1.
    coupling_latency : float, default=0.28
        The time at which the coupling between F7 and P7 peaks, in seconds from the event.
    p300 : float, default=0.0
        The controls' strength of a positive wave at Pz that peaks at 0.35 s, from 0 to 1. At 1 it is about 15 µV.
    effect : float, default=0.5
        The share of each effect that the last class has lost.
    n_trials : int, default=30
        The number of targets, and also of non-targets, for each person.
    sfreq : float, default=128
        The sampling rate, in Hz.
    ch_names : list of str, optional
        The channels, by default the 19 of the 10-20 system. They must include those of each effect that is above 0.
    random_state : int or None, default=0
        The seed of the simulation.

    Returns
    -------
    SimulatedCohort
        The simulated people, with their signals and labels.

    See Also
    --------
    simulate_resting : Simulate resting EEG.

    Examples
    --------
    >>> from fcml.datasets import simulate_oddball
    >>> cohort = simulate_oddball(2, n_trials=10)
    >>> cohort.X[0].shape, cohort.tmin
    ((10, 19, 192), -0.5)
    """
    _check_strength("pac", pac)
    _check_strength("coupling", coupling)
    _check_strength("p300", p300)
    check_count("n_trials", n_trials)
    check_positive("sfreq", sfreq)
    if not (_TMIN < pac_latency < _TMAX and _TMIN < coupling_latency < _TMAX):
        raise ValueError(f"The latencies must lie within the trial, from {_TMIN} to {_TMAX} s.")
    rng = np.random.default_rng(random_state)
    table = _draw_people(n_people, ("control", "MCI"), effect, rng)
    distances, times = _electrode_distances(ch_names), _TMIN + np.arange(round((_TMAX - _TMIN) * sfreq)) / sfreq
    pac_at = require_channels(["Pz"] if pac else [], ch_names, "ch_names")
    wave_at = require_channels(["Pz"] if p300 else [], ch_names, "ch_names")
    coupled = require_channels(["F7", "P7"] if coupling else [], ch_names, "ch_names")

    def phase(freq: float) -> FloatArray:
        """Draw a phase that drifts and differs in each trial, so that only a planted relation repeats."""
        drift = np.cumsum(rng.normal(0, 1.5 / np.sqrt(sfreq), (2 * n_trials, len(times))), axis=1)
        return 2 * np.pi * (freq * times + rng.random((2 * n_trials, 1))) + drift

    def burst(latency: float, strength: float) -> FloatArray:
        in_targets = np.repeat([min(strength, 1.0), 0.0], n_trials)[:, None]
        return in_targets * np.exp(-0.5 * ((times - latency) / _BURST_DEVIATION) ** 2)

    targets, nontargets = [], []
    for strength in table["strength"]:
        sources = _pink_noise((2 * n_trials, len(ch_names), len(times)), sfreq, rng)
        for channel in pac_at:
            theta = np.cos(phase(_THETA))
            gamma = (1 + burst(pac_latency, pac * strength) * theta) * np.cos(phase(_GAMMA))
            sources[:, channel] += 1.5 * theta + gamma
        for channel in wave_at:
            sources[:, channel] += 2 * burst(_P300_LATENCY, p300 * strength)
        if coupled:
            theta_phase, size = phase(_THETA), 1.5 * burst(coupling_latency, coupling * strength)
            sources[:, coupled[0]] += size * np.cos(theta_phase)
            sources[:, coupled[1]] += size * np.sin(theta_phase)
        trials = _volume_conduct(sources, distances, rng)
        targets.append(trials[:n_trials])
        nontargets.append(trials[n_trials:])
    return SimulatedCohort(
        X=targets,
        y=table["group"].to_numpy(),
        table=table,
        sfreq=float(sfreq),
        ch_names=list(ch_names),
        tmin=_TMIN,
        nontargets=nontargets,
    )


def _draw_people(
    n_people: int | Mapping[str, int], classes: Sequence[str], effect: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw the table of people. Their mean `strength` falls evenly from 1 in the first class to `1 - effect`."""
    sizes = n_people if isinstance(n_people, Mapping) else dict.fromkeys(classes, n_people)
    for size in sizes.values():
        check_count("n_people", size)
    _check_strength("effect", effect)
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


def _check_strength(name: str, value: float) -> None:
    if not isinstance(value, Real) or not 0 <= value <= 1:
        raise ValueError(f"{name} must be from 0 to 1, got {quoted(value)}.")


def _shaped_noise(gains: FloatArray, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
    """Draw Gaussian noise with a variance of about 1 and the amplitude spectrum `gains`."""
    spectrum = scipy.fft.rfft(rng.standard_normal(shape)) * gains / np.sqrt(np.mean(gains**2))
    return scipy.fft.irfft(spectrum, shape[-1])


def _pink_noise(shape: tuple[int, ...], sfreq: float, rng: np.random.Generator) -> FloatArray:
    """Draw one person's 1/f noise, with an exponent of their own."""
    freqs = scipy.fft.rfftfreq(shape[-1], 1 / sfreq)
    return _shaped_noise((freqs > 0) * np.maximum(freqs, 1) ** -(rng.normal(1.1, 0.12) / 2), shape, rng)


def _electrode_distances(ch_names: Sequence[str]) -> FloatArray:
    positions = head_map(ch_names)
    if unknown := [name for name in ch_names if name not in positions]:
        raise ValueError(f"ch_names must be electrodes of the 10-05 system, got {listing(unknown)}.")
    points = np.array([positions[name] for name in ch_names])
    return np.linalg.norm(points[:, None] - points, axis=-1)


def _volume_conduct(sources: FloatArray, distances: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Spread each source to its neighbours without lag, by the person's own skull, gains and sensor noise."""
    mixing = np.exp(-0.5 * (distances / (_SPREAD * rng.lognormal(0, 0.06))) ** 2)
    gains = 8 * _MICROVOLT * rng.lognormal(0, 0.2) * rng.lognormal(0, 0.08, (len(distances), 1))
    return gains * (mixing @ sources + 0.1 * rng.standard_normal(sources.shape))
