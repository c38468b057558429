"""Simulated oddball cohorts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fcml._support import FloatArray, check_count, check_positive
from fcml.channels import CLINICAL_19, require_channels
from fcml.datasets._simulated import SimulatedCohort, background, check_strength, conduct, distances, draw_people

_TMIN, _TMAX = -0.5, 1.0
_THETA, _GAMMA = 5.5, 37.5
_BURST_DEVIATION = 0.09


def simulate_oddball(
    n_people: int | Mapping[str, int] = 15,
    *,
    pac: float = 0.8,
    pac_latency: float = 0.5,
    coupling: float = 0.8,
    coupling_latency: float = 0.28,
    effect: float = 0.5,
    n_trials: int = 30,
    sfreq: float = 128,
    ch_names: Sequence[str] = CLINICAL_19,
    random_state: Any = 0,
) -> SimulatedCohort:
    """Simulate trials from -0.5 to 1 s, in whose targets two effects are planted that are weaker in MCI.

    Around ``pac_latency``, the phase of theta at Pz sets the amplitude of gamma there. Around
    ``coupling_latency``, theta at F7 leads theta at P7 by a quarter of a cycle.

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
    effect : float, default=0.5
        The share of both effects that the last class has lost.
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
    check_strength("pac", pac)
    check_strength("coupling", coupling)
    check_count("n_trials", n_trials)
    check_positive("sfreq", sfreq)
    if not (_TMIN < pac_latency < _TMAX and _TMIN < coupling_latency < _TMAX):
        raise ValueError(f"The latencies must lie within the trial, from {_TMIN} to {_TMAX} s.")
    rng = np.random.default_rng(random_state)
    table = draw_people(n_people, ("control", "MCI"), effect, rng)
    apart, times = distances(ch_names), _TMIN + np.arange(round((_TMAX - _TMIN) * sfreq)) / sfreq
    pac_at = require_channels(["Pz"] if pac else [], ch_names, "ch_names")
    coupled = require_channels(["F7", "P7"] if coupling else [], ch_names, "ch_names")

    def phase(freq: float) -> FloatArray:
        """Drifting, and different in each trial, so that only a planted relation repeats."""
        drift = np.cumsum(rng.normal(0, 1.5 / np.sqrt(sfreq), (2 * n_trials, len(times))), axis=1)
        return 2 * np.pi * (freq * times + rng.random((2 * n_trials, 1))) + drift

    def burst(latency: float, strength: float) -> FloatArray:
        in_targets = np.repeat([min(strength, 1.0), 0.0], n_trials)[:, None]
        return in_targets * np.exp(-0.5 * ((times - latency) / _BURST_DEVIATION) ** 2)

    targets, nontargets = [], []
    for strength in table["strength"]:
        sources = background((2 * n_trials, len(ch_names), len(times)), sfreq, rng)
        for channel in pac_at:
            theta = np.cos(phase(_THETA))
            sources[:, channel] += 1.5 * theta + (1 + burst(pac_latency, pac * strength) * theta) * np.cos(
                phase(_GAMMA)
            )
        if coupled:
            theta_phase, size = phase(_THETA), 1.5 * burst(coupling_latency, coupling * strength)
            sources[:, coupled[0]] += size * np.cos(theta_phase)
            sources[:, coupled[1]] += size * np.sin(theta_phase)
        trials = conduct(sources, apart, rng)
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
