"""Time and memory, of functions and of commands."""

import compileall
import math
import os
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import cache
from statistics import median
from typing import Any, NamedTuple

import numpy as np

import fcml

_FEWEST_ROUNDS, _MOST_ROUNDS, _SECONDS, _TURN_SECONDS = 5, 25, 6, 0.05


class People:
    """Simulated people, cut one after another from white noise that is larger than the processor's cache.

    No value is handed out again until all the noise has gone by.
    """

    def __init__(self, megabytes: float = 1000) -> None:
        self._noise = np.random.default_rng(0).standard_normal(int(megabytes * 1e6 / 8))
        self._used = 0

    def take(self, *shape: int) -> np.ndarray:
        size = math.prod(shape)
        if 2 * size > len(self._noise):
            raise ValueError(f"The noise does not hold two inputs of shape {shape}: ask for more megabytes.")
        start = self._used if self._used + size <= len(self._noise) else 0
        self._used = start + size
        return self._noise[start : self._used].reshape(shape)

    def feeding(self, function: Callable[[np.ndarray], object], *shape: int) -> Callable[[], object]:
        """A call of `function` on the next person, each time."""
        return lambda: function(self.take(*shape))


def median_seconds(*functions: Callable[[], object]) -> list[float]:
    """In turns, so that a busy spell of the machine falls on all alike. Call each once before.

    Within a turn a quick function is called again and again: give it new input with `People.feeding`.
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


def cpu_timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """What one call returns, and its seconds of processor time."""
    start = time.process_time()
    return function(), time.process_time() - start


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


@cache
def _write_bytecode() -> None:
    """pip does this for every library that it installs. Under PYTHONDONTWRITEBYTECODE, a checkout never gets any."""
    compileall.compile_dir(fcml.__path__[0], quiet=2)


def run_module(arguments: Sequence[object], cache: object) -> Cost:
    """Wall time from start to exit, and the peak resident memory of the largest process."""
    _write_bytecode()
    command = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | {"FCML_CACHE": str(cache)}, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    *printed, last = done.stdout.splitlines()
    seconds, peak = map(float, last.split())
    return Cost(seconds, peak / 1e6 * (1 if sys.platform == "darwin" else 1024), "\n".join(printed))
