"""Intervals that count people and, where whole sites are held out, sites."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import IntArray, listing
from fcml.cohort import PersonTable, in_natural_order
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._splits import Folds
from fcml.evaluation._target import Target

_SHARED_VARIANCE = 0.5
_LEAD = ("difference", "p", "difference_low", "difference_high")


def metrics_table(target: Target, predictions: Predictions, folds: Folds, seed: int) -> pd.DataFrame:
    table = _over_people(target, predictions, folds, seed)
    if folds.by_site:
        # People of one site err together, so the sites' own spread sets the interval where that is wider.
        others = [predictions[predictions.fold != fold.number] for fold in folds.folds]
        without = pd.DataFrame([target.scores(each, True).estimates() for each in others])
        margin = stats.t.ppf(0.975, len(others) - 1) * np.sqrt((len(others) - 1) * without.var(ddof=0))
        least, most = np.transpose([target.limits(name) for name in table.index])
        table["low"] = np.fmin(table["low"], table["estimate"] - margin).clip(least, most)
        table["high"] = np.fmax(table["high"], table["estimate"] + margin).clip(least, most)
    return table


def _over_people(target: Target, predictions: Predictions, folds: Folds, seed: int) -> pd.DataFrame:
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
        low, high = np.clip(estimate + stretch * (ends - estimate), *target.limits(name))
        rows[name] = estimate, min(low, estimate), max(high, estimate)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])


def baseline_table(target: Target, observed: pd.Series, rows: dict[str, list[float]]) -> pd.DataFrame:
    """Chance, whose p only permutations give, and then `rows`. `observed` is the model's own row of the metrics."""
    (_, chance), (second, its_chance) = target.chance.items()
    lead = [observed["estimate"] - chance, np.nan, observed["low"] - chance, observed["high"] - chance]
    rows = {"chance": [chance, chance, chance, its_chance, *lead]} | rows
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high", second, *_LEAD])


def lead_of(test: pd.Series, target: Target) -> list[float]:
    """The `_LEAD` columns of a paired test. With few folds its interval can pass what any lead could be."""
    least, most = target.limits(target.headline)
    return [test["difference"], test["p"], *test[["low", "high"]].clip(least - most, most - least)]


def scores_by_site(
    table: PersonTable, people: People, target: Target, predictions: Predictions, folds: Folds, seed: int
) -> tuple[pd.DataFrame | None, list[str]]:
    """The table, and notes on it. Somebody who was recorded at several sites counts at each."""
    sites = table.site_names
    if sites is None:
        return None, []
    members = {site: people.of_row[sites == site] for site in in_natural_order(sites)}
    by_site, notes = scores_within(members, target, predictions, folds, seed).rename_axis("site"), []
    if len(partial := by_site.index[by_site.isna().any(axis=1)]):
        which = f"The site {partial[0]}" if len(partial) == 1 else f"Each of the sites {listing(partial)}"
        notes.append(f"{which} {target.undefined_at_site}, so some of its scores cannot be had.")
    if folds.by_site:
        notes.append(
            f"The intervals allow for the differences between these {len(by_site)} sites. They are for the mean over "
            "new sites like them; a single new site can lie outside, so read the scores by site."
        )
    return by_site, notes


def scores_by_class(
    target: Target, predictions: Predictions, folds: Folds, seed: int
) -> tuple[pd.DataFrame | None, list[str]]:
    """The fit of a score within each diagnosis, and notes on it."""
    if not (members := target.subgroups()):
        return None, []
    by_class = scores_within(members, target, predictions, folds, seed).rename_axis("class")
    if len(level := by_class.index[by_class[target.headline].isna()]):
        return by_class, [f"Within the class {listing(level)} the score does not vary, so it has no R² or Spearman."]
    return by_class, []


def scores_within(
    members: dict[Any, IntArray], target: Target, predictions: Predictions, folds: Folds, seed: int
) -> pd.DataFrame:
    rows = {}
    for name, persons in members.items():
        own = predictions[np.isin(predictions.person, persons)]
        if len(own.person):
            metrics = _over_people(target, own, folds, seed)
            score = metrics.loc[target.headline].rename({"estimate": target.headline})
            rows[name] = {"people": len(np.unique(own.person)), **score, **metrics["estimate"].drop(target.headline)}
    return pd.DataFrame.from_dict(rows, orient="index")
