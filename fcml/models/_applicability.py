"""Whether a model applies to new recordings, as judged from a summary of its training people.

There are three checks. One recording can be unlike the training recordings. A batch of people can depart from the
training people in a way that they share. And a recording can be one that the model was trained on.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import orth
from scipy.stats import median_abs_deviation

from fcml._support import AnyArray, BoolArray, FloatArray, IntArray, counted
from fcml.cohort import PersonTable
from fcml.extraction import Extracted, describe_interpolation
from fcml.models._state import BatchReference, ControlSpectrum, FeatureSpread, Signatures, Spread, TrainingSummary
from fcml.recipes._feature_kinds import FEATURE_KINDS
from fcml.recipes._plan import FeaturePlan

# A recording is far off at this multiple of the training recordings' median distance, or more.
_FAR = 1.5
_MOST_COLUMNS = 6000


def describe_training(
    people: PersonTable, extracted: Sequence[Extracted], plan: FeaturePlan, scores: FloatArray | None
) -> TrainingSummary:
    """Summarise the training people. `scores` are the quantiles of their cross-validated probabilities."""
    seconds = [each.facts.seconds for each in extracted]
    edges = np.array([_band_edges(each, plan) for each in extracted])
    levels = np.array([[_level(each)] for each in extracted])
    has_unit = any(FEATURE_KINDS[kind].has_unit for kind in plan.steps)
    summary = TrainingSummary(
        median_seconds=float(np.median(seconds)),
        longest_seconds=max(seconds),
        features={kind: _spread(np.array([_summary(each, kind) for each in extracted])) for kind in plan.steps},
        edges=Spread(mean=edges.mean(axis=0), deviation=edges.std(axis=0)),
        level=Spread(mean=np.median(levels, axis=0), deviation=_robust_deviation(levels)) if has_unit else None,
        controls=_control_spectrum(people, extracted),
        ages=None,
        batches=[],
        signatures=None,
        scores=None,
    )
    return with_people(summary, people, extracted, scores)


def with_people(
    training: TrainingSummary, people: PersonTable, extracted: Sequence[Extracted], scores: FloatArray | None
) -> TrainingSummary:
    """Extend a summary to further people that the model has learnt from. Their `scores` replace the earlier ones."""
    rows, labels = profiles(extracted), people.y[~people.persons.duplicated()]
    batches = [*training.batches, describe_batches(by_person(rows, people), labels)]
    ages = [*(training.ages or ()), *(() if people.ages is None else people.ages.dropna())]
    starts = np.array([each.facts.fingerprint for each in extracted])
    features = without_gain(training, batches[0].standardised(rows))
    return replace(
        training,
        ages=[float(np.floor(min(ages))), float(np.ceil(max(ages)))] if ages else None,
        batches=batches,
        signatures=describe_signatures(starts, features, people.persons.tolist(), training.signatures),
        scores=scores,
    )


def _summary(extracted: Extracted, kind: str) -> FloatArray:
    return FEATURE_KINDS[kind].summary(extracted.blocks[kind])


def profiles(extracted: Sequence[Extracted]) -> FloatArray:
    """Give a row of features for each recording. Where there are very many, an evenly spread choice is taken."""

    def profile(each: Extracted) -> FloatArray:
        row = np.concatenate([_summary(each, kind) for kind in sorted(each.blocks)])
        return _thinned(row).astype(np.float32)

    return np.array([profile(each) for each in extracted])


def _thinned(row: AnyArray) -> AnyArray:
    return row[:: -(-len(row) // _MOST_COLUMNS)]


def without_gain(training: TrainingSummary, rows: FloatArray) -> FloatArray:
    """Take each kind's mean off standardised profiles, if the model's features depend on the signal's gain.

    A gain moves all powers at once, so any two people with large signals would otherwise pass for the same one.
    """
    if training.level is None:
        return rows
    sizes = [len(training.features[kind].mean) for kind in sorted(training.features)]
    kinds = _thinned(np.repeat(np.arange(len(sizes)), sizes))
    return rows - pd.DataFrame(rows.T).groupby(kinds).transform("mean").to_numpy().T


def by_person(rows: FloatArray, people: PersonTable) -> FloatArray:
    """Average each person's rows, in the order in which the people first appear."""
    return pd.DataFrame(rows).groupby(people.persons.to_numpy(), sort=False).mean().to_numpy()


def _spread(table: FloatArray) -> FeatureSpread:
    n, mean, deviation = len(table), table.mean(axis=0), table.std(axis=0, ddof=1)
    squared = ((table - mean) / np.where(deviation > 0, deviation, np.inf)) ** 2
    # Each row is scored against the other rows alone, as a new person will be.
    held_out = squared * (n / (n - 1)) ** 2 * (n - 2) / np.maximum(n - 1 - squared * n / (n - 1), 1e-9)
    distances = np.sqrt(held_out.mean(axis=1))
    limit = max(_FAR * np.median(distances), np.quantile(distances, 0.99))
    return FeatureSpread(mean=mean, deviation=deviation, limit=float(limit))


def _band_edges(extracted: Extracted, plan: FeaturePlan) -> FloatArray:
    """Measure the power at both ends of the features' frequencies, in decibels above the power between them."""
    (low, high), (freqs, power) = plan.frequencies, extracted.spectrum
    spans = (max(low, 1), max(low, 1) + 0.5), (0.85 * high, high), (low + (high - low) / 6, (low + high) / 2)
    bottom, top, middle = (np.interp(np.linspace(*span, 16), freqs, power).mean() for span in spans)
    return np.array([bottom - middle, top - middle])


def _level(extracted: Extracted) -> float:
    """Measure the mean power from 2 to 20 Hz, in decibels."""
    return float(np.interp(np.linspace(2, 20, 37), *extracted.spectrum).mean())


def _robust_deviation(values: FloatArray) -> FloatArray:
    return median_abs_deviation(values, axis=0, scale="normal")


def relative_spectrum(spectra: Sequence[FloatArray]) -> FloatArray:
    """Give the frequencies and the mean spectrum, less its own mean from 2 to 20 Hz so that no gain or unit matters."""
    freqs, power = np.mean(spectra, axis=0)
    return np.array([freqs, power - np.interp(np.linspace(2, 20, 37), freqs, power).mean()])


def _control_spectrum(people: PersonTable, extracted: Sequence[Extracted]) -> ControlSpectrum | None:
    if people.control is None:
        return None
    spectra = by_person(np.array([relative_spectrum([each.spectrum])[1] for each in extracted]), people)
    own = spectra[people.y[~people.persons.duplicated()] == people.control]
    return ControlSpectrum(freqs=extracted[0].spectrum[0], mean=own.mean(axis=0), deviation=own.std(axis=0, ddof=1))


# One recording is compared with the training recordings.

_OTHER_LENGTH = 2.0
# This share of a segment is enough, so that a short recording can lose an epoch or two to cleaning.
_LEAST_OF_A_SEGMENT = 0.7
_CUT_DECIBELS, _CUT_DEVIATIONS = 8.0, 3.5
# An amplitude is unusual from this many deviations on, if it also differs by a factor of 2, or 1.4 in a batch.
_LEVEL_DEVIATIONS, _LEVEL_DECIBELS, _BATCH_DECIBELS = 3.0, 6.0, 3.0


def cautions(training: TrainingSummary, plan: FeaturePlan, extracted: Extracted, age: float) -> Iterator[str]:
    """Give the reasons to doubt the prediction for one recording. `age` is NaN where it is not known."""
    yield from _length_caution(training, plan, extracted)
    if training.ages and (age < training.ages[0] or age > training.ages[1]):
        yield "The age, {:g}, is outside that of the training people ({:g} to {:g}).".format(age, *training.ages)
    if extracted.log.interpolated:
        yield f"Channels interpolated: {describe_interpolation(extracted.log)}."
    if extracted.log.bridged:
        yield f"Bridged channels: {', '.join(extracted.log.bridged[:5])}."
    yield from _passband_caution(training, plan, extracted)
    yield from amplitude_caution(training, [extracted])
    for kind, spread in training.features.items():
        z = (_summary(extracted, kind) - spread.mean) / np.where(spread.deviation > 0, spread.deviation, np.inf)
        # Features of a short recording are noisier, which alone is no reason to distrust a model that allows for it.
        # In a mean over trials, that noise can be all that differs between people.
        exponent = 0 if plan.depends_on_length else 0.5 if FEATURE_KINDS[kind].needs_events else 0.25
        allowance = max(1, training.median_seconds / extracted.facts.seconds) ** exponent
        if (distance := np.sqrt(np.mean(z**2))) > spread.limit * allowance:
            yield f"Far from the training data: its {kind} features lie {distance:.1f} standard deviations off."
            break


def _length_caution(training: TrainingSummary, plan: FeaturePlan, extracted: Extracted) -> Iterator[str]:
    seconds, usual = extracted.facts.seconds, training.median_seconds
    is_usual = usual / _OTHER_LENGTH <= seconds <= _OTHER_LENGTH * training.longest_seconds
    if any(FEATURE_KINDS[kind].needs_events for kind in plan.steps):
        yield from _trials_caution(seconds, usual, is_usual, plan)
        return
    is_too_short = plan.is_too_short(int(extracted.log.fewest_epochs / _LEAST_OF_A_SEGMENT))
    if is_too_short or (plan.depends_on_length and not is_usual):
        yield (
            f"Much {'shorter' if seconds <= usual else 'longer'} than the training recordings ({seconds:.0f} s of "
            f"usable signal against {usual:.0f} s), which biases connectivity: do not rely on this prediction."
        )


def _trials_caution(seconds: float, usual: float, is_usual: bool, plan: FeaturePlan) -> Iterator[str]:
    length = plan.smallest_shape[-1] / plan.layout.sfreq
    counts = f"({counted(round(seconds / length), 'usable trial')} against {usual / length:.0f})"
    if plan.depends_on_length and not is_usual:
        yield (
            f"Far {'fewer' if seconds <= usual else 'more'} trials than in the training recordings {counts}, which "
            "biases these features: do not rely on this prediction."
        )
    elif seconds < usual / _OTHER_LENGTH:
        yield f"Far fewer trials than in the training recordings {counts}, so this prediction is less certain."


def amplitude_caution(training: TrainingSummary, extracted: Sequence[Extracted]) -> Iterator[str]:
    """Warn if one recording, or the median of a batch, is much larger or smaller than the training recordings."""
    if (usual := training.level) is None:
        return
    shift, is_one = np.median([_level(each) for each in extracted]) - usual.mean[0], len(extracted) == 1
    # A batch can be all of one class, so its limit falls no lower than half of one person's.
    limit = _LEVEL_DEVIATIONS * usual.deviation[0] / min(2, np.sqrt(len(extracted)))
    if abs(shift) > max(limit, _LEVEL_DECIBELS if is_one else _BATCH_DECIBELS):
        factor, whose = 10 ** (abs(shift) / 20), "Its" if is_one else "As a batch, their"
        yield (
            f"{whose} amplitude is {factor:,.{int(factor < 10)}f} times "
            f"{'larger' if shift > 0 else 'smaller'} than in training, and this model's features depend on it. Check "
            "the unit (--unit) and the amplifier's gain."
        )


def _passband_caution(training: TrainingSummary, plan: FeaturePlan, extracted: Extracted) -> Iterator[str]:
    if (usual := training.edges) is None:
        return
    drops = usual.mean - _band_edges(extracted, plan)
    cut = drops > np.maximum(_CUT_DECIBELS, _CUT_DEVIATIONS * usual.deviation)
    ends = [
        f"{drop:.0f} dB near {at:g} Hz" for drop, at, is_cut in zip(drops, plan.frequencies, cut, strict=True) if is_cut
    ]
    if ends:
        yield f"Its passband seems narrower than in training: a filter may have taken off {' and '.join(ends)}."


# A batch of new people is compared with the training people.

_SIZES = (3, 5, 10, 20)
_N_BATCHES = 200
_MOST_PEOPLE = 120
# Batches drawn from few people understate the spread, so this is stricter than the 5% of false alarms that is meant.
_QUANTILE = 0.975


def describe_batches(rows: FloatArray, labels: AnyArray) -> BatchReference:
    """Learn how far a batch usually departs, by holding out batches of `rows`, which has a row for each person."""
    rng = np.random.default_rng(0)
    some = rng.permutation(len(rows))[:_MOST_PEOPLE]
    sizes = [size for size in _SIZES if 3 * size <= len(some)]
    departures = (_held_out_departures(rows[some], labels[some], size, rng) for size in sizes)
    limits = [float(np.quantile(each, _QUANTILE)) for each in departures]
    return replace(_without_limits(rows, labels), sizes=sizes, limits=limits, n_people=len(some))


def _without_limits(rows: FloatArray, labels: AnyArray) -> BatchReference:
    mean, deviation = rows.mean(axis=0), rows.std(axis=0)
    scale = np.divide(1, deviation, out=np.zeros_like(deviation), where=deviation > 0)
    means = (np.array([rows[labels == name].mean(axis=0) for name in np.unique(labels)]) - mean) * scale
    directions = orth((means - means.mean(axis=0)).T, rcond=1e-4)
    return BatchReference(mean=mean, scale=scale, directions=directions, sizes=[], limits=[], n_people=len(rows))


def _held_out_departures(rows: FloatArray, labels: AnyArray, size: int, rng: np.random.Generator) -> list[float]:
    """Measure random batches against the other people. Half are of one class, as those from a clinic can be."""
    pools = [own for name in np.unique(labels) if len(own := np.flatnonzero(labels == name)) >= 2 * size]
    found = []
    for number in range(_N_BATCHES):
        pool = pools[number // 2 % len(pools)] if pools and number % 2 else np.arange(len(rows))
        batch = rng.choice(pool, size, replace=False)
        others = _without_limits(np.delete(rows, batch, axis=0), np.delete(labels, batch))
        found.append(_shared_departure(others, rows[batch]))
    return found


def _shared_departure(reference: BatchReference, rows: FloatArray) -> float:
    """Take the mean inner product between different people, without the directions in which the classes differ."""
    z = reference.standardised(rows)
    z -= z @ reference.directions @ reference.directions.T
    return float((np.sum(z.sum(axis=0) ** 2) - np.sum(z**2)) / (len(z) * (len(z) - 1) * z.shape[1]))


def batch_excess(references: Sequence[BatchReference], rows: FloatArray) -> float | None:
    """Divide a batch's departure by its limit, for the reference that is most like it.

    The result is None if the batch or every reference has too few people.
    """
    found = []
    for each in (each for each in references if each.sizes and len(rows) >= _SIZES[0]):
        sizes, limits = np.array(each.sizes), np.array(each.limits)
        # A limit is in proportion to the variance of the difference between two means.
        factors = limits / (1 / sizes + 1 / (each.n_people - sizes))
        size = min(len(rows), sizes[-1])
        limit = np.interp(size, sizes, factors) * (1 / size + 1 / (each.n_people - size))
        found.append(_shared_departure(each, rows) / max(limit, 1e-9))
    return min(found, default=None)


# The training recordings are recognised without keeping their values. A signature is the signs of 512 random
# projections, and two signatures are alike as far as the angle between their vectors is small.

_Bits: TypeAlias = NDArray[np.uint8]
_N_BITS = 512
_N_BUCKETS = 2048
_SAME_START = 0.95
_SAME_FEATURES = 0.999
# With fewer features than this, different people can be as alike as two parts of one recording.
_FEWEST_COLUMNS = 100
_LEAST_SIMILARITY, _MOST_SIMILARITY = 0.7, 0.99
_DEVIATIONS = 4.5
_MOST_ROWS = 500


def describe_signatures(
    starts: FloatArray, features: FloatArray, persons: Sequence[str], known: Signatures | None = None
) -> Signatures:
    """Sign each recording's first samples and its standardised features, and add them to any that are `known`."""
    begun, signed, owners = _signatures(starts), _signatures(features), pd.factorize(np.asarray(persons))[0]
    limit = _likeness_limit(signed, owners)
    known = known or Signatures(starts=begun[:0], features=signed[:0], limit=limit, is_partial=False, ids=[])

    def joined(new: _Bits, old: _Bits | None) -> _Bits:
        # They are sorted, so that their order says nothing of class or person.
        return np.unique(new if old is None else np.vstack([new, old]), axis=0)

    return Signatures(
        starts=joined(begun, known.starts),
        features=joined(signed, known.features),
        common_starts=joined(begun[_shares_start(begun, signed, owners)], known.common_starts),
        limit=max(limit, known.limit),
        is_partial=known.is_partial,
        ids=sorted({*map(_id_digest, persons), *known.ids}),
    )


def were_in_training(known: Signatures, starts: FloatArray, features: FloatArray, persons: Sequence[str]) -> BoolArray:
    """Mark the recordings that start as a training recording does, or have much the same features.

    A start that different people share, here or in training, counts only together with the same features.
    """
    begun, signed, owners = _signatures(starts), _signatures(features), pd.factorize(np.asarray(persons))[0]
    common = begun[:0] if known.common_starts is None else known.common_starts
    is_common = _shares_start(begun, signed, owners) | (_nearest(begun, common) > _SAME_START)
    likeness = _nearest(signed, known.features)
    same = (_nearest(begun, known.starts) > _SAME_START) & starts.any(axis=1)
    alike = (likeness > known.limit) & (features.shape[1] >= _FEWEST_COLUMNS)
    return same & (~is_common | (likeness >= _SAME_FEATURES)) | alike


def ids_in_training(known: Signatures, persons: Sequence[str]) -> list[str]:
    digests = set(known.ids)
    return [person for person in dict.fromkeys(persons) if _id_digest(person) in digests]


@cache
def _projections(n_columns: int) -> tuple[IntArray, FloatArray, FloatArray]:
    """Draw the projections. Model files depend on them, so they come from the generator that NumPy keeps fixed."""
    rng = np.random.RandomState(n_columns)
    buckets, signs = rng.permutation(n_columns) % _N_BUCKETS, rng.choice([-1.0, 1.0], n_columns)
    return buckets, signs, rng.standard_normal((min(n_columns, _N_BUCKETS), _N_BITS))


def _signatures(rows: FloatArray) -> _Bits:
    buckets, signs, planes = _projections(rows.shape[1])
    return np.packbits(np.array([np.bincount(buckets, signs * row) for row in rows]) @ planes > 0, axis=1)


def _similarity(signature: _Bits, others: _Bits) -> FloatArray:
    return np.cos(np.pi * np.bitwise_count(signature ^ others).sum(axis=1) / _N_BITS)


def _shares_start(starts: _Bits, features: _Bits, owners: IntArray) -> BoolArray:
    """Mark the recordings that start as another person's does and yet are no copy, as with a calibration signal."""
    shared = np.zeros(len(starts), bool)
    for row, owner in enumerate(owners):
        twins = (_similarity(starts[row], starts) > _SAME_START) & (owners != owner)
        shared[row] = (_similarity(features[row], features[twins]) < _SAME_FEATURES).any()
    return shared


def _likeness_limit(signed: _Bits, owners: IntArray) -> float:
    """Find a similarity of features that different people do not reach."""
    rows = np.arange(len(signed))[:: -(-len(signed) // _MOST_ROWS)]
    others = [_similarity(signed[row], signed[owners != owners[row]]) for row in rows]
    # This lies halfway from the likeness of different people to that of a copy. A few true copies must not set it.
    halfway = (1 + np.quantile([each.max(initial=0) for each in others], 0.9)) / 2
    # Features that move together, as powers do, make different people alike more often than a small cohort's nearest
    # pairs show. The spread over all pairs shows it, and Fisher's z makes that about normal.
    pairs = np.concatenate(others)
    z = np.arctanh(pairs[np.abs(pairs) < _MOST_SIMILARITY])
    centre = max(0, z.mean()) if len(z) else 0
    tail = np.tanh(centre + _DEVIATIONS * np.sqrt(np.mean((z - centre) ** 2))) if len(z) else 1
    return float(max(_LEAST_SIMILARITY, halfway, min(tail, _MOST_SIMILARITY)))


def _id_digest(person: str) -> str:
    return hashlib.sha256(f"fcml {person}".encode()).hexdigest()[:12]


def _nearest(signatures: _Bits, others: _Bits) -> FloatArray:
    return np.array([_similarity(one, others).max(initial=-1) for one in signatures])
