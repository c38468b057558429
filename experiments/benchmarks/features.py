"""Each feature and the ranking, through the public interface with its checks on, beside a peer."""

import warnings
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import mne_connectivity
import numpy as np
import pandas as pd
import pycwt
import scipy.fft
from scipy import stats
from tensorpac import EventRelatedPac

from experiments.benchmarks.measuring import median_seconds, peak_megabytes
from fcml import features
from fcml.selection import WilcoxonSelector
from fcml.selection._rank_sums import bootstrap_counts
from fcml.signal._bands import PAC_BANDS, RESTING_BANDS
from tests import references

TRIO = ["coh", "imcoh", "wpli"]
QUIET = {"verbose": "error"}


class Case(NamedTuple):
    """`error` takes both outputs. Where the peer's formula differs, it checks ours against the plain one."""

    name: str
    peer_name: str
    ours: Callable[[], Any]
    peer: Callable[[], Any]
    error: Callable[[Any, Any], float]
    floor: Callable[[], Any] | None = None


def noise(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=shape)


def largest(a: Any, b: Any) -> float:
    return float(np.abs(np.ravel(a) - np.ravel(b)).max())


def our_order(dense: np.ndarray) -> np.ndarray:
    """From mne-connectivity's lower triangle to (..., n_pairs)."""
    a, b = np.triu_indices(len(dense), 1)
    return np.moveaxis(dense[b, a], 0, -1)


def transforming(step: Any, sample: np.ndarray) -> Callable[[], Any]:
    step.fit([sample])
    return lambda: step.transform([sample])


def trio(mode: str, *shape: int) -> Case:
    epochs, sfreq = noise(*shape), shape[-1]
    low, high = np.transpose(list(RESTING_BANDS.values()))
    return Case(
        f"{mode.capitalize()} trio, {' x '.join(map(str, shape))}",
        "`spectral_connectivity_epochs`",
        transforming(features.SpectralConnectivity(TRIO, mode=mode, sfreq=sfreq), epochs),
        lambda: mne_connectivity.spectral_connectivity_epochs(
            epochs, method=TRIO, mode=mode, sfreq=sfreq, fmin=low, fmax=high - 0.5, faverage=True, **QUIET
        ),
        lambda ours, theirs: largest(
            ours, [our_order(c.get_data("dense")) * s for c, s in zip(theirs, (1, -1, 1), strict=True)]
        ),
        (lambda: scipy.fft.rfft(epochs)) if mode == "fourier" else None,
    )


def morlet_across_time() -> Case:
    epochs, freqs = noise(5, 19, 1536), np.arange(4.0, 30)
    return Case(
        "Morlet PLV across time, 5 x 19 x 1536, 4 to 30 Hz",
        "`spectral_connectivity_time`",
        transforming(
            features.SpectralConnectivity("plv", mode="morlet", across="time", sfreq=128, bands={"all": (4, 30)}),
            epochs,
        ),
        lambda: mne_connectivity.spectral_connectivity_time(
            epochs, freqs, "plv", average=True, sfreq=128, mode="cwt_morlet", n_cycles=7, **QUIET
        ),
        lambda ours, theirs: largest(ours, our_order(theirs.get_data("dense")).mean(axis=0)),
    )


def envelopes() -> Case:
    epochs = noise(20, 19, 1024)
    return Case(
        "Envelope correlation, 20 x 19 x 1024, alpha",
        "SciPy's filter and `envelope_correlation`",
        transforming(features.EnvelopeCorrelation(sfreq=128, bands={"alpha": (8, 13)}), epochs),
        lambda: mne_connectivity.envelope_correlation(
            references.band_pass(epochs, (8, 13), 128), absolute=False, **QUIET
        ),
        lambda ours, theirs: largest(ours, our_order(theirs.get_data("dense").mean(axis=0))),
    )


def wavelet_coherence() -> Case:
    stretch = noise(19, 1024)
    plain = references.wavelet_coherence(*stretch[:2], 128, [(0.5, 4), (4, 8), (8, 12), (12, 30)]).mean(axis=1)
    scales = {"dj": 1 / 12, "s0": (6 + np.sqrt(38)) / (4 * np.pi * 32), "J": 72}
    return Case(
        "Wavelet coherence, 171 pairs, 8 s at 128 Hz",
        "pycwt's `wct`",
        transforming(features.WaveletCoherence(sfreq=128), stretch),
        lambda: [pycwt.wct(a, b, 1 / 128, sig=False, **scales)[0].mean() for a, b in combinations(stretch, 2)],
        lambda ours, _: largest(ours[0, ::171], plain),
    )


def time_resolved_wpli() -> Iterator[Case]:
    trials, freqs = noise(20, 16, 384), np.arange(4.0, 31)

    def courses(bands: Any = None, n_draws: int = 0) -> Callable[[], Any]:
        step = features.EventRelatedConnectivity(sfreq=256, tmin=-0.5, bands=bands, n_draws=n_draws).fit([trials])
        return lambda: step.time_courses([trials])

    def peer() -> Any:
        return mne_connectivity.spectral_connectivity_epochs(
            trials, method="wpli", mode="cwt_morlet", sfreq=256, cwt_freqs=freqs, cwt_n_cycles=3, **QUIET
        )

    def error(_: Any, theirs: Any) -> float:
        """The peer does not average the cross-spectrum over a band, so values are compared at single frequencies."""
        single = courses({f"{f:g}": (f, f + 1) for f in freqs})()[0, 0]
        return largest(single, our_order(theirs.get_data("dense")).swapaxes(1, 2))

    yield Case(
        "Time-resolved wPLI, 20 x 16 x 384, 4 to 30 Hz", "mne-connectivity's `cwt_morlet`", courses(), peer, error
    )
    # One draw of all trials must give the value without draws.
    whole = features.EventRelatedConnectivity(sfreq=256, tmin=-0.5, n_draws=1, draw_size=20).fit([trials])
    yield Case(
        "The same with 1,000 draws",
        "fcml without draws",
        courses(n_draws=1000),
        courses(),
        lambda _, plain: largest(whole.time_courses([trials]), plain),
    )


def bootstrap_ranking() -> Case:
    table, y = noise(40, 1050), (np.arange(40) < 15).astype(int)
    resamples = [
        np.repeat(np.arange(40), column) for column in bootstrap_counts(y, 1000, np.random.RandomState(0)).T.astype(int)
    ]

    def peer() -> np.ndarray:
        z = []
        for rows in resamples:
            ranks = stats.rankdata(table[rows], axis=0)
            z.append(np.abs(ranks[y[rows] == 1].sum(axis=0) - 15 * 20.5) / np.sqrt(15 * 25 / 39 * ranks.var(axis=0)))
        return np.mean(z, axis=0) / np.std(z, axis=0)

    return Case(
        "1,000 bootstrap rankings, 40 x 1,050",
        "a loop over `rankdata`",
        lambda: WilcoxonSelector(n_bootstrap=1000).fit(table, y).scores_,
        peer,
        largest,
    )


def tvpac() -> Case:
    trials, bands = noise(30, 1, 1024), [list(band) for band in PAC_BANDS.values()]
    return Case(
        "TV-PAC, 30 x 1,024",
        "tensorpac's `EventRelatedPac`",
        transforming(features.TimeVaryingPAC(sfreq=1024), trials),
        lambda: EventRelatedPac(bands[:-1], bands[1:], verbose="error").filterfit(
            1024, trials[:, 0], n_jobs=1, verbose="error"
        ),
        lambda ours, _: largest(ours, references.tvpac(trials[:, 0], 1024, bands, 0.02, 50)),
    )


def cases() -> Iterator[Case]:
    yield from (trio("fourier", *shape) for shape in ((120, 19, 200), (100, 64, 500), (60, 128, 250)))
    yield trio("multitaper", 120, 19, 200)
    yield from (
        morlet_across_time(),
        envelopes(),
        wavelet_coherence(),
        *time_resolved_wpli(),
        bootstrap_ranking(),
        tvpac(),
    )


def measure(case: Case) -> dict[str, str]:
    with warnings.catch_warnings(action="ignore"):  # the peers' deprecations
        if not (error := case.error(case.ours(), case.peer())) < 1e-6:
            raise RuntimeError(f"{case.name}: the values differ by {error}")
        ours, peer, *floor = median_seconds(*filter(None, (case.ours, case.peer, case.floor)))
        peaks = peak_megabytes(case.ours), peak_megabytes(case.peer)
    return {
        "case": case.name,
        "peer": case.peer_name,
        "fcml, ms": f"{1000 * ours:.1f}",
        "peer, ms": f"{1000 * peer:.0f}",
        "ratio": f"{peer / ours:.1f}x" if peer > ours else f"{ours / peer:.1f}x slower",
        "`rfft`, ms": f"{1000 * floor[0]:.1f}" if floor else "",
        "peak MB, fcml / peer": "{:.0f} / {:.0f}".format(*peaks),
        "largest difference": f"{error:.0e}",
    }


def table() -> pd.DataFrame:
    return pd.DataFrame(map(measure, cases()))


def growth() -> pd.DataFrame:
    """What ten times the input costs."""

    def of_epochs(n: int) -> Callable[[], Any]:
        return transforming(features.SpectralConnectivity(TRIO, sfreq=200), noise(120 * n, 19, 200))

    def of_people(n: int) -> Callable[[], Any]:
        people = noise(10 * n, 120, 19, 200)
        return lambda: features.SpectralConnectivity(TRIO, sfreq=200).fit_transform(people)

    def of_ranking(n: int) -> Callable[[], Any]:
        rows = noise(40 * n, 1050)
        return lambda: WilcoxonSelector(n_bootstrap=1000).fit(rows, np.arange(len(rows)) % 2)

    rows = []
    for name, sized in {
        "Fourier trio, 120 to 1,200 epochs": of_epochs,
        "Fourier trio, 10 to 100 people": of_people,
        "Bootstrap ranking, 40 to 400 people": of_ranking,
    }.items():
        small, large = sized(1), sized(10)
        small()
        peaks, seconds = (peak_megabytes(small), peak_megabytes(large)), median_seconds(small, large)
        rows.append(
            {
                "ten times the input": name,
                "time": f"{seconds[1] / seconds[0]:.1f}x",
                "peak MB": "{:.0f} to {:.0f}".format(*peaks),
            }
        )
    return pd.DataFrame(rows)
