"""Wording that messages share."""

import difflib
import math
from collections.abc import Iterable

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


def p_text(p: float) -> str:
    """Three decimals, and two significant digits below 0.001."""
    return "" if math.isnan(p) else f"{p:.3f}" if p >= 0.001 else f"{p:.1e}"
