"""Rows of sums, means and the like, which a spreadsheet holds among the people of a table of features."""

import re

import numpy as np
import pandas as pd

from fcml._support import BoolArray, FloatArray, is_unnamed, spelling_key
from fcml.cohort._ids import may_name_people, surely_names_people

_SUMMARY = re.compile(
    r"([\w-]+ )?((sub)?totals?|sums?|means?|averages?|avg|medians?|std|stdev|st\.? ?dev|deviation|variance)"
    r"( [\w-]+| \(.*\))?[.:]?"
)
# These may also be a person's name or initials.
_PERHAPS_SUMMARY = re.compile(r"(min(imum)?|max(imum)?|s\.?d|sem?|var|count|n|all|overall|\d\d%)[.:]?")
_ID = re.compile(r"[\w-]*\d[\w-]*")
_FEWEST_ROWS = 5
# A summary that was rounded still lies within this many standard deviations of its value, in most columns.
_ROUNDING, _MOST = 0.05, 0.8


def summary_rows(text: pd.DataFrame, numbers: FloatArray) -> dict[int, str]:
    """Find such rows by a word in place of an id or, in any language, by their numbers. Name each by its line."""
    words, is_summary = [""] * len(text), np.zeros(len(text), bool)
    lacks_id = np.zeros(len(text), bool)
    has_id = np.zeros(len(text), bool)
    for place, (name, column) in enumerate(text.items()):
        keys, is_of_ids = [spelling_key(cell) for cell in column], may_name_people(str(name)) or is_unnamed(str(name))
        is_named = np.array([bool(_SUMMARY.fullmatch(key.replace("_", " "))) for key in keys], bool)
        # A plain number under another heading may only count the rows, a summary among them.
        if surely_names_people(str(name)) or (is_of_ids and not all(key.isdecimal() for key in keys)):
            has_id |= ~is_named & np.array([bool(_ID.fullmatch(key)) for key in keys], bool)
        # Among a few categories, or scattered remarks, "average" is no summary.
        if len(set(keys)) ** 2 < len(keys) or keys.count("") > (1 - _MOST) * len(keys) or is_named.mean() > 0.5:
            continue
        has_digit = np.array([bool(re.search(r"\d(?!\d?%)", key)) for key in keys])
        is_odd = ~has_digit if has_digit.mean() > 0.5 else np.zeros(len(keys), bool)
        if place and not is_of_ids and not is_odd.any():  # Grades such as "low average" describe a person.
            continue
        is_summary |= is_named | (is_odd & [bool(_PERHAPS_SUMMARY.fullmatch(key)) for key in keys])
        lacks_id |= is_odd
        words = [cell if odd else word for word, cell, odd in zip(words, column, is_named | is_odd, strict=True)]
    is_summary &= ~has_id
    is_summary |= _by_numbers(numbers, is_summary, lacks_id & ~has_id)
    return {
        line: f"line {line}" + f" ({word})" * bool(word)
        for line, word, is_one in zip(text.index, words, is_summary, strict=True)
        if is_one
    }


def _by_numbers(numbers: FloatArray, is_named: BoolArray, lacks_id: BoolArray) -> BoolArray:
    """Mark a row that is the sum of the others, and rows without an id that are their mean, median or spread."""
    found, are_people = np.zeros(len(numbers), bool), ~is_named & ~lacks_id
    if are_people.sum() < _FEWEST_ROWS:
        return found
    people = numbers[are_people]
    is_telling = np.isfinite(people).all(axis=0) & (people != people[0]).any(axis=0)
    if is_telling.sum() < 2:
        return found
    numbers, people = numbers[:, is_telling], people[:, is_telling]
    total, spread = people.sum(axis=0), people.std(axis=0, ddof=1)

    def agree(rows: FloatArray, values: FloatArray, within: FloatArray) -> BoolArray:
        n_filled = np.isfinite(rows).sum(axis=1)
        return np.asarray((n_filled > 1) & ((np.abs(rows - values) <= within).sum(axis=1) >= _MOST * n_filled))

    if lacks_id.any():
        for values in (total, people.mean(axis=0), np.median(people, axis=0), spread, people.std(axis=0)):
            found[lacks_id] |= agree(numbers[lacks_id], values, _ROUNDING * spread)
    # A sum that is taken for a person is half of the total. In centred or sparse columns, a person can be that too.
    is_large = (np.count_nonzero(people, axis=0) >= _FEWEST_ROWS) & (np.abs(total) > spread)
    found[are_people] = agree(people[:, is_large], total[is_large] / 2, 1e-3 * np.abs(total[is_large]))
    return found
