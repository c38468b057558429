"""From the `cv` argument to folds that never divide a person."""

import re
import warnings
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import LeaveOneOut, RepeatedStratifiedKFold, StratifiedShuffleSplit

from fcml._support import AnyArray, IntArray, counted, listing
from fcml.evaluation._people import People

_FORMS = 'a number of folds, "10x5" (repeats x folds), "loo", "splits:200:5", "sites", or a splitter'
_MOST_SPLITS = 100_000


class Fold(NamedTuple):
    """Row indices. Where the splits do not partition the cohort, each is a repeat of its own."""

    repeat: int
    number: int
    train: IntArray
    test: IntArray


class Folds(NamedTuple):
    folds: list[Fold]
    partitions: bool
    description: str


def make_folds(cv: Any, people: People, sites: AnyArray | None, seed: int) -> Folds:
    if cv is None or isinstance(cv, str | Integral):
        unit_splits, description = _named(cv, people, sites, seed)
        splits = list(expand(unit_splits, people.unit_of_row))
    else:
        splits, description = list(_users_splits(cv, people)), f"splits by {type(cv).__name__}"
    if not splits:
        raise ValueError("cv gives no split.")
    codes = people.labels[people.of_row]
    for number, (train, test) in enumerate(splits):
        if len(absent := np.setdiff1d(np.arange(len(people.classes)), codes[train])):
            where = f"the site {sites[test[0]]}" if sites is not None and cv == "sites" else f"fold {number}"
            raise ValueError(
                f"Without {where}, nobody of the class {listing(people.classes[absent])} is left to learn from. "
                "Use stratified folds, or leave that class out."
            )
    tested = np.unique(np.concatenate([codes[test] for _, test in splits]))
    if len(untested := np.delete(people.classes, tested)):
        raise ValueError(f"No split tests anybody of the class {listing(untested)}: hold out more people.")
    return Folds(*_numbered(splits, len(codes)), description)


def expand(unit_splits: Iterable[tuple[Any, Any]], unit_of_row: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
    for train, test in unit_splits:
        yield np.flatnonzero(np.isin(unit_of_row, train)), np.flatnonzero(np.isin(unit_of_row, test))


def quiet_splits(splitter: Any, labels: AnyArray, groups: AnyArray | None = None) -> list[tuple[Any, Any]]:
    with warnings.catch_warnings():
        # Predictions are pooled, so a fold may lack a class; and people are checked whatever the splitter reads.
        warnings.filterwarnings("ignore", "The least populated class|The groups parameter is ignored")
        warnings.filterwarnings("ignore", "The number of unique classes is greater")
        return list(splitter.split(np.zeros((len(labels), 1)), labels, groups))


def _named(cv: Any, people: People, sites: AnyArray | None, seed: int) -> tuple[list[tuple[Any, Any]], str]:
    labels = people.unit_labels
    largest = int(np.bincount(labels).max())
    text = f"10x{max(2, min(5, largest))}" if cv is None else str(cv).strip().lower()
    if text == "loo":
        return quiet_splits(LeaveOneOut(), labels), "leave-one-out"
    if text == "sites":
        return _by_site(people, sites), "leave-one-site-out"
    if match := re.fullmatch(r"(?:(\d+)x)?(\d+)", text):
        n_repeats, n_folds = int(match[1] or 1), int(match[2])
        if not 2 <= n_folds <= largest or not 1 <= n_repeats <= _MOST_SPLITS // n_folds:
            raise ValueError(
                f"cv={cv!r}: this cohort allows from 2 to {largest} stratified folds, the size of its largest "
                f'class, and 1 to {_MOST_SPLITS:,} splits in all. For one person a fold, use "loo".'
            )
        splitter = RepeatedStratifiedKFold(n_splits=n_folds, n_repeats=n_repeats, random_state=seed)
        repeats = f"{n_repeats} repeats of " if n_repeats > 1 else ""
        return quiet_splits(splitter, labels), f"{repeats}stratified {n_folds}-fold"
    if match := re.fullmatch(r"splits:(\d+):(\d+)", text):
        n_splits, held, n_classes = int(match[1]), int(match[2]), len(people.classes)
        if not n_classes <= held <= len(labels) - n_classes or not 1 <= n_splits <= _MOST_SPLITS:
            raise ValueError(
                f"cv={cv!r}: this cohort allows from {n_classes} to {len(labels) - n_classes} people held out, "
                f"and 1 to {_MOST_SPLITS:,} splits."
            )
        splitter = StratifiedShuffleSplit(n_splits, test_size=held, random_state=seed)
        return quiet_splits(splitter, labels), f"{n_splits} stratified random splits that hold out {held} people"
    raise ValueError(f"cv must be {_FORMS}; got {cv!r}.")


def _by_site(people: People, sites: AnyArray | None) -> list[tuple[Any, Any]]:
    if sites is None or len(np.unique(sites)) < 2:
        raise ValueError('cv="sites" needs at least 2 sites: give sites=, or --sites COLUMN on the command line.')
    people.same_within(sites, "site")
    site_of_unit = sites[people.first_rows_of_units]
    return [(np.flatnonzero(site_of_unit != s), np.flatnonzero(site_of_unit == s)) for s in np.unique(site_of_unit)]


def _users_splits(cv: Any, people: People) -> Iterator[tuple[IntArray, IntArray]]:
    if not hasattr(cv, "split") and not isinstance(cv, Iterable):
        raise ValueError(f"cv must be {_FORMS}; got {cv!r}.")
    rows, unit_of_row = np.arange(len(people.of_row)), people.unit_of_row
    splits = quiet_splits(cv, people.y, people.ids[people.of_row]) if hasattr(cv, "split") else cv
    for train, test in ((rows[train], rows[test]) for train, test in splits):
        if len(divided := np.intersect1d(people.of_row[train], people.of_row[test])):
            raise ValueError(
                f"cv={type(cv).__name__} puts rows of the same person in both training and test, so it would "
                f"score the recognising of people. It splits {counted(len(divided), 'person')}: "
                f"{listing(people.ids[divided], 5)}. Give a number of folds, or a splitter that respects groups."
            )
        if len(test):
            yield train[~np.isin(unit_of_row[train], unit_of_row[test])], test


def _numbered(splits: list[tuple[IntArray, IntArray]], n_rows: int) -> tuple[list[Fold], bool]:
    folds, repeat, number, seen = [], 0, 0, np.zeros(n_rows, bool)
    for train, test in splits:
        if seen[test].any():
            break
        folds.append(Fold(repeat, number, train, test))
        seen[test], number = True, number + 1
        if seen.all():
            repeat, number, seen[:] = repeat + 1, 0, False
    if not seen.any():
        return folds, True
    return [Fold(index, 0, train, test) for index, (train, test) in enumerate(splits)], False
