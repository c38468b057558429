"""Splits: from the `cv` argument to folds that never divide a person."""

import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.model_selection import BaseCrossValidator, LeaveOneOut, StratifiedShuffleSplit
from sklearn.utils import check_random_state

from fcml._support import AnyArray, IntArray, counted, listing, per_row, quoted
from fcml.cohort import PersonTable, in_natural_order
from fcml.evaluation._people import People
from fcml.evaluation._rows import Data, count_rows
from fcml.evaluation._target import Split, Splitter, Target

_FORMS = 'a number of folds, "10x5" (repeats x folds), "loo", "loo-balanced", "splits:200:5", "sites", or a splitter'
BALANCED = "balanced leave-one-out"
_MOST_SPLITS = 100_000
# All threads share the filters of warnings, so only one at a time may change them.
_FILTERS = threading.RLock()

Cv: TypeAlias = int | str | Splitter | Iterable[tuple[ArrayLike, ArrayLike]] | None


class BalancedLeaveOneOut(BaseCrossValidator):
    """Leave one person out, with the same class counts in every training set.

    Leaving one person out leaves their class one short, and a weak classifier can read the answer from that. This
    splitter also leaves one person of every other class, drawn at random, out of the training set. Only the first
    person is tested. It is what ``cv="loo-balanced"`` uses, and it works in any scikit-learn function.

    Parameters
    ----------
    random_state : int, RandomState or None, default=0
        The seed of who else is left out. The draw does not depend on what the classes or the people are called.

    Attributes
    ----------
    random_state : int, RandomState or None
        The seed, as it was given.

    See Also
    --------
    fcml.evaluate : Cross-validate any estimator over people.

    References
    ----------
    Austin, Pe'er and Korem (2025). Distributional bias compromises leave-one-out cross-validation.

    Examples
    --------
    >>> from fcml.evaluation import BalancedLeaveOneOut
    >>> y = ["AD", "AD", "AD", "control", "control"]
    >>> {tuple(y[row] for row in train) for train, test in BalancedLeaveOneOut().split(y, y)}
    {('AD', 'AD', 'control')}
    """

    # With metadata routing on, scikit-learn then hands over `groups` unasked, as it does to its own group splitters.
    __metadata_request__split: ClassVar[dict[str, bool]] = {"groups": True}

    def __init__(self, random_state: int | np.random.RandomState | None = 0) -> None:
        self.random_state = random_state

    def split(self, X: Data | None, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> Iterator[Split]:
        """Yield one split for each person, in the order in which they first appear.

        Parameters
        ----------
        X : sequence of samples, or table of shape (n_rows, n_features), or None
            Only its length is read. With None, the rows are counted from ``y``.
        y : array of shape (n_rows,)
            Each row's class. Every class needs at least two people.
        groups : array of shape (n_rows,), optional
            The person that each row belongs to. Left out, each row is another person.

        Yields
        ------
        train, test : arrays of int
            The training rows, and the rows of the one person who is tested.
        """
        if y is None:
            raise ValueError("BalancedLeaveOneOut needs y, the class of each row.")
        people = _people_of(len(np.atleast_1d(y)) if X is None else count_rows(X), groups)
        labels = pd.Series(people.one_each(per_row(y, len(people.of_row), "y"), "class"))
        if len(lone := labels.drop_duplicates(keep=False)):
            raise ValueError(
                f"BalancedLeaveOneOut needs two people in each class, but only one has {listing(lone, 5)}. "
                "If y is a score, it has no classes to balance: use LeaveOneOut or k-fold."
            )
        splits = quiet_splits(LeaveOneOut(), labels.to_numpy())
        yield from expand(with_equal_shares(splits, labels.to_numpy(), self.random_state), people.of_row)

    def get_n_splits(self, X: Data | None = None, y: ArrayLike | None = None, groups: ArrayLike | None = None) -> int:
        """Count the splits, of which there is one for each person.

        Parameters
        ----------
        X : sequence of samples, or table of shape (n_rows, n_features), optional
            Only its length is read.
        y : array of shape (n_rows,), optional
            Each row's class.
        groups : array of shape (n_rows,), optional
            The person that each row belongs to.

        Returns
        -------
        int
            The number of people.
        """
        given: list[Any] = [each for each in (X, y, groups) if each is not None]
        if not given:
            raise ValueError("BalancedLeaveOneOut has one split for each person: give X, y or groups to count them.")
        return len(_people_of(count_rows(given[0]), groups))


def _people_of(n_rows: int, groups: ArrayLike | None) -> People:
    of_row, ids = pd.factorize(np.arange(n_rows) if groups is None else per_row(groups, n_rows, "groups"))
    return People(ids, of_row, np.arange(len(ids)))


def with_equal_shares(
    splits: Sequence[Split], labels: AnyArray, seed: int | np.random.RandomState | None
) -> Iterator[Split]:
    """Leave people out of the training sets at random, until the classes have the same shares in all of them.

    The splits are of people, whose classes are `labels`. Each training set must have every class.
    """
    # Classes are numbered as they appear, so that their names do not decide who is drawn.
    codes, rng = pd.factorize(labels)[0], check_random_state(seed)
    counts = np.array([np.bincount(codes[train]) for train, _ in splits])
    fewest = counts.min(axis=0)
    for (train, test), own in zip(splits, counts, strict=True):
        spare = own - np.round(fewest * np.min(own / fewest)).astype(int)
        dropped = [rng.choice(train[codes[train] == code], n, replace=False) for code, n in enumerate(spare)]
        yield np.setdiff1d(train, np.concatenate(dropped)), test


class Scheme(NamedTuple):
    """How to cross-validate: `cv` as `evaluate` takes it, and the seed of the folds, permutations and intervals."""

    cv: Cv
    seed: int

    @property
    def is_users(self) -> bool:
        """Whether the user gave a splitter or the splits themselves, and not the name of a scheme."""
        return not (self.cv is None or isinstance(self.cv, str | Integral))

    @property
    def by_site(self) -> bool:
        return isinstance(self.cv, str) and self.cv.strip().lower() == "sites"

    @property
    def balancer(self) -> BalancedLeaveOneOut | None:
        """The splitter of balanced leave-one-out, if that is the scheme, by its name or as the splitter itself."""
        if isinstance(self.cv, str) and self.cv.strip().lower() == "loo-balanced":
            return BalancedLeaveOneOut(self.seed)
        return self.cv if isinstance(self.cv, BalancedLeaveOneOut) else None


class Fold(NamedTuple):
    """The training and the test rows of one fold. Where the splits do not partition the cohort, each is a repeat."""

    repeat: int
    number: int
    train: IntArray
    test: IntArray


class Folds(NamedTuple):
    """All folds of a cross-validation. `partitions` says that each repeat tests everyone exactly once."""

    folds: list[Fold]
    partitions: bool
    description: str
    is_external: bool = False

    def leave_one_out(self, people: People) -> bool:
        return all(len(np.unique(people.unit_of_row[fold.test])) == 1 for fold in self.folds)


EXTERNAL = Folds([], True, "external test of a saved model", is_external=True)


def make_folds(scheme: Scheme, table: PersonTable, people: People, target: Target) -> Folds:
    names, n_rows = None, len(table)
    if (balancer := scheme.balancer) is not None:
        found = _numbered(_balanced(balancer, people, target), n_rows, BALANCED)
    elif scheme.is_users:
        splits = list(_users_splits(scheme.cv, people, target.values[people.of_row]))
        found = _numbered(splits, n_rows, f"splits by {type(scheme.cv).__name__}")
    elif scheme.by_site:
        names, splits = _by_site(table, people)
        found = _numbered(splits, n_rows, "leave-one-site-out")
    else:
        found = _named(scheme.cv, target.strata[people.first_of_units], people.unit_of_row, scheme.seed)
    if not found.folds:
        raise ValueError("cv gives no split.")
    target.check_splits(
        [(people.of_row[fold.train], people.of_row[fold.test]) for fold in found.folds],
        lambda number: f"the site {names[number]}" if names else f"fold {number}",
    )
    return found


def expand(unit_splits: Iterable[Split], unit_of_row: IntArray) -> Iterator[Split]:
    """Turn splits of units into splits of rows."""
    n_units = unit_of_row.max() + 1
    for train, test in unit_splits:
        yield (
            np.bincount(train, minlength=n_units)[unit_of_row].nonzero()[0],
            np.bincount(test, minlength=n_units)[unit_of_row].nonzero()[0],
        )


def quiet_splits(splitter: Splitter, labels: AnyArray, groups: AnyArray | None = None) -> list[Split]:
    """Run a splitter without those of scikit-learn's warnings that do not apply here."""
    with _FILTERS, warnings.catch_warnings():
        # Predictions are pooled, so a fold may lack a class; and people are checked whatever the splitter reads.
        warnings.filterwarnings("ignore", "The least populated class|The groups parameter is ignored")
        warnings.filterwarnings("ignore", "The number of unique classes is greater")
        return list(splitter.split(np.zeros((len(labels), 1)), labels, groups))


def _named(cv: Cv, labels: IntArray, unit_of_row: IntArray, seed: int) -> Folds:
    """Split units, whose strata are `labels`, by a scheme such as "10x5", and describe it in words."""

    def drawn_by(splitter: Splitter, description: str) -> Folds:
        return _numbered(list(expand(quiet_splits(splitter, labels), unit_of_row)), len(unit_of_row), description)

    largest = int(np.bincount(labels).max())
    stratified, size = ("stratified ", "the size of its largest class") if labels.any() else ("", "one for each person")
    text = f"10x{max(2, min(5, largest))}" if cv is None else str(cv).strip().lower()
    if text == "loo":
        return drawn_by(LeaveOneOut(), "leave-one-out")
    if match := re.fullmatch(r"(?:(\d+)x)?(\d+)", text):
        n_repeats, n_folds = int(match[1] or 1), int(match[2])
        if not 2 <= n_folds <= largest or not 1 <= n_repeats <= _MOST_SPLITS // n_folds:
            raise ValueError(
                f"cv={quoted(cv)}: this cohort allows from 2 to {largest} {stratified}folds, {size}, "
                f'and 1 to {_MOST_SPLITS:,} splits in all. For one person a fold, use "loo-balanced" or "loo".'
            )
        repeats = f"{n_repeats} repeats of " if n_repeats > 1 else ""
        folds = _stratified(labels, unit_of_row, n_folds, n_repeats, seed)
        return Folds(folds, True, f"{repeats}{stratified}{n_folds}-fold")
    if match := re.fullmatch(r"splits:(\d+):(\d+)", text):
        n_splits, held, n_classes = int(match[1]), int(match[2]), len(np.unique(labels))
        if not n_classes <= held <= len(labels) - n_classes or not 1 <= n_splits <= _MOST_SPLITS:
            raise ValueError(
                f"cv={quoted(cv)}: this cohort allows from {n_classes} to {len(labels) - n_classes} people held out, "
                f"and 1 to {_MOST_SPLITS:,} splits."
            )
        splitter = StratifiedShuffleSplit(n_splits, test_size=held, random_state=seed)
        splits = f"{n_splits} {stratified}random {'split that holds' if n_splits == 1 else 'splits that hold'}"
        return drawn_by(splitter, f"{splits} out {counted(held, 'person')}")
    raise ValueError(f"cv must be {_FORMS}; got {quoted(cv)}.")


def _stratified(labels: IntArray, unit_of_row: IntArray, n_folds: int, n_repeats: int, seed: int) -> list[Fold]:
    """Draw the folds that `RepeatedStratifiedKFold` draws, without the work that each permutation would repeat."""
    by_class = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())]
    place_of_unit = np.argsort(np.concatenate(by_class))
    fold_of_row = _dealt(tuple(map(len, by_class)), n_folds, n_repeats, seed)[:, place_of_unit[unit_of_row]]
    is_tested, rows = fold_of_row[:, None] == np.arange(n_folds)[:, None], np.arange(len(unit_of_row))
    is_trained = ~is_tested
    return [
        Fold(repeat, number, rows[is_trained[repeat, number]], rows[is_tested[repeat, number]])
        for repeat in range(n_repeats)
        for number in range(n_folds)
    ]


# The classes of a permutation have the same sizes, which come in one of a few orders.
@lru_cache(maxsize=24)
def _dealt(sizes: tuple[int, ...], n_folds: int, n_repeats: int, seed: int) -> IntArray:
    """Deal units, which are sorted by class, to the folds in turn. Each repeat shuffles them within the classes."""
    rng, dealt = check_random_state(seed), np.arange(sum(sizes)) % n_folds
    by_class = [np.sort(own) for own in np.split(dealt, np.cumsum(sizes[:-1], dtype=int))]
    return np.array([np.concatenate([rng.permutation(own) for own in by_class]) for _ in range(n_repeats)])


def _balanced(splitter: BalancedLeaveOneOut, people: People, target: Target) -> list[Split]:
    """Balance the classes or, where a score is predicted, the diagnoses beside it."""
    if not target.strata.any():
        raise ValueError(
            f"loo-balanced keeps the counts of classes equal, but {target.name} is a score. Use loo or k-fold. To "
            "balance diagnoses, each of two people or more, give them with --label COLUMN or diagnoses=."
        )
    return list(expand(quiet_splits(splitter, target.labels[people.first_of_units]), people.unit_of_row))


def _by_site(table: PersonTable, people: People) -> tuple[list[str], list[Split]]:
    sites = table.require_sites('cv="sites"')
    people.one_each(sites, "site")
    if len(names := in_natural_order(sites)) < 2:
        raise ValueError(f'cv="sites" needs at least 2 sites, but all are at {names[0]}.')
    unit_of_row, tests = people.unit_of_row, [np.flatnonzero(sites == name) for name in names]
    return names, [(np.flatnonzero(~np.isin(unit_of_row, unit_of_row[test])), test) for test in tests]


def _users_splits(cv: Any, people: People, y: AnyArray) -> Iterator[Split]:
    """Yield the user's own splits, once checked, with any copy of a test recording taken out of training."""
    if not hasattr(cv, "split") and not isinstance(cv, Iterable):
        raise ValueError(f"cv must be {_FORMS}; got {quoted(cv)}.")
    rows, unit_of_row = np.arange(len(people.of_row)), people.unit_of_row
    splits = quiet_splits(cv, y, people.ids[people.of_row]) if hasattr(cv, "split") else cv
    for train, test in ((rows[train], rows[test]) for train, test in splits):
        if len(divided := np.intersect1d(people.of_row[train], people.of_row[test])):
            raise ValueError(
                f"cv={type(cv).__name__} puts rows of the same person in both training and test, so it would "
                f"score the recognising of people. It splits {counted(len(divided), 'person')}: "
                f"{listing(people.ids[divided], 5)}. Give a number of folds, or a splitter that respects groups."
            )
        if len(test):
            yield train[~np.isin(unit_of_row[train], unit_of_row[test])], test


def _numbered(splits: list[Split], n_rows: int, description: str) -> Folds:
    """Group the splits into repeats, and say whether each repeat partitions the cohort."""
    folds, repeat, number, seen = [], 0, 0, np.zeros(n_rows, bool)
    for train, test in splits:
        if np.count_nonzero(seen[test]):
            break
        folds.append(Fold(repeat, number, train, test))
        seen[test], number = True, number + 1
        if np.count_nonzero(seen) == n_rows:
            repeat, number, seen[:] = repeat + 1, 0, False
    if not seen.any():
        return Folds(folds, True, description)
    return Folds([Fold(index, 0, *split) for index, split in enumerate(splits)], False, description)
