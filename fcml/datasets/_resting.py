"""Simulated resting cohorts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.fft

from fcml._support import check_count, check_positive
from fcml.channels import CLINICAL_19, find_channels
from fcml.datasets._simulated import (
    SimulatedCohort,
    background,
    check_strength,
    conduct,
    distances,
    draw_people,
    shaped_noise,
)

_COUPLED = (("O1", "F3"), ("O2", "F4"), ("Pz", "Fz"))
_LAG = 0.015


def simulate_resting(
    n_people: int | Mapping[str, int] = 20,
    *,
    coupling: float = 0.9,
    effect: float = 0.8,
    n_epochs: int = 60,
    sfreq: float = 128,
    ch_names: Sequence[str] = CLINICAL_19,
    random_state: Any = 0,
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
    check_strength("coupling", coupling)
    check_count("n_epochs", n_epochs)
    check_positive("sfreq", sfreq)
    rng = np.random.default_rng(random_state)
    table = draw_people(n_people, ("control", "MCI", "AD"), effect, rng)
    found = (find_channels(pair, ch_names) for pair in _COUPLED)
    pairs = [pair for pair in found if None not in pair] or [[0, len(ch_names) - 1]]
    apart, shape = distances(ch_names), (len(ch_names), n_epochs * round(sfreq))
    freqs = scipy.fft.rfftfreq(shape[1], 1 / sfreq)
    delay = np.exp(-2j * np.pi * freqs * _LAG)

    samples = []
    for strength in np.minimum(coupling * table["strength"], 0.98):
        alpha = shaped_noise(np.exp(-0.5 * ((freqs - rng.normal(10.3, 0.5)) / 1.8) ** 2), shape, rng)
        for leader, follower in pairs:
            lagged = scipy.fft.irfft(scipy.fft.rfft(alpha[leader]) * delay, shape[1])
            # Mixed so that the follower's power stays the same: band power alone says little.
            alpha[follower] = strength * lagged + np.sqrt(1 - strength**2) * alpha[follower]
        signal = conduct(background(shape, sfreq, rng) + rng.lognormal(0, 0.2) * alpha, apart, rng)
        samples.append(np.stack(np.split(signal, n_epochs, axis=1)))
    return SimulatedCohort(
        X=samples, y=table["group"].to_numpy(), table=table, sfreq=float(sfreq), ch_names=list(ch_names)
    )
