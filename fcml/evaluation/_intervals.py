"""Intervals: metrics overall and within groups of people, and the paired test of two sets of predictions.

Every interval counts people and, where whole sites are held out, sites.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import FloatArray, IntArray, Label, column_key, is_number, listing
from fcml.cohort import AGE, SEX, in_natural_order
from fcml.evaluation._design import Design
from fcml.evaluation._target import Predictions, Training

# The variance that predictions gain from sharing their training people, as a share of that between people.
_SHARED_VARIANCE = 0.5
# A column of sex or age with more categories than this makes no subgroups.
_MOST_LEVELS = 6


def metrics_table(design: Design, predictions: Predictions) -> pd.DataFrame:
    """Give each metric's `estimate`, with `low` and `high` of its 95% interval."""
    target, folds, table = design.target, design.folds, _over_people(design, predictions)
    if design.scheme.by_site:
        # People of one site err together, so the sites' own spread sets the interval where that is wider.
        others = [predictions[predictions.fold != fold.number] for fold in folds.folds]
        without = pd.DataFrame([target.metrics(each, True).estimates() for each in others])
        margin = stats.t.ppf(0.975, len(others) - 1) * np.sqrt((len(others) - 1) * without.var(ddof=0))
        least, most = np.transpose([target.limits(name) for name in table.index])
        table["low"] = np.fmin(table["low"], table["estimate"] - margin).clip(least, most)
        table["high"] = np.fmax(table["high"], table["estimate"] + margin).clip(least, most)
    return table


def _over_people(design: Design, predictions: Predictions) -> pd.DataFrame:
    """Make the table of metrics, with intervals from a bootstrap of the people where a metric has none of its own."""
    target, folds = design.target, design.folds
    scores = target.metrics(predictions, folds.partitions)
    resampled = scores.resampled(np.random.default_rng(design.scheme.seed))
    # Predictions share their training people, so they vary together more than resampling people shows. Repeats
    # bring some of that in; without them, intervals held the truth of simulated cohorts only 9 times in 10.
    n_repeats = predictions.repeat.max() + 1 if folds.partitions else 1
    stretch = 1.0 if folds.is_external else np.sqrt(1 + _SHARED_VARIANCE / n_repeats)
    own, rows = scores.own_intervals(training_of(design)), {}
    for name, estimate in scores.estimates().items():
        if name in own:
            rows[name] = estimate, *own[name]
            continue
        known = resampled[name][np.isfinite(resampled[name])]
        ends = np.quantile(known, [0.025, 0.975]) if len(known) else np.full(2, np.nan)
        low, high = np.clip(estimate + stretch * (ends - estimate), *target.limits(name))
        rows[name] = estimate, min(low, estimate), max(high, estimate)
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high"])


def training_of(design: Design) -> Training | None:
    if design.folds.is_external:
        return None
    sizes = [np.count_nonzero(np.bincount(design.people.of_row[fold.train])) for fold in design.folds.folds]
    return Training(len(design.people.ids), float(np.mean(sizes)))


def scores_by_site(design: Design, predictions: Predictions) -> tuple[pd.DataFrame | None, list[str]]:
    """Make the table `Result.by_site`, and notes on it. Somebody who was recorded at several sites counts at each."""
    sites = design.table.site_names
    if sites is None:
        return None, []
    members: dict[Label, IntArray] = {site: design.people.of_row[sites == site] for site in in_natural_order(sites)}
    by_site, notes = _scores_within(members, design, predictions).rename_axis("site"), []
    if len(partial := by_site.index[by_site.isna().any(axis=1)]):
        which = f"The site {partial[0]}" if len(partial) == 1 else f"Each of the sites {listing(partial)}"
        notes.append(f"{which} {design.target.wording.undefined_at_site}, so some of its scores cannot be had.")
    if design.scheme.by_site:
        notes.append(
            f"The intervals allow for the differences between these {len(by_site)} sites. They are for the mean over "
            "new sites like them; a single new site can lie outside, so read the scores by site."
        )
    return by_site, notes


def scores_by_class(design: Design, predictions: Predictions) -> tuple[pd.DataFrame | None, list[str]]:
    """Make the table `Result.by_class`, which has the fit of a score within each diagnosis, and notes on it."""
    if not (members := design.target.subgroups()):
        return None, []
    by_class = _scores_within(members, design, predictions).rename_axis("class")
    if len(level := by_class.index[by_class[design.target.headline].isna()]):
        return by_class, [f"Within the class {listing(level)} the score does not vary, so it has no R² or Spearman."]
    return by_class, []


def _scores_within(members: Mapping[Label, IntArray], design: Design, predictions: Predictions) -> pd.DataFrame:
    """Score the people of each group by themselves."""
    headline, rows = design.target.headline, {}
    for name, persons in members.items():
        own = predictions[np.isin(predictions.person, persons)]
        if len(own.person):
            metrics = _over_people(design, own)
            score = metrics.loc[headline].rename({"estimate": headline})
            rows[name] = {"people": len(np.unique(own.person)), **score, **metrics["estimate"].drop(headline)}
    return pd.DataFrame.from_dict(rows, orient="index")


@dataclass(frozen=True)
class Breakdown:
    """The scores by sex and by age, and those of an ensemble's members. Each is computed when it is first read.

    `members` has the predictions of each member, under the names of its columns.
    """

    design: Design
    predictions: Predictions
    members: Mapping[tuple[str, ...], Predictions]

    @cached_property
    def subgroups(self) -> pd.DataFrame:
        """A table with the columns of `Result.by_site`. It is empty where neither sex nor age is known."""
        return _scores_within(dict(self._groups()), self.design, self.predictions)

    @cached_property
    def member_scores(self) -> dict[tuple[str, ...], pd.Series]:
        headline = self.design.target.headline
        return {names: metrics_table(self.design, own).loc[headline] for names, own in self.members.items()}

    def _groups(self) -> Iterator[tuple[str, IntArray]]:
        table = self.design.table
        columns = table.covariates
        if table.ages is not None and table.ages.name not in columns and not table.ages.equals(table.scores):
            columns = columns.join(table.ages)
        for name, column in table.per_person(columns).items():
            key = column_key(str(name))
            if AGE.fullmatch(key) and is_number(column) and column.nunique() > 1:
                # Where most people share the highest age, the median would leave the older half empty.
                cut = min(column.median(), column[column < column.max()].max())
                levels = {f"up to {cut:g}": column <= cut, f"over {cut:g}": column > cut}
            elif (SEX.fullmatch(key) or AGE.fullmatch(key)) and 1 < column.nunique() <= _MOST_LEVELS:
                known = sorted(column.dropna().unique(), key=str)
                levels = {f"{level:g}" if is_number(column) else str(level): column == level for level in known}
            else:
                continue
            for level, inside in (levels | {"not given": column.isna()}).items():
                yield f"{name} {level}", np.flatnonzero(inside.fillna(False))


def paired_test(
    predictions: pd.DataFrame, terms: tuple[FloatArray, FloatArray], other: FloatArray, is_external: bool = False
) -> pd.Series:
    """Test one model's lead over another in the headline metric, as `compare_models` describes.

    `terms` are the first model's `Target.headline_terms`, and `other` has the second's values, for each row of
    `predictions`. In an external test nothing is trained, so only the people vary.
    """
    split = predictions.groupby(["repeat", "fold"]).ngroup().to_numpy()
    n_splits = split.max() + 1
    if n_splits < 2 and not is_external:
        raise ValueError("A comparison needs at least 2 folds or splits.")
    person = pd.factorize(predictions["subject"])[0]
    gain, weights = terms[0] - other, terms[1]
    difference = float(weights @ gain)
    departures = weights * (gain - difference)
    # One made-up person on whom the models disagree keeps this above 0.
    variance = np.sum(np.bincount(person, departures) ** 2) + np.bincount(person, weights).mean() ** 2
    if not is_external:
        # Taking each split's share of the departure from the mean also suits splits that lack a class.
        by_split, n_test = n_splits * np.bincount(split, departures), len(predictions) / n_splits
        over_folds = np.var(by_split, ddof=1) * (1 / n_splits + n_test / max(1, person.max() + 1 - n_test))
        variance = max(over_folds, variance)
    df = max(1, person.max()) if is_external else n_splits - 1
    statistic, margin = difference / np.sqrt(variance), stats.t.ppf(0.975, df) * np.sqrt(variance)
    low, high, p = difference - margin, difference + margin, 2 * stats.t.sf(abs(statistic), df)
    return pd.Series({"difference": difference, "low": low, "high": high, "statistic": statistic, "p": p})
