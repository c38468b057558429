"""A command's request: its sources, its changes to the recipe, and where its work runs."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from joblib import parallel_config

from fcml._options import REPORTING, SHORTCUTS, SHORTCUTS_OF, WORKERS_MODULE
from fcml._support import in_processes, suggestion
from fcml.cohort import CohortLike, CohortSource, as_sources, inherited_changes, inherited_recipe, where_changes
from fcml.extraction import Cache, Runner, cache_folder
from fcml.recipes._recipe import Recipe, load_recipe, plain_value
from fcml.workflows._description import short_path
from fcml.workflows._outputs import check_output

_CHANGING = ("settings", "set", "where", "skip_unusable")
_RUNNING = ("jobs", "scheduler", "no_cache")
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600


@dataclass(frozen=True)
class Request:
    """What a command was asked to do. `changes` are the caller's own changes, which the `recipes` already have."""

    sources: list[CohortSource]
    changes: dict[str, object]
    runner: Runner
    out: Path | None
    recipes: Sequence[Recipe] = ()

    @property
    def folder(self) -> Path:
        """The output's folder as a report may name it. A run that writes nothing suggests the folder `out`."""
        return Path(short_path(self.out or "out"))


@contextmanager
def requested(
    command: str,
    cohort: CohortLike,
    out: str | Path | None,
    options: Mapping[str, Any],
    recipes: Sequence[str | Path | None] = (),
    model: object = None,
) -> Iterator[Request]:
    """Check the options, the recipes and the output before the long work, and keep the workers ready during it."""
    known = (*SHORTCUTS_OF[command], *_CHANGING, *_RUNNING, *["hide_ids"] * (command in REPORTING))
    for name in options:
        if name not in known:
            raise TypeError(f"{command}() has no option {name!r}. {suggestion(name, known)}")
    sources, changes = as_sources(cohort), _changes(command, options)

    def load(name: str | Path | None) -> Recipe:
        """A `Cohort` among the sources brings the recipe and the changes that it was read with."""
        name = inherited_recipe(sources) if name is None else name
        return load_recipe(name, {**inherited_changes(sources), **changes})

    asks_to_permute = command == "compare" and options.get("permutations") is not None
    if asks_to_permute and load(recipes[0]).stats.correction != "nbs":
        changes["stats.correction"] = "permutation"
    loaded = [load(name) for name in recipes]
    if out is not None:
        others = [Path(each) for each in (*recipes, model) if isinstance(each, str | os.PathLike)]
        check_output(command, Path(out), sources, (loaded[0] if loaded else load("default")).cohort, others)
    with _running(**{name: options[name] for name in _RUNNING if options.get(name) is not None}) as runner:
        yield Request(sources, changes, runner, None if out is None else Path(out), loaded)


def _changes(command: str, options: Mapping[str, Any]) -> dict[str, object]:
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


def _settings(given: Mapping[str, object] | Iterable[str] | str | None) -> dict[str, object]:
    if isinstance(given, Mapping):
        return dict(given)
    changes: dict[str, object] = {}
    for setting in [given] if isinstance(given, str) else () if given is None else given:
        key, equals, value = setting.partition("=")
        if not equals:
            raise ValueError(f"--set takes section.key=value, as in --set clean.drop=O2; got {setting!r}.")
        changes[key.strip()] = value
    return changes


@contextmanager
def _running(jobs: int = 1, scheduler: str | None = None, no_cache: bool = False) -> Iterator[Runner]:
    """Run the work in this process, in several, or on a cluster."""
    if jobs == 0:
        raise ValueError("--jobs must be a number of processes, or -1 for all cores.")
    cache = Cache(None if no_cache else cache_folder())
    if scheduler is None:
        with in_processes(WORKERS_MODULE):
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
