"""Running a command, and turning its errors into exit codes."""

import gc
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor

from fcml.cli._arguments import parser

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command of ``fcml``, as the command line does.

    Parameters
    ----------
    argv : list of str, optional
        The arguments after ``fcml``. By default they are those of this process.

    Returns
    -------
    int
        The exit code: 0 for success, 1 if memory ran out or a worker was killed, 2 for bad input, and 130 if
        interrupted.

    Examples
    --------
    >>> from fcml.cli import main
    >>> from fcml.datasets import simulate_resting
    >>> table = simulate_resting(1, n_epochs=30, ch_names=["F3", "F4", "O1", "O2"]).write("simulated")
    >>> code = main(["features", str(table), "--out", "features.csv"])  # doctest: +ELLIPSIS
    Wrote ...
    >>> code
    0
    """
    arguments = parser().parse_args(argv)
    if argv is None and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for labels that the terminal cannot show
    try:
        run = _load_commands(own_process=argv is None)
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
            run(arguments)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, OSError) as error:
        print(f"fcml: {error}", file=sys.stderr)
        return _BAD_INPUT
    except (MemoryError, BrokenExecutor):
        print("fcml: memory ran out, or a worker was killed. Use fewer --jobs, or --duration.", file=sys.stderr)
        return _FAILED
    except KeyboardInterrupt:
        print(
            "fcml: interrupted. Run the command again to go on from the cached features and permutations.",
            file=sys.stderr,
        )
        return _INTERRUPTED
    return 0


def _load_commands(own_process: bool) -> Callable[[Namespace], None]:
    # Imports make a million objects that live until exit; collecting garbage among them costs a second.
    if own_process:
        gc.disable()
    from fcml.cli._commands import run

    if own_process:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()
    return run
