"""Where a command's work runs, and where it may write."""

import os
from argparse import Namespace
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from joblib import parallel_config

from fcml._support import is_stream
from fcml.cohort import listed_files
from fcml.extraction import Cache, Runner, cache_folder
from fcml.readers import files_of
from fcml.recipes import load_recipe

_RESULT_TABLES = tuple(
    f"{stem}.csv"
    for stem in (
        "predictions",
        "tuning",
        "baselines",
        "drivers",
        "sites",
        "recordings",
        "tests",
        "effects",
        "means",
        "score",
        "posthoc",
        "mixed",
        "normality",
    )
)
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 600


@contextmanager
def runner_for(arguments: Namespace) -> Iterator[Runner]:
    if arguments.jobs == 0:
        raise ValueError("--jobs must be a number of processes, or -1 for all cores.")
    cache = Cache(None if arguments.no_cache else cache_folder())
    if arguments.scheduler is None:
        with parallel_config(backend="loky", inner_max_num_threads=1):
            yield Runner(cache, arguments.jobs)
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install fcml with the extra `cluster`, as in pip install '.[cluster]'."
        ) from None
    try:
        client = Client(arguments.scheduler, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ValueError(
            f"No Dask scheduler answers at {arguments.scheduler}. Start one with `dask scheduler`."
        ) from error
    with client:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        with parallel_config(backend="dask"):
            yield Runner(cache, -1)


def _inputs(arguments: Namespace, changes: Mapping[str, Any], with_recordings: bool) -> Iterator[Path]:
    sources = getattr(arguments, "cohort", [])
    yield from (Path(getattr(arguments, name)) for name in ("model", "recipe") if hasattr(arguments, name))
    for source in sources:
        yield from (source, *source.glob("cohort.*"), *source.glob("*.tsv"), *source.glob("phenotype/*.tsv"))
    if with_recordings:
        with suppress(ValueError):  # the command itself will say what is wrong
            settings = load_recipe(getattr(arguments, "recipe", "default"), changes).cohort
            yield from (file for path in listed_files(sources, settings) for file in files_of(path))


def check_output(arguments: Namespace, changes: Mapping[str, Any]) -> None:
    """Before the long work."""
    path, is_folder = arguments.out, arguments.command in ("demo", "check", "evaluate", "compare", "validate")
    if path.exists() and path.is_dir() != is_folder:
        kinds = "file, but must be a folder" if is_folder else "folder, but must be a file"
        raise ValueError(f"--out {path} is a {kinds}.")
    if arguments.command in ("features", "predict") and path.suffix.lower() in (".xlsx", ".tsv"):
        raise ValueError(f"--out {path}: the table is written as CSV, so end its name in .csv.")
    targets = [path / name for name in _RESULT_TABLES] if is_folder else [path]
    existing = {target.resolve() for target in targets if target.exists()}
    if existing and (clash := existing & {each.resolve() for each in _inputs(arguments, changes, not is_folder)}):
        raise ValueError(f"--out {path} would overwrite the command's own input, {clash.pop()}.")
    if is_stream(path) and not is_folder:
        return
    folder = next(
        place for place in (path.resolve() / "file" if is_folder else path.resolve()).parents if place.exists()
    )
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"--out {path} cannot be written: {folder} is not a folder that you can write to.")
