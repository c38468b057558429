"""The page that compares several recipes on the same people."""

from collections.abc import Mapping
from functools import partial

import pandas as pd

from fcml.evaluation import HonestChoice, Result
from fcml.report._page import RunDescription, picture, render
from fcml.viz import metric_title, plot_scores


def recipes_report(
    results: Mapping[str, Result],
    folders: Mapping[str, str],
    pairs: pd.DataFrame,
    choice: HonestChoice | None,
    warnings: list[str],
    about: RunDescription,
) -> str:
    """Make the page, which links to each recipe's own report in its folder. `pairs` holds the paired tests."""
    first = next(iter(results.values()))
    headline = first._headline
    scores = pd.DataFrame({name: result.metrics.loc[headline] for name, result in results.items()}).T
    scores = scores.sort_values("estimate", ascending=False, kind="stable")
    honest = None if choice is None else choice.metrics.loc[headline]
    title = "R²" if headline == "r2" else metric_title(headline)
    figure = picture(
        partial(plot_scores, scores, title, first.baselines["estimate"].iloc[0], ("chosen in inner folds", honest)),
        "Each recipe on the same folds, with its 95% interval. The dashed line is chance.",
        (6.0, 1.1 + 0.32 * (len(scores) + 1)),
    )
    times = {} if choice is None else choice.chosen["recipe"].value_counts(normalize=True).to_dict()
    return render(
        "recipes.html",
        about=about,
        title=title,
        scores=scores,
        results=results,
        folders=folders,
        first=first,
        honest=honest,
        times=times,
        pairs=pairs,
        warnings=warnings,
        pictures=[figure],
    )
