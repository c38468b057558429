"""Opening a cohort: reading its headers, to learn which recordings can be used and with what channels and rate."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Final, NamedTuple

import pandas as pd

from fcml._support import Label, counted, label_key, listing, run_each
from fcml.cleaning import (
    Header,
    Layout,
    Settings,
    check_holds_trials,
    check_long_enough,
    common_layout,
    odd_montages,
    read_header,
)
from fcml.cohort import CohortSource, ListedCohort, PersonTable, SharedNotes, list_cohort, table_from_columns
from fcml.extraction._cache import Cache, content_digest
from fcml.readers import files_of
from fcml.recipes._plan import check_rate
from fcml.recipes._recipe import Recipe, changed

_SLOW_TO_HASH = 2**26


@dataclass(frozen=True)
class Runner:
    """The cache and the number of workers, neither of which ever changes a result."""

    cache: Cache = field(default_factory=lambda: Cache(None))
    n_jobs: int | None = 1


@dataclass(frozen=True)
class OpenedFile:
    """A recording whose header is read. `digest` stands for the content of its files, or is empty with no cache."""

    path: Path
    digest: str
    header: Header


class Problem(NamedTuple):
    """Why one recording cannot be used. It stands in for the error, whose traceback would keep the signal in memory."""

    reason: str
    cause: type[Exception] = ValueError


class UnusableError(ValueError):
    """Some recordings cannot be used. `causes` are the classes of their errors."""

    causes: frozenset[type[Exception]] = frozenset()


@dataclass
class OpenedCohort:
    """The second stage of a cohort, whose headers are read. `files` is keyed by the rows of the listed table.

    `recipe` stays as it was given, and what the recordings show is kept beside it: their common `layout` and, once
    extraction has counted them for `epochs.equalize`, the `fewest_epochs` that any has. Callers add to the `notes`,
    and change the cohort only through its methods, which keep `listed`, `files` and `people` in step.
    """

    recipe: Final[Recipe]
    runner: Runner
    listed: ListedCohort
    files: dict[int, OpenedFile]
    layout: Layout
    shared_notes: SharedNotes
    fewest_epochs: int | None = None

    @cached_property
    def people(self) -> PersonTable:
        """The table of who is who, which is made when a command first asks for it."""
        return table_from_columns(self.listed, self.recipe.cohort, self.recipe.classifier.needed_columns)

    @property
    def notes(self) -> list[str]:
        return self.listed.notes

    @property
    def settings(self) -> Settings:
        """How each recording is read, cleaned and cut, with the number of epochs if that was left to be found."""
        epochs = self.recipe.epochs
        return replace(self.recipe.settings, epochs=replace(epochs, count=epochs.count or self.fewest_epochs))

    def settled_recipe(self) -> Recipe:
        """Make the recipe that repeats this extraction, for a report or a model to keep. Call it after extracting."""
        return replace(self.recipe, epochs=self.settings.epochs)

    def with_epoch_count(self, count: int) -> "OpenedCohort":
        """Give the same recordings under a recipe that keeps only the first `count` epochs of each."""
        return replace(self, recipe=changed(self.recipe, {"epochs.count": count}))

    def subject(self, row: int) -> str:
        return self.listed.table.at[row, "subject"]

    def relabel(self, classes: Mapping[str, str], class_names: Mapping[str, str], control: Label) -> None:
        """Read the labels as a model's classes. `classes` gives the class for the `label_key` of each label."""
        listed = self.listed
        listed.table[listed.label] = listed.table[listed.label].map(lambda label: classes[label_key(label)])
        listed.excluded = [
            each | {"label": classes.get(label_key(str(each["label"])), each["label"])} for each in listed.excluded
        ]
        listed.class_names = dict(class_names)
        vars(self).pop("people", None)
        self.people = replace(self.people, control=control)

    def refuse(self, problems: Mapping[int, Problem]) -> None:
        """Stop because of these rows or, with `read.skip_unusable`, leave them out."""
        _refuse(self.listed, problems, self.recipe.read.skip_unusable)
        self._forget(list(problems))

    def leave_out(self, rows: pd.Index, reason: str) -> None:
        self.listed.exclude(pd.Series(reason, rows))
        self._forget(list(rows))

    def _forget(self, rows: list[int]) -> None:
        for row in rows:
            del self.files[row]
        if "people" in vars(self):
            self.people = self.people.without(rows)


def open_cohort(
    sources: Sequence[CohortSource],
    recipe: Recipe,
    runner: Runner,
    *,
    for_features: bool = True,
    layout: Layout | None = None,
) -> OpenedCohort:
    """List a cohort, read its headers, and find the channels and rate that its recordings share.

    If a trained model's `layout` is given, each recording is brought to that instead. `for_features` also checks that
    each rate suits the recipe's bands.
    """
    listed = list_cohort(sources, recipe.cohort, recipe.read)
    open_file = partial(_open_file, recipe, runner.cache, for_features, layout)
    outcomes = run_each(open_file, listed.paths(), len(listed.table), runner.n_jobs, "Headers")
    by_row = dict(zip(listed.table.index, outcomes, strict=True))
    files = {row: each for row, each in by_row.items() if isinstance(each, OpenedFile)}
    problems = {row: each for row, each in by_row.items() if isinstance(each, Problem)}
    if layout is None:
        odd = odd_montages({row: each.header for row, each in files.items()})
        problems |= {row: Problem(reason) for row, reason in odd.items()}
    _refuse(listed, problems, recipe.read.skip_unusable)
    files = {row: each for row, each in files.items() if row not in problems}
    if layout is None:
        headers = [each.header for each in files.values()]
        layout = common_layout(headers, listed.table["subject"].tolist(), recipe.settings, listed.notes)
    shared = SharedNotes(listed.notes, len(files))
    for row, each in files.items():
        shared.add(row, listed.table.at[row, "subject"], each.header.notes)
    return OpenedCohort(recipe, runner, listed, files, layout, shared)


def _open_file(
    recipe: Recipe, cache: Cache, for_features: bool, layout: Layout | None, path: Path
) -> OpenedFile | Problem:
    try:
        if cache.folder is None or not path.exists():
            opened = OpenedFile(path, "", read_header(path, recipe.settings))
        else:
            opened = _open_through_cache(recipe, cache, path)
        check_long_enough(opened.header, recipe.epochs)
        if layout is not None and recipe.epochs.events:
            check_holds_trials(opened.header, layout.span)
        if for_features:
            check_rate(recipe.features, opened.header.sfreq)
        return opened
    except OSError as error:
        return Problem(f"it cannot be read ({error.strerror or error}).", type(error))
    except ValueError as error:
        return Problem(str(error), type(error))


def _open_through_cache(recipe: Recipe, cache: Cache, path: Path) -> OpenedFile:
    files, header = files_of(path), None
    settings = (recipe.read, recipe.clean.keep, recipe.clean.drop, recipe.epochs.tmin)
    states = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    if sum(size for _, size, _ in states) > _SLOW_TO_HASH and not cache.get(seen := ("opens", states, *settings)):
        # The header is read first, so that a file past a limit is refused before it is hashed.
        header = read_header(path, recipe.settings)
        cache.put(seen, {}, {})
    known = content_digest(files)

    def digest_with(data_files: list[str]) -> str:
        """Add the files that only the header names to the digest."""
        others = [file for name in data_files if (file := path.parent / name) not in files and file.is_file()]
        return known + content_digest(others) if others else known

    key = ("header and digest", known, *settings)
    if header is None and (cached := cache.get(key)):
        stored = Header(**cached.facts["header"])
        is_whole = all((path.parent / name).exists() for name in stored.data_files)
        if is_whole and digest_with(stored.data_files) == cached.facts["digest"]:
            return OpenedFile(path, cached.facts["digest"], stored)
    header = header or read_header(path, recipe.settings)
    digest = digest_with(header.data_files)
    cache.put(key, {"header": asdict(header), "digest": digest}, {})
    return OpenedFile(path, digest, header)


def _refuse(listed: ListedCohort, problems: Mapping[int, Problem], skip: bool) -> None:
    """Stop with all `problems` listed or, if asked to and some recordings are left, go on without these."""
    if not problems:
        return
    reasons = pd.Series({row: problem.reason for row, problem in problems.items()}).sort_index()
    some_are_left = len(problems) < len(listed.table)
    if not (skip and some_are_left):
        # A cause that all share is a matter of settings, and needs no long list.
        most = 5 if reasons.nunique() == 1 and not some_are_left else len(reasons)
        lines = lines_by_reason(listed.table.loc[reasons.index].assign(reason=reasons), most)
        if len(listed.table) > 1:
            lines = [f"{counted(len(reasons), 'recording')} of {len(listed.table)} cannot be used:", *lines]
        if some_are_left:
            lines.append("Mend these, or go on without them with --skip-unusable (read.skip_unusable=true).")
        error = UnusableError("\n".join(lines))
        error.causes = frozenset(problem.cause for problem in problems.values())
        raise error
    listed.exclude_unusable(reasons)


def lines_by_reason(recordings: pd.DataFrame, most: int) -> list[str]:
    """Write a line for each `reason`, which starts with the `subject` and `file` of the recordings that have it."""
    names = recordings["subject"].astype(str) + recordings["file"].map(lambda file: f" ({Path(file).name})").astype(str)
    return [f"{listing(own, most)}: {reason}" for reason, own in names.groupby(recordings["reason"], sort=False)]
