"""A command's request: its sources, its changes to the recipe, and where its work runs."""

import os
import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import parallel_config

from fcml._options import REPORTING, SHORTCUTS, SHORTCUTS_OF
from fcml._support import suggestion
from fcml.cohort import CohortSource, ListedCohort, as_sources, inherited_changes, inherited_recipe, where_changes
from fcml.extraction import Cache, Runner, cache_folder
from fcml.recipes import Recipe, load_recipe, plain_value
from fcml.workflows._description import discreet_arguments, short_path
from fcml.workflows._outputs import check_output

_CHANGING = ("settings", "set", "where", "skip_unusable")
_RUNNING = ("jobs", "scheduler", "no_cache")


@dataclass(frozen=True)
class Request:
    """`changes` are the caller's own. A `Cohort` among the sources brings those that it was read with."""

    command: str
    sources: list[CohortSource]
    changes: dict[str, Any]
    runner: Runner
    out: Path | None

    def recipe(self, name: str | Path | None) -> Recipe:
        return _load(self.sources, name, self.changes)

    def command_line(self, listed: ListedCohort, *options: object, model: object = None) -> str | None:
        """That repeats the run; None if it took anything that a command line cannot name."""
        given = [*([] if model is None else [model]), *self.sources]
        if not all(isinstance(each, str | os.PathLike) for each in given):
            return None
        words = map(short_path, [*given, *options, "--out", self.shown_out])
        return shlex.join(["fcml", self.command, *discreet_arguments(words, listed)])

    @property
    def shown_out(self) -> Path:
        """The output's folder, as a report may name it."""
        return Path(short_path(self.out or "out"))

    def changes_as_options(self) -> list[str]:
        flags = {each.key: f"--{name.replace('_', '-')}" for name, each in SHORTCUTS.items()}
        texts = {key: ",".join(map(short_path, v if isinstance(v, list) else [v])) for key, v in self.changes.items()}
        pairs = ((flags[key], text) if key in flags else ("--set", f"{key}={text}") for key, text in texts.items())
        return [word for pair in pairs for word in pair]


def _load(sources: Sequence[CohortSource], name: str | Path | None, changes: Mapping[str, Any]) -> Recipe:
    return load_recipe(inherited_recipe(sources) if name is None else name, {**inherited_changes(sources), **changes})


@contextmanager
def requested(
    command: str, cohort: Any, out: Any, options: Mapping[str, Any], recipes: Sequence[Any] = (), model: Any = None
) -> Iterator[Request]:
    """All that can be checked before the long work is, the output included."""
    for name in options:
        if name not in (
            known := (*SHORTCUTS_OF[command], *_CHANGING, *_RUNNING, *["hide_ids"] * (command in REPORTING))
        ):
            raise TypeError(f"{command}() has no option {name!r}. {suggestion(name, known)}")
    sources, changes = as_sources(cohort), _changes(command, options)
    asks_to_permute = command == "compare" and options.get("permutations") is not None
    if asks_to_permute and _load(sources, recipes[0], changes).stats.correction != "nbs":
        changes["stats.correction"] = "permutation"
    loaded = [_load(sources, name, changes) for name in recipes]
    if out is not None:
        settings = (loaded[0] if loaded else _load(sources, "default", changes)).cohort
        others = [Path(each) for each in (*recipes, model) if isinstance(each, str | os.PathLike)]
        check_output(command, Path(out), sources, settings, others)
    with running(**{name: options[name] for name in _RUNNING if options.get(name) is not None}) as runner:
        yield Request(command, sources, changes, runner, None if out is None else Path(out))


def _changes(command: str, options: Mapping[str, Any]) -> dict[str, Any]:
    changes = _settings(options.get("set")) | _settings(options.get("settings")) | where_changes(options.get("where"))
    given = {name: value for name in SHORTCUTS if (value := options.get(name)) is not None}
    if command == "compare" and "permutations" in given:
        changes["stats.permutations"] = given.pop("permutations")
    if options.get("hide_ids"):
        changes["cohort.hide_ids"] = True
    if options.get("skip_unusable"):
        changes["read.skip_unusable"] = True
    changes |= {SHORTCUTS[name].key: value for name, value in given.items()}
    return {key: plain_value(value) for key, value in changes.items()}


def _settings(given: Mapping[str, Any] | Iterable[str] | str | None) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return dict(given)
    changes = {}
    for setting in [given] if isinstance(given, str) else given or ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise ValueError(f"--set takes section.key=value, as in --set clean.drop=O2; got {setting!r}.")
        changes[key.strip()] = value
    return changes


_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600


@contextmanager
def running(jobs: int = 1, scheduler: str | None = None, no_cache: bool = False) -> Iterator[Runner]:
    if jobs == 0:
        raise ValueError("--jobs must be a number of processes, or -1 for all cores.")
    cache = Cache(None if no_cache else cache_folder())
    if scheduler is None:
        with parallel_config(backend="loky", inner_max_num_threads=1):
            yield Runner(cache, jobs)
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install fcml with the extra `cluster`, as in pip install '.[cluster]'."
        ) from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ValueError(f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler`.") from error
    with client:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        with parallel_config(backend="dask"):
            yield Runner(cache, -1)
