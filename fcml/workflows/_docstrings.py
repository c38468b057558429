"""The parameters that the workflows share, written once and filled into each docstring."""

from collections.abc import Callable
from typing import Any, TypeVar

from fcml._options import REPORTING, SHORTCUTS, SHORTCUTS_OF
from fcml._support import fill_docstring

Function = TypeVar("Function", bound=Callable[..., Any])

_SHARED = {
    "cohort": """cohort : path, DataFrame, Cohort, or a list of these
    A BIDS folder, a table of people, a folder of recordings, or recordings. Several make one cohort, each a site.
    A `Cohort` brings the options that it was read with.""",
    "recipe": """recipe : str or path, optional
    The name of a built-in recipe, or a TOML file. By default it is that of a `Cohort`, or else "default".""",
    "model": """model : TrainedModel, path or str
    A model, its file, or the name of a reference model such as "ad-control".""",
    "map": """map : dict or str, optional
    The model's class for each of the cohort's labels, as ``{"AD": "A"}`` or "AD=A,HC=C".""",
    "options": """**options : dict
    The command's options, which are listed under Other Parameters.""",
    "simulated": """>>> from fcml.datasets import simulate_resting
>>> people = {"n_people": {"control": 6, "AD": 6}, "n_epochs": 30, "ch_names": ["F3", "F4", "O1", "O2"]}
>>> table = simulate_resting(**people).write("simulated")""",
    "new_site": """>>> new_table = simulate_resting(**people, random_state=1).write("new-site")""",
}
_HIDE_IDS = """hide_ids : bool, default=False
    Number the people in place of giving their ids. The key is written to ids.csv."""
_GENERAL = """where : dict, str or list of str, optional
    Keep only the rows with these values, as ``{"session": ["hc", "off"]}`` or "session=hc,off".
settings : dict, optional
    Changes to the recipe, such as ``{"clean.drop": "O2"}``. It can also be given as `set`.
skip_unusable : bool, default=False
    Go on without the recordings that cannot be used, and name them.
jobs : int, optional
    The number of processes, or -1 for all cores.
scheduler : str, optional
    The address of a Dask scheduler to run on.
no_cache : bool, default=False
    Neither read nor write cached features."""


def documented(function: Function) -> Function:
    """Fill in the shared text, and as {others} the options of the command that has the function's name."""
    entries = [_entry(name) for name in SHORTCUTS_OF[function.__name__]]
    entries += [_HIDE_IDS] if function.__name__ in REPORTING else []
    others = "\n".join(["Other Parameters", "----------------", *entries, _GENERAL])
    return fill_docstring(function, _SHARED | {"others": others})


def _entry(name: str) -> str:
    shortcut = SHORTCUTS[name]
    return f"{name} : {shortcut.kind}, optional\n    {shortcut.summary[0].upper()}{shortcut.summary[1:]}."
