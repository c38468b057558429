"""Memory: how much a run may use, how much some values hold, and the refusal of a run that needs more."""

import math
import mmap
import os
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import is_dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np
import pandas as pd

from fcml._support._errors import LimitError

# A process that has imported fcml's libraries holds at least this much.
PROCESS_BYTES = 80e6
# Needs are lower bounds, so advice leaves room for this many times as much.
_MARGIN = 1.5
_UNITS = {"M": 1e6, "G": 1e9, "T": 1e12}
_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


class MemoryLimit(NamedTuple):
    """The bytes that all of a run's processes may hold. `source` says so in words, with a gap for the size."""

    n_bytes: float
    source: str

    def room(self, n_processes: int = 1) -> float:
        """Give the bytes of arrays that can be advised beside so many processes."""
        return max(0.0, self.n_bytes - n_processes * PROCESS_BYTES) / _MARGIN

    def refusal(self, what: str, need: float, mends: Iterable[str]) -> LimitError:
        return LimitError(
            f"{what} needs at least {size_text(need)} of memory, and {self.source.format(size_text(self.n_bytes))}. "
            f"Use {', or '.join(mends)}. If there is more memory than that, set FCML_MEMORY to it, as in 64GB, or to "
            "'unlimited'."
        )


def memory_limit() -> MemoryLimit:
    """Find the tightest of the machine's, a container's and a scheduler's limit, unless the user has set one.

    Swap counts, and so does what other programs hold at the moment, since a run that could finish is never refused.
    """
    if given := os.environ.get("FCML_MEMORY", "").strip():
        return MemoryLimit(_size_in(given), "FCML_MEMORY allows {}")
    limits = [MemoryLimit(_slurm_limit(), "the SLURM job has {}")]
    # A sandbox can hide the machine's memory, and Windows hides its swap if the performance counters are off.
    with suppress(OSError, RuntimeError):
        ram, swap = _machine_memory()
        limits.append(MemoryLimit(ram + swap, "this machine has {}" + " with its swap" * (swap > 0)))
        allowed = min(ram, *_group_limits("memory.max"), *_group_limits("memory.limit_in_bytes"))
        allowed += min(swap, *_group_limits("memory.swap.max"))
        allowed = min(allowed, *_group_limits("memory.memsw.limit_in_bytes"))
        limits.append(MemoryLimit(allowed, "this container or job is limited to {}"))
    return min(limits, key=lambda limit: limit.n_bytes)


def _size_in(text: str) -> float:
    if text.lower() == "unlimited":
        return math.inf
    found = re.fullmatch(r"(\d+\.?\d*) *([MGT])(I?)B?", text.upper())
    if found is None or not float(found[1]):
        raise ValueError(f"FCML_MEMORY must be a size such as 500MB or 16GB, or 'unlimited'; got {text!r}.")
    return float(found[1]) * (1024 ** ("MGT".index(found[2]) + 2) if found[3] else _UNITS[found[2]])


def _machine_memory() -> tuple[int, int]:
    import psutil

    with warnings.catch_warnings(action="ignore"):  # psutil warns of any counter that it cannot read.
        return psutil.virtual_memory().total, psutil.swap_memory().total


def _slurm_limit() -> float:
    def number(name: str) -> int:
        return int(text) if (text := os.environ.get(name, "")).isdecimal() else 0

    mebibytes = number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE")
    return mebibytes * 2**20 or math.inf


def _group_limits(name: str) -> list[float]:
    """Read a limit of this process's control group and of each above it. Other systems than Linux have none."""
    limits = [math.inf]
    with suppress(OSError, ValueError):
        for _, controllers, path in (line.split(":", 2) for line in _OWN_GROUPS.read_text().splitlines()):
            own = PurePosixPath(path.lstrip("/"))
            for group in (own, *own.parents) if controllers in ("", "memory") else ():
                with suppress(OSError, ValueError):  # With no limit, the file is absent or says "max".
                    limits.append(int((_GROUPS / controllers / group / name).read_text()))
    return limits


def bytes_held(values: object) -> int:
    """Count the bytes of the arrays in `values`. Views of one array count once, and a mapped file not at all."""
    owners: dict[int, tuple[np.ndarray, int]] = {}
    for array, least in _arrays_in(values):
        while isinstance(array.base, np.ndarray):
            array = array.base
        if not isinstance(getattr(array.base, "obj", array.base), mmap.mmap):
            owners[id(array)] = array, max(least, array.nbytes)
    return sum(size for _, size in owners.values())


def _arrays_in(value: object) -> Iterator[tuple[np.ndarray, int]]:
    """Yield each array, with the bytes of any table that it stands for. A table's first column does so."""
    if isinstance(value, np.ndarray):
        yield value, 0
    elif isinstance(value, pd.DataFrame) and value.size:
        yield value.iloc[:, 0].to_numpy(), table_bytes(value)
    elif isinstance(value, dict):
        yield from _arrays_in(tuple(value.values()))
    elif isinstance(value, tuple) or (isinstance(value, list) and value and not np.isscalar(value[0])):
        for each in value:
            yield from _arrays_in(each)
    elif is_dataclass(value):
        yield from _arrays_in(getattr(value, "__dict__", None))


def table_bytes(X: object) -> int:
    """Count the bytes that picking all rows would copy. A list of samples is picked from without a copy."""
    if isinstance(X, pd.DataFrame):
        return len(X) * sum(dtype.itemsize for dtype in X.dtypes if isinstance(dtype, np.dtype))
    return X.nbytes if isinstance(X, np.ndarray) else 0


def size_text(n_bytes: float) -> str:
    return f"{n_bytes / 1e6:.0f} MB" if n_bytes < 1e9 else f"{n_bytes / 1e9:,.1f} GB"
