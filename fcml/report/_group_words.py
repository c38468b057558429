"""Group differences in plain words: the names of features and of columns, and the headline."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from fcml._support import counted
from fcml.features import meaning_of, measure_of, parse_connection, view_of

_MOST_VIEWS = 2
TITLES = {
    "feature": "Feature",
    "group": "Group",
    "first": "Group",
    "second": "Against",
    "n": "People",
    "statistic": "Statistic",
    "p_corrected": "Corrected p",
    "p_interaction": "p of group by pair",
    "partial_eta2": "Partial η²",
    "hedges_g": "Unadjusted g",
    "rank_biserial": "Rank-biserial r",
    "estimate": "Difference",
    "se": "Standard error",
    "component": "Component",
    "graph": "Band and measure",
    "n_connections": "Connections",
    "n_higher": "Higher",
    "n_lower": "Lower",
}


def view_in_words(view: str) -> str:
    """`coh2:alpha` is "alpha magnitude-squared coherence"."""
    measure, *rest = view.split(":")
    return ", ".join([" ".join([*rest[:1], meaning_of(measure)]), *rest[1:]])


def column_in_words(name: str) -> str:
    """`coh2:alpha:O1~O2` is "alpha magnitude-squared coherence, O1~O2"."""
    view = view_of(name)
    return ", ".join([view_in_words(view), *name.split(":")[view.count(":") + 1 :]])


def finding(features: pd.DataFrame, means: pd.DataFrame, alpha: float, name_of: Callable[[Any], str]) -> str:
    """One contrast in a sentence. Its bands are those in which most features pass, or else whose means do.

    Pairs outnumber channels, so the band with the smallest p is named too: it may be one of power.
    """
    first, second = (name_of(features[side].iloc[0]) for side in ("first", "second"))
    views = features["feature"].map(view_of)
    passing = features[features["p_corrected"] < alpha].sort_values("p", kind="stable")
    by_view = sorted(passing.groupby(views, sort=False), key=lambda item: -len(item[1]))
    parts = [_counted_change(str(view), own, int((views == view).sum())) for view, own in by_view]
    clearest = [view for view, _ in by_view].index(view_of(passing["feature"].iloc[0])) if parts else 0
    if not parts:
        passing = means[means["p_corrected"] < alpha].sort_values("p", kind="stable")
        views = passing["feature"].map(view_of)
        parts = [
            f"mean {view_in_words(view)} was {_change(view, sign, is_pair=True)}"
            for view, sign in zip(views, passing["sign"], strict=True)
        ]
    if not parts:
        return f"{first} against {second}: no difference passed the test."
    text, n_others = f"{first} against {second}: {'; '.join(parts[:_MOST_VIEWS])}.", len(parts) - _MOST_VIEWS
    if clearest >= _MOST_VIEWS:
        text, n_others = f"{text} Most clearly, {parts[clearest]}.", n_others - 1
    if n_others > 0:
        text += f" They also differed in {counted(n_others, 'other combination')} of band and measure."
    return text


def _counted_change(view: str, passing: pd.DataFrame, n_tested: int) -> str:
    is_pair = parse_connection(passing["feature"].iloc[0]) is not None
    counts = passing["sign"].map(lambda sign: _change(view, sign, is_pair)).value_counts()
    changes = " and ".join(f"{change} in {n:,}" for change, n in counts.items())
    return f"{view_in_words(view)} was {changes} of {counted(n_tested, 'connection' if is_pair else 'feature')}"


def _change(view: str, sign: int, is_pair: bool) -> str:
    measure = measure_of(view)
    if measure and is_pair and measure.directed:
        return "more front-to-back" if sign > 0 else "more back-to-front"
    if measure and is_pair and measure.antisymmetric:
        # Its sign follows the order of the channels.
        return "different"
    return "higher" if sign > 0 else "lower"
