"""Time and memory, of functions and of commands."""

import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from statistics import median
from typing import NamedTuple

_FEWEST_ROUNDS, _MOST_ROUNDS, _SECONDS, _TURN_SECONDS = 5, 25, 6, 0.05


def median_seconds(*functions: Callable[[], object]) -> list[float]:
    """In turns, so that a busy spell of the machine falls on all alike. Call each once before.

    Within a turn a quick function is called again and again, as it is over a cohort.
    """
    times: list[list[float]] = [[] for _ in functions]
    begun = time.perf_counter()
    while len(times[0]) < _FEWEST_ROUNDS or (len(times[0]) < _MOST_ROUNDS and time.perf_counter() - begun < _SECONDS):
        for function, own in zip(functions, times, strict=True):
            start, calls = time.perf_counter(), 0
            while (elapsed := time.perf_counter() - start) < _TURN_SECONDS:
                function()
                calls += 1
            own.append(elapsed / calls)
    return [median(own) for own in times]


def peak_megabytes(function: Callable[[], object]) -> float:
    """What the call allocates beyond its input."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    printed: str


# A child's peak memory starts at that of the process which forked it, so a small one stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_module(arguments: Sequence[object], cache: object) -> Cost:
    """Wall time from start to exit, and the peak resident memory of the largest process."""
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | {"FCML_CACHE": str(cache)}, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    *printed, last = done.stdout.splitlines()
    seconds, peak = map(float, last.split())
    return Cost(seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024), "\n".join(printed))
