"""The audit: reasons why an accuracy might not hold on new people."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fcml._support import counted, listing
from fcml.cohort import PersonTable
from fcml.evaluation._copies import Copies
from fcml.evaluation._people import People
from fcml.evaluation._precompute import Inspection
from fcml.evaluation._signal_facts import SignalFacts
from fcml.evaluation._similarity import rows_look_grouped
from fcml.evaluation._target import Target

_MOST_OF_A_KIND = 10


def audit(
    table: PersonTable, people: People, target: Target, inspection: Inspection, copies: Copies, *, has_baselines: bool
) -> list[str]:
    """The owners of certain copies are already one unit of `people`. Only cross-validation `has_baselines`."""
    findings = [*_copies(people, target), *_lookalikes(people, copies)]
    for facts in inspection.signals:
        findings += [*_faulty_channels(people, facts), *_lengths(people, target, facts, inspection.time_unit)]
    findings += _recording_counts(people, target)
    if table.labels is not None or table.scores is not None:
        findings += [
            *_covariates(people, target, table.per_person(table.demographics), has_baselines),
            *target.findings(),
        ]
    sites = 0 if table.site_names is None else pd.factorize(table.site_names)[0] + 1
    strata = target.strata[people.of_row] + (target.strata.max() + 1) * sites
    features = inspection.table
    if features is not None and len(people) == len(features) and rows_look_grouped(features, strata):
        findings.append(
            "Many rows are so alike that they look like one person's. If a person has several rows, say whose "
            "each is with groups= (or a subject column): otherwise the score is that of recognising people."
        )
    return list(dict.fromkeys([*findings, *table.warnings]))


def _copies(people: People, target: Target) -> Iterator[str]:
    for unit in np.flatnonzero(np.bincount(people.units) > 1):
        members = people.units == unit
        labels = np.unique(target.values[members])
        conflict = f", with different labels ({listing(labels)})" if len(labels) > 1 else ""
        yield (
            f"The same recording is filed under {listing(people.ids[members])}{conflict}. The duplicates are "
            "kept on one side of every fold, but still count twice: keep one."
        )


def _lookalikes(people: People, copies: Copies) -> Iterator[str]:
    cluster = people.linked(copies.doubtful)
    for number in np.flatnonzero(np.bincount(cluster) > 1)[:_MOST_OF_A_KIND]:
        yield (
            f"Perhaps the same recording is filed under {listing(people.ids[cluster == number])}: their features are "
            "identical, or in proportion. They count as different people, and the folds are not changed for them. "
            "If they are duplicates the score is too high: keep one."
        )


def _faulty_channels(people: People, facts: Sequence[SignalFacts]) -> Iterator[str]:
    owners: dict[str, dict[str, None]] = defaultdict(dict)
    for person, each in zip(people.ids[people.of_row], facts, strict=True):
        for name in each.flat:
            owners[f"The channel {name} is flat"][person] = None
        for pair in each.bridged:
            owners[f"The channels {pair} are bridged or duplicated (one is a multiple of the other)"][person] = None
    faults = [f"{fault} in {counted(len(who), 'person')}: {listing(who)}." for fault, who in owners.items()]
    yield from faults[:_MOST_OF_A_KIND]
    if len(faults) > _MOST_OF_A_KIND:
        yield f"There are {len(faults) - _MOST_OF_A_KIND} more flat channels or bridged pairs."


def _lengths(people: People, target: Target, facts: Sequence[SignalFacts], unit: str) -> Iterator[str]:
    lengths = np.bincount(people.of_row, [each.seconds for each in facts]) / np.bincount(people.of_row)
    if differs := target.unequal_amounts(lengths.round(6), unit):
        yield (
            f"Recording length, and so the number of epochs, {differs}. Connectivity is higher with fewer epochs, "
            "so length alone can give the label away. "
            "Equalise it with --set epochs.equalize=true or --duration, or fcml.features.equalize_epochs."
        )


def _recording_counts(people: People, target: Target) -> Iterator[str]:
    if differs := target.unequal_amounts(np.bincount(people.of_row).astype(float), ""):
        yield (
            f"The number of recordings for each person {differs}. Means over more recordings vary less, and people "
            "with more rows weigh more in training. Check that the result holds with one recording each."
        )


def _covariates(people: People, target: Target, covariates: pd.DataFrame, has_baselines: bool) -> Iterator[str]:
    for name, column in covariates.items():
        if (missing := column.isna().to_numpy()).any():
            filled = " The demographic baseline takes the training mean for them." * has_baselines
            yield f"{name} is missing for {counted(missing.sum(), 'person')}: {listing(people.ids[missing])}.{filled}"
        advice = " Compare with the demographic baseline, or remove the confound." * has_baselines
        yield from (finding + advice for finding in target.confounding(column))
