"""The one way in which kernels are compiled: cached, without the GIL, and announced."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Lets sums run in vector lanes. No flag here assumes finite values.
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}


class _Announcer(event.Listener):
    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        if function.__module__.startswith("fcml."):
            name = function.__name__.strip("_").replace("_", " ")
            print(f"fcml: compiling the kernel for {name}, once per install.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing more to say."""


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call. Numba caches beside the source or, if that is read-only, in the user's cache."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder at all is writable
        return numba.njit(**_OPTIONS)(function)
