"""The commands and their options, and the exit code that each error gives."""

import atexit
import gc
import io
import os
import sys
import warnings
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from fcml import __version__
from fcml._options import BUILT_IN, REPORTING, SHORTCUTS, SHORTCUTS_OF, VALIDATION, WORKERS_MODULE
from fcml._stack import with_stack_room

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130
_RECIPES = f"{', '.join(BUILT_IN)}, or a TOML file"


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
        sys.stdout.reconfigure(errors="backslashreplace")  # The terminal may be unable to show a label.
    try:
        with _early_workers(arguments):
            run = with_stack_room(lambda: _load_commands(own_process=argv is None))
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
            with_stack_room(lambda: run(arguments))
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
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


def _early_workers(arguments: Namespace) -> AbstractContextManager[None]:
    """Start the workers of `fcml features` at once. Other commands may be given a table, and then need none."""
    if arguments.command != "features" or arguments.jobs in (None, 0, 1) or arguments.scheduler is not None:
        return nullcontext()
    from fcml._support import starting_workers

    return starting_workers(arguments.jobs, WORKERS_MODULE)


def _load_commands(own_process: bool) -> Callable[[Namespace], None]:
    # Imports make a million objects that live until exit; collecting garbage among them costs a second.
    if own_process:
        gc.disable()
    from fcml.cli._commands import run

    if own_process:
        gc.freeze()
        gc.set_threshold(50_000)
        gc.enable()
        atexit.register(gc.freeze)  # Python would otherwise search all later objects for garbage as it exits.
    return run


def parser() -> ArgumentParser:
    root = ArgumentParser(
        prog="fcml",
        description="Diagnostic classifiers from EEG functional connectivity.\n"
        "For research: fcml is no medical device.",
        epilog="Start with `fcml demo`. Each command has its own --help.",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    root.add_argument("--version", action="version", version=f"fcml {__version__}")
    commands = root.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        return commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", allow_abbrev=False
        )

    demo = command("demo", "classify a simulated cohort, start to finish")
    demo.add_argument("--out", type=Path, default=Path("fcml-demo"), metavar="DIR", help="by default fcml-demo")
    _add_shortcuts(demo, VALIDATION)
    _add_running(demo)

    def on_cohort(name: str, summary: str, out: str | None = None, takes_model: bool = False) -> ArgumentParser:
        added = command(name, summary)
        if takes_model:
            added.add_argument(
                "model", type=Path, metavar="MODEL", help="a file, or a reference model such as ad-control"
            )
        else:
            several = "; repeat it to compare several" if name == "evaluate" else ""
            added.add_argument("--recipe", action="append", metavar="NAME_OR_FILE", help=_RECIPES + several)
        if out is not None:
            added.add_argument("--out", type=Path, required=True, metavar=out)
        _add_cohort(added, SHORTCUTS_OF[name])
        if name in REPORTING:
            added.add_argument("--hide-ids", action="store_true", help="number the people; ids.csv holds the key")
        return added

    check = on_cohort("check", "show what was read, what was dropped and what looks wrong")
    check.add_argument("--out", type=Path, metavar="DIR", help="also write a page of signal quality")
    features = on_cohort("features", "write a table of features", "FILE.csv")
    features.add_argument("--with-labels", action="store_true", help="add the label, target, covariates and site")
    on_cohort("evaluate", "cross-validate one recipe or several, and write a report", "DIR")
    on_cohort("compare", "test where groups differ, and write a report", "DIR")
    on_cohort("train", "cross-validate a recipe, fit it to everyone and save it", "MODEL")

    predict = on_cohort("predict", "classify new recordings with a saved model", takes_model=True)
    predict.add_argument("--out", type=Path, metavar="FILE.csv", help="by default the table is printed")
    predict.add_argument("--report", type=Path, metavar="DIR", help="also write a page for each person")

    for testing in (
        on_cohort("validate", "test a saved model on a labelled cohort, and write a report", "DIR", True),
        on_cohort("adapt", "recalibrate a saved model on labelled people from a new site", "MODEL", True),
    ):
        testing.add_argument(
            "--map", action="append", metavar="AD=A,HC=C", help="the model's class for each of the cohort's labels"
        )

    fetch = command("fetch", "download a public cohort")
    fetch.add_argument("dataset", choices=["ds004504"])
    fetch.add_argument("folder", type=Path, metavar="DIR")
    fetch.add_argument("--people", type=int, metavar="N", help="take only N people, from each group in turn")
    fetch.add_argument(
        "--raw", action="store_true", help="the recordings as made, in place of the authors' cleaned ones"
    )
    fetch.add_argument("--url", help="another copy of the dataset")

    cache = command("cache", "show where computed features are kept (set FCML_CACHE to move them)")
    cache.add_argument("--clear", action="store_true", help="delete them")
    return root


def _add_cohort(command: ArgumentParser, shortcuts: tuple[str, ...]) -> None:
    cohort_help = "BIDS folders, tables of people or folders of recordings, each a site; or recordings"
    command.add_argument("cohort", type=Path, nargs="+", metavar="COHORT", help=cohort_help)
    command.add_argument(
        "--set", action="append", default=[], metavar="SECTION.KEY=VALUE", help="change one key of the recipe"
    )
    _add_shortcuts(command, shortcuts)
    command.add_argument(
        "--where", action="append", default=[], metavar="COLUMN=A,B", help="keep only these rows; can be repeated"
    )
    command.add_argument("--skip-unusable", action="store_true", help="go on without recordings that cannot be used")
    _add_running(command)


def _add_shortcuts(command: ArgumentParser, names: tuple[str, ...]) -> None:
    for name in names:
        _, placeholder, _, summary, is_repeatable = SHORTCUTS[name]
        action = "append" if is_repeatable else "store"
        command.add_argument(f"--{name.replace('_', '-')}", action=action, metavar=placeholder, help=summary)


def _add_running(command: ArgumentParser) -> None:
    command.add_argument(
        "--jobs", type=int, default=1, metavar="N", help="processes over recordings and folds; -1 for all cores"
    )
    command.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster with this scheduler")
    command.add_argument("--no-cache", action="store_true", help="neither read nor write cached features")
