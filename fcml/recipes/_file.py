"""Recipes to and from TOML, and `--set`. A recipe is data: nothing in it is imported or run."""

import math
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, is_dataclass, replace
from importlib.resources import files
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
import tomli_w

from fcml._options import BUILT_IN
from fcml._support import MAX_RECIPE_BYTES, check_choice, check_limit, decode, quoted, suggestion
from fcml.recipes._feature_kinds import FEATURE_KINDS
from fcml.recipes._schema import FORMAT, Recipe
from fcml.signal import band_name, check_bands

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS_OF_VALUE = {float: "a number", int: "a whole number under 4 billion", bool: "true or false", str: "text"}
# The time and memory that tomllib takes grow with the square of the number of parts in a key.
_DEEP_KEY = re.compile(r"""(\.[ \t]*+([\w-]++|"(\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+(?=\.)){32}""")
_STRAIGHT = str.maketrans("\u201c\u201d\u2018\u2019\xa0", "\"\"'' ")
_SECTIONS = {name: get_type_hints(kind) for name, kind in get_type_hints(Recipe).items() if is_dataclass(kind)}
_KEYS = {f"{section}.{name}": kind for section, keys in _SECTIONS.items() for name, kind in keys.items()}


def load_recipe(source: str | Path, changes: Mapping[str, Any] | None = None) -> Recipe:
    """A built-in recipe or a file, with `changes` such as {"clean.drop": "O2"}."""
    if str(source) in BUILT_IN:
        recipe = recipe_from(tomllib.loads((files("fcml.recipes") / "built_in" / f"{source}.toml").read_text("utf-8")))
    elif not Path(source).is_file():
        raise ValueError(
            f"{str(source)!r} is neither a recipe file nor a built-in recipe. {suggestion(source, BUILT_IN)}"
        )
    else:
        try:
            check_limit(Path(source).stat().st_size, MAX_RECIPE_BYTES, "bytes in a recipe")
            recipe = recipe_from({"name": Path(source).stem} | _parse_toml(decode(Path(source).read_bytes())[0]))
        except RecursionError:
            raise ValueError(f"{source}: its values are nested too deeply.") from None
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from error
    return changed(recipe, changes or {})


def _default_bands(recipe: Recipe, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the first kind of feature, once `changes` are made."""
    keys = (f"features.{name}" for name in ("kind", *(kind.over for kind in FEATURE_KINDS.values() if kind.over)))
    chosen = {key.split(".")[1]: _coerce(key, changes[key], _KEYS[key]) for key in keys if key in changes}
    settings = replace(recipe.features, **chosen)
    return FEATURE_KINDS[settings.reading_kind(settings.kind[0])].default_bands


def _parse_toml(text: str) -> dict[str, Any]:
    if not text.strip():
        raise ValueError("the file is empty.")
    if _DEEP_KEY.search(text.translate(_STRAIGHT)):
        raise ValueError("a key has too many parts. A key is written as section.name.")
    # Word processors curl quotation marks and harden spaces; if the text fails as it is, undo that.
    straightened = text.translate(_STRAIGHT)
    problem: Exception | None = None
    for attempt in (text, straightened):
        try:
            return tomllib.loads(attempt)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            problem = problem or error
    raise ValueError(f'it is not valid TOML: {problem}. Text needs quotation marks, as in kind = "ridge".')


def recipe_from(document: Mapping[str, Any]) -> Recipe:
    rest = dict(document)
    if (version := _coerce("format", rest.pop("format", FORMAT), int)) > FORMAT:
        raise ValueError(f"its format is {version}, and this fcml reads up to {FORMAT}. Upgrade fcml.")
    base = rest.pop("base", None)
    if base is not None:
        check_choice("base", base, BUILT_IN)
    titles = {name: _coerce(name, rest.pop(name), str) for name in ("name", "description") if name in rest}
    changes: dict[str, Any] = {}
    for section, keys in rest.items():
        if section not in _SECTIONS or not isinstance(keys, dict):
            raise _unknown(section, [*_SECTIONS, "base", "name", "description", "format"])
        changes |= {f"{section}.{name}": value for name, value in keys.items()}
    return changed(replace(Recipe() if base is None else load_recipe(base), **titles), changes)


def _unknown(key: str, known: list[str]) -> ValueError:
    # The right name in the wrong section is the commonest slip.
    elsewhere = [full for full in _KEYS if full.split(".")[1] == key.rsplit(".", 1)[-1] and full != key]
    hint = f"Did you mean {' or '.join(map(repr, elsewhere))}?" if elsewhere else suggestion(key, known)
    return ValueError(f"{key!r} is not a key of a recipe. {hint}")


def changed(recipe: Recipe, changes: Mapping[str, Any]) -> Recipe:
    """Values may be typed, or be text as on the command line. `features.bands.gamma` changes one entry."""
    updates: dict[str, dict[str, Any]] = {section: {} for section in _SECTIONS}
    for path, value in changes.items():
        section, name, entry = [*path.split(".", 2), "", ""][:3]
        key = f"{section}.{name}"
        if key not in _KEYS or (entry and get_origin(_KEYS[key]) is not dict):
            raise _unknown(path, [known for known in _KEYS if known.startswith(f"{section}.")] or list(_KEYS))
        if entry:
            current = updates[section].get(name, getattr(getattr(recipe, section), name))
            if key == "features.bands" and not current:
                current = _default_bands(recipe, changes)
            value = _with_entry(current, entry, value, key)
        elif key == "features.bands" and _lists_names(value):
            defaults = _default_bands(recipe, changes)
            current = updates[section].get(name, recipe.features.bands)
            own = current | {band: edges for band, edges in defaults.items() if not band_name(band, current)}
            value = check_bands(_coerce(key, value, tuple[str, ...]), own, key)
        updates[section][name] = _coerce(key, value, _KEYS[key])
    return replace(recipe, **{name: replace(getattr(recipe, name), **keys) for name, keys in updates.items() if keys})


def plain_value(value: Any) -> Any:
    """A caller's value, such as a path, an array or a NumPy number, in the types that `changed` takes."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {name: plain_value(item) for name, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [plain_value(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _lists_names(value: Any) -> bool:
    return isinstance(value, list | tuple | str) and not _is_none(value) and not str(value).lstrip().startswith("{")


def _with_entry(current: dict[str, Any], entry: str, value: Any, key: str) -> dict[str, Any]:
    if not _is_none(value):
        return current | {entry: value}
    if key == "features.bands":
        entry = band_name(entry, current) or entry
    if entry not in current or (len(current) == 1 and key == "features.bands"):
        raise ValueError(
            f"{quoted(entry)} cannot be left out of {key}: it is absent, or the last. {suggestion(entry, current)}"
        )
    return {name: kept for name, kept in current.items() if name != entry}


def _is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.strip() in ("", "none", "None"))


def _coerce(key: str, value: Any, kind: Any) -> Any:
    origin, inner = get_origin(kind), get_args(kind)
    if origin in (tuple, dict) and isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        try:
            value = _parse_toml(f"value = {value}")["value"]
        except ValueError:  # a list without quotation marks, as a shell leaves it
            value = value.strip().removeprefix("[").removesuffix("]")
    if origin is UnionType:
        return None if _is_none(value) else _coerce(key, value, next(k for k in inner if k is not NoneType))
    if origin is dict:
        if not isinstance(value, Mapping) and not _is_none(value):
            raise ValueError(f"{key} must be a table of names, as in {key}.NAME=1,4; got {quoted(value)}.")
        entries = value.items() if isinstance(value, Mapping) else ()
        return {str(name): _coerce(f"{key}.{name}", item, inner[1]) for name, item in entries if not _is_none(item)}
    if origin is tuple:
        if _is_none(value):
            return ()
        items = value.split(",") if isinstance(value, str) else value if isinstance(value, list | tuple) else [value]
        # A pair of channels may also be written as a list of two.
        pairs = (
            "~".join(map(str, item)) if "pair" in key and isinstance(item, list | tuple) else item for item in items
        )
        return tuple(_coerce(key, item, inner[0]) for item in pairs)
    return _scalar(key, value, kind)


def _scalar(key: str, value: Any, kind: type) -> Any:
    text = str(value).strip()
    if isinstance(value, str | int | float):
        if kind is str and not isinstance(value, bool):
            return text[1:-1] if len(text) > 1 and text[0] == text[-1] == '"' else text
        if kind is bool and text.lower() in _BOOLEANS:
            return _BOOLEANS[text.lower()]
        if kind in (int, float):
            try:
                number = float(text)
            except ValueError:
                number = math.nan
            if abs(number) < 2**32 and (kind is float or number.is_integer()):
                return kind(number)
    raise ValueError(f"{key} must be {_KINDS_OF_VALUE[kind]}, got {quoted(value)}.")


def as_document(recipe: Recipe) -> dict[str, Any]:
    """Every key, with "none" for what is unset, since TOML has no null."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: plain(item) for name, item in value.items()}
        return "none" if value is None else list(value) if isinstance(value, tuple) else value

    return {"format": FORMAT, **plain(asdict(recipe))}


def as_toml(recipe: Recipe) -> str:
    return tomli_w.dumps(as_document(recipe))
