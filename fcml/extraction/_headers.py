"""A cohort's files, opened far enough to know which can be used, and with what channels and rate."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fcml._support import counted, listing, run_each
from fcml.cleaning import Header, Layout, check_long_enough, common_layout, odd_montages, read_header
from fcml.cohort import CohortSource, ListedCohort, PersonTable, SharedNotes, list_cohort, table_from_columns
from fcml.extraction._cache import Cache, content_digest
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


class UnusableError(ValueError):
    """Some recordings cannot be used. `causes` are the classes of their errors."""

    causes: frozenset[type] = frozenset()


class Problem(NamedTuple):
    """Why one recording cannot be used. Unlike the error, it holds on to no signal."""

    reason: str
    cause: type = ValueError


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
    locate = partial(_locate, recipe, runner.cache, for_features)
    outcomes = run_each(locate, listed.paths(), len(listed.table), runner.n_jobs, "Headers")
    located, problems = {}, {}
    for row, outcome in zip(listed.table.index, outcomes, strict=True):
        if isinstance(outcome, Problem):
            problems[row] = outcome
        else:
            located[row] = outcome
    if layout is None:
        odd = odd_montages({row: each.header for row, each in located.items()})
        problems |= {row: Problem(reason) for row, reason in odd.items()}
    refuse(listed, problems, recipe.read.skip_unusable)
    located = {row: each for row, each in located.items() if row not in problems}
    if layout is None:
        headers = [each.header for each in located.values()]
        layout = common_layout(headers, listed.table["subject"].tolist(), recipe.settings, listed.notes)
    shared = SharedNotes(listed.notes, len(located))
    for row, each in located.items():
        shared.add(row, listed.table.at[row, "subject"], each.header.notes)
    return OpenedCohort(recipe, runner, listed, located, layout, shared)


def _locate(recipe: Recipe, cache: Cache, for_features: bool, path: Path) -> OpenedFile | Problem:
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


def refuse(listed: ListedCohort, problems: Mapping[int, Problem], skip: bool) -> None:
    """Stop with all `problems` listed or, if asked to and some recordings are left, go on without these."""
    if not problems:
        return
    reasons = pd.Series({row: problem.reason for row, problem in problems.items()}).sort_index()
    if not skip or len(problems) == len(listed.table):
        table = listed.table.loc[reasons.index]
        # A cause that all share is a matter of settings, and needs no long list.
        most = 5 if reasons.nunique() == 1 and len(reasons) == len(listed.table) else len(reasons)
        lines = lines_by_reason(table.assign(reason=reasons), most)
        if len(listed.table) > 1:
            lines = [f"{counted(len(reasons), 'recording')} of {len(listed.table)} cannot be used:", *lines]
        if len(problems) < len(listed.table):
            lines.append("Mend these, or go on without them with --skip-unusable (read.skip_unusable=true).")
        error = UnusableError("\n".join(lines))
        error.causes = frozenset(problem.cause for problem in problems.values())
        raise error
    listed.notes.append(f"Left out as unusable: {listing(listed.table['subject'][reasons.index], 50)}.")
    listed.exclude(reasons, unusable=True)


def lines_by_reason(recordings: pd.DataFrame, most: int) -> list[str]:
    """Each `reason` once, after the `subject` and `file` of the recordings that have it."""
    names = recordings["subject"].astype(str) + recordings["file"].map(lambda file: f" ({Path(file).name})").astype(str)
    return [f"{listing(own, most)}: {reason}" for reason, own in names.groupby(recordings["reason"], sort=False)]
