"""Where a command's work runs: in this process, in several, or on a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from joblib import parallel_config

from fcml.extraction import Cache, Runner, cache_folder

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
