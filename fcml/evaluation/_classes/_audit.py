"""The audit's checks of what, other than the diagnosis, differs between the classes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import FloatArray, IntArray, as_number, counted, is_number, listing, p_text
from fcml.evaluation._thresholds import AUDIT_ALPHA, FELT_RATIO

if TYPE_CHECKING:
    from fcml.evaluation._classes._target import Classes

_SMALL_CLASS = 5
_MOST_NUMBERED_CLASSES = 6


def unequal_amounts(classes: "Classes", amounts: FloatArray, unit: str) -> str | None:
    """If an amount that each person has differs by class, enough to be felt: its medians and p, in words."""
    by_class = [amounts[classes.codes == k] for k in range(len(classes.names))]
    means = [values.mean() for values in by_class]
    if max(means) <= FELT_RATIO * min(means) or (p := stats.kruskal(*by_class).pvalue) >= AUDIT_ALPHA:
        return None
    medians = (f"{name} {np.median(v):.4g} {unit}".strip() for name, v in zip(classes.names, by_class, strict=True))
    return f"differs by class (median {listing(medians)}; p = {p_text(p)})"


def confounding(classes: "Classes", column: pd.Series) -> Iterator[str]:
    known = column.notna().to_numpy()
    if (p := _association(column[known], classes.codes[known])) < AUDIT_ALPHA:
        yield (
            f"{column.name} differs by class (p = {p_text(p)}), so it predicts the label by itself, and its effect "
            "on the EEG may be taken for that of the diagnosis."
        )


def _association(column: pd.Series, labels: IntArray) -> float:
    if column.nunique() < 2 or len(np.unique(labels)) < 2:
        return 1.0
    if is_number(column):
        return float(stats.kruskal(*(column.to_numpy(float)[labels == k] for k in np.unique(labels))).pvalue)
    return float(stats.chi2_contingency(pd.crosstab(column.astype(str).to_numpy(), labels), correction=False).pvalue)


def score_advice(classes: "Classes") -> str | None:
    names = classes.names
    if len(names) <= _MOST_NUMBERED_CLASSES or any(as_number(str(name)) is None for name in names):
        return None
    return (
        f"The labels are {len(names)} different numbers, which look like a score. To predict a score, give "
        "--target COLUMN in place of --label, or in Python a regressor."
    )


def small_classes(classes: "Classes") -> Iterator[str]:
    for name, size in zip(classes.names, classes.sizes, strict=True):
        if 0 < size <= _SMALL_CLASS and len(classes.names) > 1:
            yield (
                f"The class {name} has {counted(size, 'person')}, too small for a firm result: each one is "
                f"{100 / size:.0f}% of it."
            )
