"""Opening a cohort: reading its headers, to learn which recordings can be used and with what channels and rate."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Final, NamedTuple

import pandas as pd

from fcml._support import Label, check_limit, counted, label_key, listing, run_each, suggestion
from fcml.cleaning import (
    BY_EVENT,
    Header,
    Layout,
    Part,
    Settings,
    check_holds_trials,
    check_long_enough,
    common_layout,
    count_events,
    event_key,
    odd_montages,
    read_header,
    shortfall,
)
from fcml.cohort import (
    CohortSource,
    ListedCohort,
    PersonTable,
    SharedNotes,
    conditions_in_column,
    list_cohort,
    pool_rows,
    table_from_columns,
)
from fcml.extraction._cache import Cache, content_digest
from fcml.readers import files_of
from fcml.recipes._plan import FeaturePlan, check_rate
from fcml.recipes._recipe import Recipe, changed

_SLOW_TO_HASH = 2**26
_MOST_CONDITIONS = 64


@dataclass(frozen=True)
class Runner:
    """The cache and the number of workers, neither of which ever changes a result."""

    cache: Cache = field(default_factory=lambda: Cache(None))
    n_jobs: int | None = 1


@dataclass(frozen=True)
class OpenedFile:
    """A recording whose header is read. `digest` stands for the content of its files, or is empty with no cache.

    With `features.by` it stands for a person, whose recordings are `pooled`. The `path` is then that of the first.
    """

    path: Path
    digest: str
    header: Header
    pooled: tuple[Part, ...] = ()

    @property
    def parts(self) -> tuple[Part, ...]:
        return self.pooled or (Part(self.path),)

    @property
    def names(self) -> list[str]:
        return [part.source.name for part in self.parts if isinstance(part.source, Path)]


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
    # A person needs this many epochs of each of the layout's conditions.
    needed_epochs: int = 1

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
    each rate suits the recipe's bands. With `features.by`, each person's recordings become one row.
    """
    by = recipe.features.by
    listed = list_cohort(sources, recipe.cohort, recipe.read, None if by == BY_EVENT else by)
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
    opened = OpenedCohort(recipe, runner, listed, files, layout, SharedNotes(listed.notes, len(files)))
    if by is not None:
        _pool_people(opened)
    for row, each in opened.files.items():
        opened.shared_notes.add(row, opened.subject(row), each.header.notes)
    return opened


def _pool_people(opened: OpenedCohort) -> None:
    """Settle the conditions, unless a model has, and make one row of each person who has enough of them all."""
    recipe, listed, is_by_event = opened.recipe, opened.listed, opened.recipe.features.by == BY_EVENT
    contrasted = [name for pair in recipe.features.contrasts for name in pair]
    names = opened.layout.conditions or _distinct([*contrasted, *(recipe.epochs.conditions if is_by_event else ())])
    counts = _count_conditions(opened, names)
    if not (conditions := opened.layout.conditions):
        conditions = _found_conditions(counts, names, str(recipe.features.by))
    opened.layout = replace(opened.layout, by=recipe.features.by, conditions=conditions)
    with suppress(ValueError):  # A mistake in the features is for the command to report, if it computes them.
        opened.needed_epochs = FeaturePlan(recipe, opened.layout).fewest_epochs
    spelling = {event_key(name): name for name in conditions} if is_by_event else {}
    people = listed.table.groupby("subject", sort=False).groups.values()
    pool_rows(listed, recipe.cohort.sites)
    files, problems = {}, {}
    for rows in people:
        total = Counter[str]()
        for row in rows:
            for name, count in counts[row].items():
                total[spelling.get(event_key(name), name)] += count
        least, noun = (opened.needed_epochs, "trial") if is_by_event else (1, "recording")
        if problem := shortfall(total, conditions, least, noun):
            problems[rows[0]] = Problem(problem)
        own = [(opened.files[row], None if is_by_event else next(iter(counts[row]))) for row in rows]
        files[rows[0]] = _pooled_file([each for each in own if each[1] in (None, *conditions)] or own)
    opened.files = files
    opened.refuse(problems)
    opened.shared_notes = SharedNotes(listed.notes, len(opened.files))
    listed.notes.append(f"Each person has one row, with the conditions {listing(conditions, 30)}.")
    if not is_by_event and (others := sorted({name for each in counts.values() for name in each} - set(conditions))):
        listed.notes.append(f"Not used, as the model has no such {listed.by}: the recordings of {listing(others)}.")


def _count_conditions(opened: OpenedCohort, names: Sequence[str]) -> dict[int, dict[str, int]]:
    """Count each recording's events by condition or, with a column of conditions, count it once under its own."""
    listed, outcomes = opened.listed, list[dict[str, int] | Problem]()
    if listed.by is None:
        work = partial(_count_events, opened.recipe.settings, names, opened.runner.cache)
        outcomes += run_each(work, opened.files.values(), len(opened.files), opened.runner.n_jobs, "Events")
    else:
        cells = conditions_in_column(listed.table[listed.by], names)
        outcomes += [{cell: 1} if cell else Problem(f"its {listed.by} is not given.") for cell in cells]
    by_row = dict(zip(opened.files, outcomes, strict=True))
    opened.refuse({row: each for row, each in by_row.items() if isinstance(each, Problem)})
    return {row: each for row, each in by_row.items() if not isinstance(each, Problem)}


def _count_events(settings: Settings, names: Sequence[str], cache: Cache, file: OpenedFile) -> dict[str, int] | Problem:
    key = ("events", file.digest, settings.read, settings.epochs.conditions, names)
    if cached := cache.get(key):
        return dict(cached.facts)
    try:
        counts = count_events(file.path, settings, names)
    except ValueError as error:
        return Problem(str(error), type(error))
    cache.put(key, counts, {})
    return counts


def _found_conditions(counts: Mapping[int, Mapping[str, int]], names: Sequence[str], by: str) -> list[str]:
    """List the conditions that anyone has, with those that the user named first."""
    found = sorted({name for each in counts.values() for name in each})
    if absent := [name for name in names if name not in found]:
        close = suggestion(absent[0], found)
        hint = f" {close}" if close.startswith("Did you mean") else ""
        raise ValueError(f"No recording has the {by} {' or '.join(absent)}. There are: {listing(found, 30)}.{hint}")
    conditions = _distinct([*names, *found]) if by == BY_EVENT else list(dict.fromkeys([*names, *found]))
    check_limit(len(conditions), _MOST_CONDITIONS, "conditions", "Choose among them with epochs.conditions or --where.")
    return conditions


def _distinct(names: Sequence[str]) -> list[str]:
    """Keep the first spelling of each name."""
    firsts: dict[str, str] = {}
    for name in names:
        firsts.setdefault(event_key(name), name)
    return list(firsts.values())


def _pooled_file(recordings: Sequence[tuple[OpenedFile, str | None]]) -> OpenedFile:
    """Join a person's recordings, each of which comes with its condition. The table's order of those does not count."""
    recordings = sorted(recordings, key=lambda each: each[1] or "")
    first, headers = recordings[0][0], [file.header for file, _ in recordings]
    notes = list(dict.fromkeys(note for header in headers for note in header.notes))
    return OpenedFile(
        first.path,
        repr([(file.digest, condition) for file, condition in recordings]),
        replace(first.header, seconds=sum(header.seconds for header in headers), notes=notes),
        tuple(Part(file.path, condition) for file, condition in recordings),
    )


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
            noun = "recording" if listed.recordings is None else "person"
            lines = [f"{counted(len(reasons), noun)} of {len(listed.table)} cannot be used:", *lines]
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
