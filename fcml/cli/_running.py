"""Where a command's work runs, and where it may write."""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from joblib import parallel_config

from fcml.study._cache import Cache, cache_folder
from fcml.study._survey import Runner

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


def check_output(path: Path, inputs: Iterable[Path], is_folder: bool) -> None:
    """Before the long work."""
    if path.exists() and path.is_dir() != is_folder:
        raise ValueError(
            f"--out {path} is a {'file, but must be a folder' if is_folder else 'folder, but must be a file'}."
        )
    if not is_folder and path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
        raise ValueError(f"--out {path} would overwrite the command's own input.")
    folder = next(
        place for place in (path.absolute() / "file" if is_folder else path.absolute()).parents if place.exists()
    )
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise ValueError(f"--out {path} cannot be written: {folder} is not a folder that you can write to.")
