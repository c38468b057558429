"""The audit: reasons why an accuracy might not hold on new people."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import FloatArray, IntArray, counted, is_number, listing
from fcml.evaluation._baselines import power_table
from fcml.evaluation._people import People
from fcml.evaluation._signal_facts import SignalFacts
from fcml.evaluation._similarity import copied_rows, copied_signals, edited_copies, rows_look_grouped

# For each test, so that a clean cohort with age, sex and lengths raises something about 3 times in 100.
_ALPHA = 0.01
_SMALL_CLASS = 5
_LENGTH_RATIO = 1.05

LEAVE_ONE_OUT_NOTE = (
    "The AUC is pooled over leave-one-out folds, which biases it downwards: each left-out person's class is "
    "the rarer for it in training, so a constant model can score 0. Repeated k-fold does not have this bias."
)


def join_copies(people: People, facts: Sequence[SignalFacts], table: FloatArray | None) -> People:
    """Put people who share a recording into one unit."""
    pairs = copied_signals([each.fingerprint for each in facts]) if facts else set()
    if (power := power_table(facts)) is not None:
        pairs |= edited_copies(power)
    return people.joined(pairs | (set() if table is None else copied_rows(table)))


def audit(
    people: People,
    facts: Sequence[SignalFacts],
    table: FloatArray | None,
    covariates: pd.DataFrame,
    time_unit: str = "s",
) -> list[str]:
    """`people` comes from `join_copies`. The other arguments have an entry for each row."""
    findings = [*_copies(people), *_faulty_channels(people, facts)]
    if len(people.classes) > 1:
        findings += [*_lengths(people, facts, time_unit), *_confounds(people, covariates), *_small_classes(people)]
    sites = pd.factorize(covariates["site"])[0] + 1 if "site" in covariates else 0
    strata = people.labels[people.of_row] + len(people.classes) * sites
    if table is not None and len(people) == len(table) and rows_look_grouped(table, strata):
        findings.append(
            "Many rows are so alike that they look like one person's. If a person has several rows, say whose "
            "each is with groups= (or a subject column): otherwise the score is that of recognising people."
        )
    return findings


def _copies(people: People) -> Iterator[str]:
    for unit in np.flatnonzero(np.bincount(people.units) > 1):
        members = people.units == unit
        labels = people.classes[np.unique(people.labels[members])]
        conflict = f", with different labels ({listing(labels)})" if len(labels) > 1 else ""
        yield (
            f"The same recording is filed under {listing(people.ids[members])}{conflict}. The duplicates are "
            "kept on one side of every fold, but still count twice: keep one."
        )


def _faulty_channels(people: People, facts: Sequence[SignalFacts]) -> Iterator[str]:
    owners: dict[str, dict[str, None]] = defaultdict(dict)
    for person, each in zip(people.ids[people.of_row], facts, strict=False):
        for name in each.flat:
            owners[f"The channel {name} is flat"][person] = None
        for pair in each.bridged:
            owners[f"The channels {pair} are bridged or duplicated (one is a multiple of the other)"][person] = None
    faults = [f"{fault} in {counted(len(who), 'person')}: {listing(who)}." for fault, who in owners.items()]
    yield from faults[:10]
    if len(faults) > 10:
        yield f"There are {len(faults) - 10} more flat channels or bridged pairs."


def _lengths(people: People, facts: Sequence[SignalFacts], unit: str) -> Iterator[str]:
    if not facts:
        return
    lengths = (np.bincount(people.of_row, [each.seconds for each in facts]) / np.bincount(people.of_row)).round(6)
    by_class = [lengths[people.labels == k] for k in range(len(people.classes))]
    means = [values.mean() for values in by_class]
    if max(means) > _LENGTH_RATIO * min(means) and (p := stats.kruskal(*by_class).pvalue) < _ALPHA:
        medians = (f"{name} {np.median(v):.4g} {unit}" for name, v in zip(people.classes, by_class, strict=True))
        yield (
            f"Recording length, and so the number of epochs, differs by class (median {listing(medians)}; "
            f"p = {p:.2g}). Connectivity is higher with fewer epochs, so length alone can give the label away. "
            "Equalise it with --set epochs.equalize=true or --duration, or fcml.features.equalize_epochs."
        )


def _confounds(people: People, covariates: pd.DataFrame) -> Iterator[str]:
    for name, column in covariates.iloc[people.first_rows].items():
        known = column.notna().to_numpy()
        if not known.all():
            yield (
                f"{name} is missing for {counted(np.sum(~known), 'person')}: {listing(people.ids[~known])}. "
                "The demographic baseline takes the training mean for them."
            )
        if (p := _association(column[known], people.labels[known])) < _ALPHA:
            yield (
                f"{name} differs by class (p = {p:.2g}), so it predicts the label by itself and the model may "
                "learn it in place of the diagnosis. Compare with the demographic baseline, or remove the confound."
            )


def _association(column: pd.Series, labels: IntArray) -> float:
    if column.nunique() < 2 or len(np.unique(labels)) < 2:
        return 1.0
    if is_number(column):
        return float(stats.kruskal(*(column.to_numpy(float)[labels == k] for k in np.unique(labels))).pvalue)
    return float(stats.chi2_contingency(pd.crosstab(column.astype(str).to_numpy(), labels), correction=False).pvalue)


def _small_classes(people: People) -> Iterator[str]:
    for name, size in zip(people.classes, people.class_sizes, strict=True):
        if size <= _SMALL_CLASS:
            yield (
                f"The class {name} has {counted(size, 'person')}, too small to score: each one moves its recall "
                f"by {100 / size:.0f} points."
            )
