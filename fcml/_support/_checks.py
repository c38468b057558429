"""Checks of arguments, with messages that say what is allowed."""

import math
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import Any

from fcml._support._messages import quoted, suggestion


def check_choice(name: str, value: object, choices: Collection[object]) -> Any:
    """Returns `value`."""
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} cannot be {quoted(value)}. {suggestion(value, choices)}")
    return value


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a number above 0, got {quoted(value)}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {quoted(value)}.")


def check_fraction(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise ValueError(f"{name} is a fraction from 0 up to but not including 1, got {quoted(value)}.")


def check_names(name: str, given: Any, noun: str, checked: Callable[[Any], str]) -> list[str]:
    """One name or several, as a list. `checked` refuses a wrong one, and gives a right one in its own spelling."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = [str(checked(each)) for each in (given if several else [given])]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"{name} must name at least one {noun}, and none twice, got {quoted(given)}.")
    return names
