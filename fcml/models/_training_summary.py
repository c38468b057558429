"""What a model keeps of its training people: summaries, from which no person's features can be had."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import FloatArray
from fcml.cohort import PersonTable
from fcml.extraction import Extracted
from fcml.models._batches import describe_batches, standardised
from fcml.models._signatures import describe_signatures
from fcml.recipes import FEATURE_KINDS, FeaturePlan

SCORE_QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9)
_FAR = 1.5
_MOST_COLUMNS = 6000


def describe_training(
    people: PersonTable, extracted: Sequence[Extracted], plan: FeaturePlan, predictions: pd.DataFrame
) -> dict[str, Any]:
    """`predictions` are cross-validated."""
    seconds = [each.facts.seconds for each in extracted]
    spreads = {kind: _spread(np.array([_summary(each, kind) for each in extracted])) for kind in plan.steps}
    edges = np.array([band_edges(each, plan) for each in extracted])
    alone: dict[str, Any] = {"ages": None, "batches": [], "signatures": None}
    return {
        "median_seconds": float(np.median(seconds)),
        "longest_seconds": max(seconds),
        "features": spreads,
        "edges": {"mean": edges.mean(axis=0), "deviation": edges.std(axis=0)},
        "controls": _controls_spectrum(people, extracted),
        **with_people(alone, people, extracted, predictions),
    }


def with_people(
    training: Mapping[str, Any], people: PersonTable, extracted: Sequence[Extracted], predictions: pd.DataFrame
) -> dict[str, Any]:
    """The summary, extended to further people that the model has learnt from. Its scores become theirs."""
    rows, labels = profiles(extracted), people.y[~people.persons.duplicated()]
    batches = [*training["batches"], describe_batches(by_person(rows, people), labels)]
    ages = [*(training["ages"] or ()), *(() if people.ages is None else people.ages.dropna())]
    starts = np.array([each.facts.fingerprint for each in extracted])
    return dict(training) | {
        "ages": [float(np.floor(min(ages))), float(np.ceil(max(ages)))] if ages else None,
        "batches": batches,
        "signatures": describe_signatures(
            starts, standardised(batches[0], rows), people.persons.tolist(), training["signatures"]
        ),
        "scores": _quantiles_by_class(predictions) if people.scores is None else None,
    }


def _quantiles_by_class(predictions: pd.DataFrame) -> FloatArray:
    scores = predictions.filter(regex="^p_").groupby([predictions["label"], predictions["subject"]]).mean()
    return np.array([own.quantile(SCORE_QUANTILES).T for _, own in scores.groupby("label")])


def _summary(extracted: Extracted, kind: str) -> FloatArray:
    return FEATURE_KINDS[kind].summary(extracted.blocks[kind])


def profiles(extracted: Sequence[Extracted]) -> FloatArray:
    """A row of features for each recording; where there are very many, evenly spread ones."""

    def profile(each: Extracted) -> FloatArray:
        row = np.concatenate([_summary(each, kind) for kind in sorted(each.blocks)])
        return row[:: -(-len(row) // _MOST_COLUMNS)].astype(np.float32)

    return np.array([profile(each) for each in extracted])


def by_person(rows: FloatArray, people: PersonTable) -> FloatArray:
    return pd.DataFrame(rows).groupby(people.persons.to_numpy(), sort=False).mean().to_numpy()


def _spread(table: FloatArray) -> dict[str, Any]:
    n, mean, deviation = len(table), table.mean(axis=0), table.std(axis=0, ddof=1)
    squared = ((table - mean) / np.where(deviation > 0, deviation, np.inf)) ** 2
    # Each row's z-scores against the other rows alone, as a new person's will be.
    held_out = squared * (n / (n - 1)) ** 2 * (n - 2) / np.maximum(n - 1 - squared * n / (n - 1), 1e-9)
    distances = np.sqrt(held_out.mean(axis=1))
    limit = max(_FAR * np.median(distances), np.quantile(distances, 0.99))
    return {"mean": mean, "deviation": deviation, "limit": float(limit)}


def band_edges(extracted: Extracted, plan: FeaturePlan) -> FloatArray:
    """In decibels, the power at the low and at the high end of the features' frequencies, against that between."""
    (low, high), (freqs, power) = plan.frequencies, extracted.spectrum
    spans = (max(low, 1), max(low, 1) + 0.5), (0.85 * high, high), (low + (high - low) / 6, (low + high) / 2)
    bottom, top, middle = (np.interp(np.linspace(*span, 16), freqs, power).mean() for span in spans)
    return np.array([bottom - middle, top - middle])


def relative_spectrum(spectra: Sequence[FloatArray]) -> FloatArray:
    """Frequencies and the mean of these spectra, less its own mean from 2 to 20 Hz, so that no gain or unit matters."""
    freqs, power = np.mean(spectra, axis=0)
    return np.array([freqs, power - np.interp(np.linspace(2, 20, 37), freqs, power).mean()])


def _controls_spectrum(people: PersonTable, extracted: Sequence[Extracted]) -> dict[str, Any] | None:
    if people.control is None:
        return None
    spectra = by_person(np.array([relative_spectrum([each.spectrum])[1] for each in extracted]), people)
    own = spectra[people.y[~people.persons.duplicated()] == people.control]
    return {"freqs": extracted[0].spectrum[0], "mean": own.mean(axis=0), "deviation": own.std(axis=0, ddof=1)}
