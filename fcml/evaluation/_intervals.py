"""Intervals that count people and, where whole sites are held out, sites."""

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import listing
from fcml.cohort import PersonTable, in_natural_order
from fcml.evaluation._classes._target import Classes
from fcml.evaluation._fitting import Predictions
from fcml.evaluation._people import People
from fcml.evaluation._splits import Folds

_SHARED_VARIANCE = 0.5


def metrics_table(target: Classes, predictions: Predictions, folds: Folds, seed: int) -> pd.DataFrame:
    table = _over_people(target, predictions, folds, seed)
    if folds.by_site:
        # People of one site err together, so the sites' own spread sets the interval where that is wider.
        others = [predictions[predictions.fold != fold.number] for fold in folds.folds]
        without = pd.DataFrame([target.scores(each, True).estimates() for each in others])
        margin = stats.t.ppf(0.975, len(others) - 1) * np.sqrt((len(others) - 1) * without.var(ddof=0))
        table["low"] = np.fmin(table["low"], table["estimate"] - margin).clip(0, 1)
        table["high"] = np.fmax(table["high"], table["estimate"] + margin).clip(0, 1)
    return table


def _over_people(target: Classes, predictions: Predictions, folds: Folds, seed: int) -> pd.DataFrame:
    scores = target.scores(predictions, folds.partitions)
    resampled = scores.resampled(np.random.default_rng(seed))
    # Predictions share their training people, so they vary together more than resampling people shows. Repeats
    # bring some of that in; without them, intervals held the truth of simulated cohorts only 9 times in 10.
    stretch = np.sqrt(
        1 + folds.share_training * _SHARED_VARIANCE / (predictions.repeat.max() + 1 if folds.partitions else 1)
    )
    rows = {}
    for name, estimate in scores.estimates().items():
        known = resampled[name][np.isfinite(resampled[name])]
        ends = np.quantile(known, [0.025, 0.975]) if len(known) else np.full(2, np.nan)
        low, high = np.clip(estimate + stretch * (ends - estimate), 0, 1)
        rows[name] = estimate, min(low, estimate), max(high, estimate)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])


def scores_by_site(
    table: PersonTable, people: People, target: Classes, predictions: Predictions, folds: Folds, seed: int
) -> tuple[pd.DataFrame | None, list[str]]:
    """The table, and notes on it. Somebody who was recorded at several sites counts at each."""
    sites = table.site_names
    if sites is None:
        return None, []
    rows = {}
    for site in in_natural_order(sites):
        own = predictions[np.isin(predictions.person, people.of_row[sites == site])]
        if len(own.person):
            metrics = _over_people(target, own, folds, seed)
            score = metrics.loc[target.headline].rename({"estimate": target.headline})
            rows[site] = {"people": len(np.unique(own.person)), **score, **metrics["estimate"].drop(target.headline)}
    by_site, notes = pd.DataFrame.from_dict(rows, orient="index").rename_axis("site"), []
    if len(partial := by_site.index[by_site.isna().any(axis=1)]):
        notes.append(f"The site {listing(partial)} lacks a class, so some of its scores cannot be had, and are NaN.")
    if folds.by_site:
        notes.append(
            f"The intervals allow for the differences between these {len(by_site)} sites. They are for the mean over "
            "new sites like them; a single new site can lie outside, so read the scores by site."
        )
    return by_site, notes
