"""A cohort's files, opened far enough to know which can be used, and with what channels and rate."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from pathlib import Path

import pandas as pd

from fcml._support import run_each
from fcml.cleaning import Header, Layout, check_long_enough, common_layout, odd_montages, read_header
from fcml.cohort import CohortSource, ListedCohort, PersonTable, SharedNotes, list_cohort, table_from_columns
from fcml.extraction._cache import Cache, content_digest
from fcml.extraction._unusable import Problem, refuse
from fcml.readers import files_of
from fcml.recipes import Recipe, check_rate

_SLOW_TO_HASH = 2**26


@dataclass(frozen=True)
class Runner:
    """How work is done, which never changes a result."""

    cache: Cache = field(default_factory=lambda: Cache(None))
    n_jobs: int | None = 1


@dataclass(frozen=True)
class OpenedFile:
    """`digest` stands for the content of all the recording's files; it is empty without a cache."""

    path: Path
    digest: str
    header: Header


@dataclass
class OpenedCohort:
    """The second stage of a cohort: its headers are read. `files` is keyed by the rows of the listed table."""

    recipe: Recipe
    runner: Runner
    listed: ListedCohort
    files: dict[int, OpenedFile]
    layout: Layout
    shared_notes: SharedNotes

    @cached_property
    def people(self) -> PersonTable:
        """Found and typed once, when a command first asks who is who."""
        return table_from_columns(self.listed, self.recipe.cohort, self.recipe.classifier.needed_columns)

    @property
    def notes(self) -> list[str]:
        return self.listed.notes

    def refuse(self, problems: Mapping[int, Problem]) -> None:
        refuse(self.listed, problems, self.recipe.read.skip_unusable)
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
    """With a `layout`, that of a trained model, each recording is brought to it whatever the others have."""
    listed = list_cohort(sources, recipe.cohort, recipe.read)
    open_file = partial(_open_file, recipe, runner.cache, for_features)
    outcomes = run_each(open_file, listed.paths(), len(listed.table), runner.n_jobs, "Headers")
    files, problems = {}, {}
    for row, outcome in zip(listed.table.index, outcomes, strict=True):
        if isinstance(outcome, Problem):
            problems[row] = outcome
        else:
            files[row] = outcome
    if layout is None:
        odd = odd_montages({row: each.header for row, each in files.items()})
        problems |= {row: Problem(reason) for row, reason in odd.items()}
    refuse(listed, problems, recipe.read.skip_unusable)
    files = {row: each for row, each in files.items() if row not in problems}
    if layout is None:
        headers = [each.header for each in files.values()]
        layout = common_layout(headers, listed.table["subject"].tolist(), recipe.settings, listed.notes)
    shared = SharedNotes(listed.notes, len(files))
    for row, each in files.items():
        shared.add(row, listed.table.at[row, "subject"], each.header.notes)
    return OpenedCohort(recipe, runner, listed, files, layout, shared)


def _open_file(recipe: Recipe, cache: Cache, for_features: bool, path: Path) -> OpenedFile | Problem:
    try:
        if cache.folder is None or not path.exists():
            opened = OpenedFile(path, "", read_header(path, recipe.settings))
        else:
            opened = _open_through_cache(recipe, cache, path)
        check_long_enough(opened.header, recipe.epochs)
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
        header = read_header(path, recipe.settings)  # so that a file past a limit is refused before it is hashed
        cache.put(seen, {}, {})
    known = content_digest(files)

    def digest_with(data_files: list[str]) -> str:
        """Some files are only known once the header is read."""
        others = [file for name in data_files if (file := path.parent / name) not in files and file.is_file()]
        return known + content_digest(others) if others else known

    key = ("header and digest", known, *settings)
    if header is None and (cached := cache.get(key)):
        stored = Header(**cached[0]["header"])
        is_whole = all((path.parent / name).exists() for name in stored.data_files)
        if is_whole and digest_with(stored.data_files) == cached[0]["digest"]:
            return OpenedFile(path, cached[0]["digest"], stored)
    header = header or read_header(path, recipe.settings)
    digest = digest_with(header.data_files)
    cache.put(key, {"header": asdict(header), "digest": digest}, {})
    return OpenedFile(path, digest, header)
