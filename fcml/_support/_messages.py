"""Wording and checks shared by error messages."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np


def quoted(value: object) -> str:
    """Its repr, but with NumPy's scalars as a user writes them: 0.5, not np.float64(0.5)."""
    with np.printoptions(legacy="1.25"):
        return repr(value)


def listing(items: Iterable[object], most: int = 12) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(number: int, noun: str) -> str:
    plural = {"person": "people", "stretch": "stretches", "class": "classes"}.get(noun, f"{noun}s")
    return f"{number:,} {noun if number == 1 else plural}"


def suggestion(given: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known word, if any is near, and lists the choices."""
    words = {str(word).lower(): str(word) for word in known}
    nearest = difflib.get_close_matches(str(given).lower(), words, n=1)
    guess = f"Did you mean {words[nearest[0]]!r}? " if nearest else ""
    return f"{guess}The choices are: {listing(words.values(), 30) or 'none'}."


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} cannot be {quoted(value)}. {suggestion(value, choices)}")


def check_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a number above 0, got {quoted(value)}.")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, got {quoted(value)}.")


def check_fraction(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < 1:
        raise ValueError(f"{name} is a fraction from 0 up to but not including 1, got {quoted(value)}.")


def p_text(p: float) -> str:
    """Three decimals, and two significant digits below 0.001."""
    return "" if math.isnan(p) else f"{p:.3f}" if p >= 0.001 else f"{p:.1e}"
