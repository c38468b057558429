"""Each feature and the ranking, through the public interface with its checks on, beside a peer."""

import warnings
from collections.abc import Callable, Iterator
from itertools import combinations
from typing import Any, NamedTuple

import mne
import mne_connectivity
import numpy as np
import pandas as pd
import pycwt
import scipy.fft
from scipy import stats
from tensorpac import EventRelatedPac

from experiments.benchmarks.measuring import People, median_seconds, peak_megabytes
from fcml import features
from fcml.selection import WilcoxonSelector
from fcml.selection._rank_scores import bootstrap_counts
from fcml.signal import EVENT_BANDS, PAC_BANDS, RESTING_BANDS, draw_trials
from tests import references

TRIO = ["coh", "imcoh", "wpli"]
QUIET = {"verbose": "error"}


Call = Callable[[np.ndarray], Any]


class Case(NamedTuple):
    """Each call takes one input of `shape`. `error` takes that input and the outputs of the two timed calls.

    Where the peer's formula differs, `error` checks ours against the plain one.
    """

    name: str
    shape: tuple[int, ...]
    peer_name: str
    ours: Call
    peer: Call
    error: Callable[[np.ndarray, Any, Any], float]
    peer_does_more: str
    floor: Call | None = None


def largest(a: Any, b: Any) -> float:
    return float(np.abs(np.ravel(a) - np.ravel(b)).max())


def our_order(dense: np.ndarray) -> np.ndarray:
    """From mne-connectivity's lower triangle to (..., n_pairs)."""
    a, b = np.triu_indices(len(dense), 1)
    return np.moveaxis(dense[b, a], 0, -1)


def fitted(step: Any, shape: tuple[int, ...]) -> Any:
    return step.fit([np.zeros(shape)])


def transforming(step: Any, shape: tuple[int, ...]) -> Call:
    fitted(step, shape)
    return lambda person: step.transform([person])


def trio(mode: str, *shape: int) -> Case:
    sfreq = shape[-1]
    low, high = np.transpose(list(RESTING_BANDS.values()))
    return Case(
        f"{mode.capitalize()} trio, {' x '.join(map(str, shape))}",
        shape,
        "`spectral_connectivity_epochs`",
        transforming(features.SpectralConnectivity(TRIO, mode=mode, sfreq=sfreq), shape),
        lambda epochs: mne_connectivity.spectral_connectivity_epochs(
            epochs, method=TRIO, mode=mode, sfreq=sfreq, fmin=low, fmax=high - 0.5, faverage=True, **QUIET
        ),
        lambda _, ours, theirs: largest(
            ours, [our_order(c.get_data("dense")) * s for c, s in zip(theirs, (1, -1, 1), strict=True)]
        ),
        f"transforms to all {sfreq // 2 + 1} bins, of which 29 are used; sets up, and builds three result objects",
        scipy.fft.rfft if mode == "fourier" else None,
    )


def morlet_across_time() -> Case:
    shape, freqs = (5, 19, 1536), np.arange(4.0, 30)
    return Case(
        "Morlet PLV across time, 5 x 19 x 1536, 4 to 30 Hz",
        shape,
        "`spectral_connectivity_time`",
        transforming(
            features.SpectralConnectivity("plv", mode="morlet", across="time", sfreq=128, bands={"all": (4, 30)}),
            shape,
        ),
        lambda epochs: mne_connectivity.spectral_connectivity_time(
            epochs, freqs, "plv", average=True, sfreq=128, mode="cwt_morlet", n_cycles=7, **QUIET
        ),
        lambda _, ours, theirs: largest(ours, our_order(theirs.get_data("dense")).mean(axis=0)),
        "sets up, and builds a result object with each of the 26 frequencies",
    )


def envelopes() -> Case:
    shape = 20, 19, 1024
    return Case(
        "Envelope correlation, 20 x 19 x 1024, alpha",
        shape,
        "SciPy's filter and `envelope_correlation`",
        transforming(features.EnvelopeCorrelation(sfreq=128, bands="alpha"), shape),
        lambda epochs: mne_connectivity.envelope_correlation(
            references.band_pass(epochs, (8, 13), 128), absolute=False, **QUIET
        ),
        lambda _, ours, theirs: largest(ours, our_order(theirs.get_data("dense").mean(axis=0))),
        "designs the filter, and builds a result object with each epoch's matrix",
    )


def wavelet_coherence() -> Case:
    shape, bands = (19, 1024), [(0.5, 4), (4, 8), (8, 12), (12, 30)]
    scales = {"dj": 1 / 12, "s0": (6 + np.sqrt(38)) / (4 * np.pi * 32), "J": 72}

    def error(stretch: np.ndarray, ours: np.ndarray, _: Any) -> float:
        """Of every 17th pair, since the plain formula is slow."""
        pairs = list(combinations(stretch, 2))[::17]
        plain = [references.wavelet_coherence(a, b, 128, bands).mean(axis=1) for a, b in pairs]
        return largest(ours.reshape(len(bands), -1).T[::17], plain)

    return Case(
        "Wavelet coherence, 171 pairs, 8 s at 128 Hz",
        shape,
        "pycwt's `wct`",
        transforming(features.WaveletCoherence(sfreq=128), shape),
        lambda stretch: [pycwt.wct(a, b, 1 / 128, sig=False, **scales)[0].mean() for a, b in combinations(stretch, 2)],
        error,
        "transforms and smooths both channels anew for each pair, and also gives the phase; its formula differs",
    )


def plain_wpli_over_draws(two_channels: np.ndarray, sfreq: float, draws: np.ndarray) -> np.ndarray:
    """(n_bands, n_times) from MNE's wavelets, leaving out draws that give 1."""
    courses = []
    for low, high in EVENT_BANDS.values():
        z = mne.time_frequency.tfr_array_morlet(two_channels, sfreq, np.arange(low, high), n_cycles=3, **QUIET)
        lags = (z[:, 0] * z[:, 1].conj()).imag.mean(axis=1)
        values = np.abs(draws @ lags) / (draws @ np.abs(lags))
        courses.append(np.ma.masked_greater(values, 1 - 1e-12).mean(axis=0).filled(1))
    return np.array(courses)


def time_resolved_wpli() -> Iterator[Case]:
    shape, freqs = (20, 16, 384), np.arange(4.0, 31)

    def step_with(**options: Any) -> Any:
        return fitted(features.EventRelatedConnectivity(sfreq=256, tmin=-0.5, **options), shape)

    # The peer does not average the cross-spectrum over a band, so each frequency is made a band.
    by_frequency = step_with(bands={f"{f:g}": (f, f + 1) for f in freqs})
    yield Case(
        "Time-resolved wPLI, 20 x 16 x 384, each Hz from 4 to 30",
        shape,
        "mne-connectivity's `cwt_morlet`",
        lambda trials: by_frequency.time_courses([trials]),
        lambda trials: mne_connectivity.spectral_connectivity_epochs(
            trials, method="wpli", mode="cwt_morlet", sfreq=256, cwt_freqs=freqs, cwt_n_cycles=3, **QUIET
        ),
        lambda _, ours, theirs: largest(ours, our_order(theirs.get_data("dense")).swapaxes(1, 2)),
        "sets up, and builds a result object",
    )
    drawing, whole = step_with(n_draws=1000), step_with()
    draws = draw_trials(shape[0], 1000, drawing.draw_size, drawing.seed_)

    def error(trials: np.ndarray, drawn: np.ndarray, undrawn: np.ndarray) -> float:
        """Of the first and the last pair."""
        return max(
            largest(courses[0, 0, :, place], plain_wpli_over_draws(trials[:, pair], 256, chosen))
            for place, pair in ((0, [0, 1]), (-1, [-2, -1]))
            for courses, chosen in ((drawn, draws), (undrawn, np.ones((1, len(trials)))))
        )

    yield Case(
        "The same in four bands, with 1,000 draws",
        shape,
        "fcml without draws",
        lambda trials: drawing.time_courses([trials]),
        lambda trials: whole.time_courses([trials]),
        error,
        "nothing: it does less",
    )


def bootstrap_ranking() -> Case:
    y = (np.arange(40) < 15).astype(int)
    resamples = [
        np.repeat(np.arange(40), column) for column in bootstrap_counts(y, 1000, np.random.RandomState(0)).T.astype(int)
    ]

    def peer(table: np.ndarray) -> np.ndarray:
        z = []
        for rows in resamples:
            ranks = stats.rankdata(table[rows], axis=0)
            z.append(np.abs(ranks[y[rows] == 1].sum(axis=0) - 15 * 20.5) / np.sqrt(15 * 25 / 39 * ranks.var(axis=0)))
        return np.mean(z, axis=0) / np.std(z, axis=0)

    return Case(
        "1,000 bootstrap rankings, 40 x 1,050",
        (40, 1050),
        "a loop over `rankdata`",
        lambda table: WilcoxonSelector(n_bootstrap=1000).fit(table, y).scores_,
        peer,
        lambda _, ours, theirs: largest(ours, theirs),
        "sorts each resample anew",
    )


def exact_ranking() -> Case:
    y = (np.arange(40) < 15).astype(int)

    def error(table: np.ndarray, ours: np.ndarray, _: Any) -> float:
        above = (1 + np.sign(table[y == 1, None] - table[y == 0])) / 2
        variance = 24 * above.mean(axis=1).var(axis=0) + 14 * above.mean(axis=0).var(axis=0) + above.var(axis=(0, 1))
        mean, folded = stats.foldnorm.stats(np.abs(above.mean(axis=(0, 1)) - 0.5) / np.sqrt(variance / (15 * 25)))
        return largest(ours, mean / np.sqrt(folded))

    return Case(
        "The exact bootstrap ranking, 40 x 1,050",
        (40, 1050),
        "fcml with 1,000 resamples",
        lambda table: WilcoxonSelector(n_bootstrap="exact").fit(table, y).scores_,
        lambda table: WilcoxonSelector(n_bootstrap=1000).fit(table, y).scores_,
        error,
        "resamples, and assumes no normal shape",
    )


def tvpac() -> Case:
    shape, bands = (30, 1, 1024), [list(band) for band in PAC_BANDS.values()]
    return Case(
        "TV-PAC, 30 x 1,024",
        shape,
        "tensorpac's `EventRelatedPac`",
        transforming(features.TimeVaryingPAC(sfreq=1024), shape),
        lambda trials: EventRelatedPac(bands[:-1], bands[1:], verbose="error").filterfit(
            1024, trials[:, 0], n_jobs=1, verbose="error"
        ),
        lambda trials, ours, _: largest(ours, references.tvpac(trials[:, 0], 1024, bands, 0.02, 50)),
        "sets up, and gives 36 pairs of bands for fcml's 21, at each sample and with p-values; its formula differs",
    )


def resting_cases() -> Iterator[Case]:
    yield from (trio("fourier", *shape) for shape in ((120, 19, 200), (100, 64, 500), (60, 128, 250)))
    yield trio("multitaper", 120, 19, 200)
    yield from (morlet_across_time(), envelopes(), wavelet_coherence())


def event_related_cases() -> Iterator[Case]:
    yield from (*time_resolved_wpli(), bootstrap_ranking(), exact_ranking(), tvpac())


def measure(case: Case, people: People) -> dict[str, str]:
    calls = [people.feeding(call, *case.shape) for call in (case.ours, case.peer, case.floor) if call]
    with warnings.catch_warnings(action="ignore"):  # the peers' deprecations
        checked = people.take(*case.shape)
        if not (error := case.error(checked, case.ours(checked), case.peer(checked))) < 1e-9:
            raise RuntimeError(f"{case.name}: the values differ by {error}")
        ours, peer, *floor = median_seconds(*calls)
        peaks = [peak_megabytes(call) for call in calls[:2]]
    return {
        "case": case.name,
        "peer": case.peer_name,
        "fcml, ms": f"{1000 * ours:.{1 + (ours < 1e-3)}f}",
        "peer, ms": f"{1000 * peer:.{int(peer < 0.01)}f}",
        "ratio": f"{peer / ours:.1f}x" if peer > ours else f"{ours / peer:.1f}x slower",
        "`rfft`, ms": f"{1000 * floor[0]:.1f}" if floor else "",
        "peak MB, fcml / peer": "{:.0f} / {:.0f}".format(*peaks),
        "largest difference": f"{error:.0e}",
        "where the peer does more": case.peer_does_more,
    }


def table(chosen: Callable[[], Iterator[Case]]) -> pd.DataFrame:
    people = People()
    return pd.DataFrame(measure(case, people) for case in chosen())


def growth() -> pd.DataFrame:
    """What ten times the input costs."""
    people = People()

    def of_epochs(n: int) -> Callable[[], Any]:
        shape = 120 * n, 19, 200
        return people.feeding(transforming(features.SpectralConnectivity(TRIO, sfreq=200), shape), *shape)

    def of_people(n: int) -> Callable[[], Any]:
        return people.feeding(features.SpectralConnectivity(TRIO, sfreq=200).fit_transform, 10 * n, 120, 19, 200)

    def of_ranking(n: int) -> Callable[[], Any]:
        y = np.arange(40 * n) % 2
        return people.feeding(lambda rows: WilcoxonSelector(n_bootstrap=1000).fit(rows, y), 40 * n, 1050)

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
