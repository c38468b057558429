"""All that programs can rely on, as plain data. `python -m tests.released.surface` records what is new."""

import argparse
import dataclasses
import importlib
import inspect
import json
from pathlib import Path

from fcml.cli._main import parser

RECORD = Path(__file__).with_name("surface.json")
PARTS = [
    "",
    ".classifiers",
    ".cli",
    ".datasets",
    ".evaluation",
    ".features",
    ".selection",
    ".stats",
    ".study",
    ".viz",
    ".recipes",
    ".workflows",
]


def arguments(function):
    """Each argument as `name` or `name=default`, after its place if it can be given by position."""
    found = []
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        where = (
            f"{place}:"
            if each.kind is each.POSITIONAL_OR_KEYWORD
            else "**"
            if each.kind in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
            else ""
        )
        if each.name.startswith("_"):
            continue
        found.append(where + each.name + ("" if each.default is each.empty else f"={each.default!r}"))
    return found


def members(kind):
    own = {name for base in kind.__mro__ if base.__module__.startswith("fcml") for name in vars(base)}
    own |= {each.name for each in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    # scikit-learn generates the set_*_request methods.
    return sorted(name for name in own if not name.startswith("_") and not name.endswith("_request"))


def python_surface():
    for part in PARTS:
        module = importlib.import_module(f"fcml{part}")
        for name in module.__all__:
            item, path = getattr(module, name), f"fcml{part}.{name}"
            yield path, arguments(item)
            if isinstance(item, type):
                yield f"{path} members", members(item)
                if hasattr(item, "get_params"):
                    yield f"{path} module", [item.__module__]
                for member in members(item):
                    if inspect.isfunction(method := getattr(item, member, None)):
                        yield f"{path}.{member}", arguments(method)


def command_surface():
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        actions = [action for action in command._actions if action.option_strings and action.dest != "help"]
        yield f"fcml {name}", [a.option_strings[0] + ("" if a.required else "=") for a in actions]


def surface():
    return dict(python_surface()) | dict(command_surface())


def breaks(recorded, now):
    """What has gone or changed, and what is newly required."""
    found = [
        f"{name}: {each}" for name, old in recorded.items() for each in old or [""] if not _kept(each, now.get(name))
    ]
    for name in (name for name in recorded if name in now and not name.endswith((" members", " module"))):
        added = set(now[name]) - set(recorded[name])
        found += [f"{name}: {each} is required" for each in added if "=" not in each and "**" not in each]
    return found


def _kept(entry, entries):
    """A required argument may gain a default."""
    return entries is not None and (not entry or any(each == entry or each.startswith(f"{entry}=") for each in entries))


if __name__ == "__main__":
    if RECORD.exists() and (broken := breaks(json.loads(RECORD.read_text()), surface())):
        raise SystemExit("\n".join(["These would break released programs:", *broken]))
    lines = (f" {json.dumps(name)}: {json.dumps(entries)}" for name, entries in sorted(surface().items()))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
