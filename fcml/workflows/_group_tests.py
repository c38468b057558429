"""The tests that a recipe's `stats` section names, on one row of features for each person."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcml import stats
from fcml._support import AnyArray, BoolArray, IntArray, as_covariates, find_control, listing
from fcml.features import measure_of, neutral_values, parse_connection, pointing_backwards, view_of
from fcml.recipes import (
    Recipe,
    describe_statistics,
    name_of_contrast_correction,
    name_of_correction,
    name_of_test,
    uses_ranks,
)
from fcml.stats import MOST_PAIRS, component_table, group_means, leave_out, spreads_differ
from fcml.workflows._contrasts import contrast_table
from fcml.workflows._score_within import score_within_groups

if TYPE_CHECKING:
    from fcml.report import Comparison

_POSTHOC_ALPHA = 0.001
# The largest group over the smallest, up to which the classical tests bear a slight difference in spread.
_NEARLY_EQUAL = 1.25


@dataclass(frozen=True, kw_only=True)
class Groups:
    """A row for each person. `covariates` are those to adjust for, and `is_amplitude` has an entry for each feature."""

    features: pd.DataFrame
    is_amplitude: BoolArray
    y: AnyArray
    control: Any
    covariates: pd.DataFrame
    score: pd.Series | None
    n_recordings: IntArray


def band_means(features: pd.DataFrame) -> pd.DataFrame:
    """For each measure and band, the mean over pairs or channels. Directed pairs count from front to back."""
    views = features.columns.map(view_of) + ":mean"
    return pointing_backwards(features).T.groupby(views, sort=False).mean().T


def compare_groups(recipe: Recipe, groups: Groups, findings: list[str]) -> "Comparison":
    from fcml.report import Comparison

    groups = _with_every_covariate(groups)
    settings, y, control, raw, features = recipe.stats, groups.y, groups.control, groups.features, groups.features
    if settings.fisher_z:
        features = _fisher_z(raw, groups.is_amplitude)
    asked = {True: None, False: "the recipe asked for it"}
    unequal = _why_unequal(features, groups) if settings.equal_var is None else asked[settings.equal_var]
    equal_var, n_groups = unequal is None, len(set(y))

    def test(table: pd.DataFrame, correction: str | None) -> pd.DataFrame:
        shared: dict[str, Any] = {"equal_var": equal_var, "correction": correction}
        if not uses_ranks(recipe):
            options: dict[str, Any] = {"n_permutations": settings.permutations, "random_state": recipe.evaluation.seed}
            return stats.ancova(table, y, groups.covariates, threshold=settings.threshold, **shared, **options)
        if n_groups > 2:
            return stats.kruskal(table, y, **shared)
        return stats.mann_whitney(table, y, control=control, **shared)

    def tested_with_effects(table: pd.DataFrame, correction: str | None) -> pd.DataFrame:
        tests = test(table, correction)
        if n_groups > 2:
            return tests
        effects = stats.effect_sizes(table, y, control=control)
        return tests.assign(**{name: effects[name] for name in ("first", "second", "hedges_g")})

    tests = tested_with_effects(features, settings.correction)
    by_components = settings.correction == "nbs"
    averaged = band_means(features)
    # A mean is no connection.
    means = tested_with_effects(averaged, "permutation" if by_components else settings.correction)
    further = {"means": ("The mean of each measure and band", means)}
    further |= dict(_further_tests(recipe, features, tests, groups, equal_var))
    raw_means, notes = band_means(raw), list[str]()
    if groups.score is not None:
        further |= _score_tests(recipe, raw_means, groups.score, groups, equal_var, notes)
    contrast = partial(contrast_table, recipe, y=y, covariates=groups.covariates, control=control, equal_var=equal_var)
    contrasts = contrast(features, tests=tests)
    signs = contrasts.set_index("feature")["sign"] if n_groups == 2 else None
    transformed = not features.equals(raw)
    done = {"averaged": groups.n_recordings.max() > 1, "fisher_z": transformed, "controls": _has_controls(groups)}
    steps = {*further, *(step for step, happened in done.items() if happened)}
    return Comparison(
        features=raw,
        y=y,
        tests=tests,
        test_name=name_of_test(recipe, n_groups, equal_var),
        correction=name_of_correction(recipe, equal_var),
        alpha=settings.alpha,
        effects=stats.effect_sizes(features, y, control=control),
        further=further,
        components=component_table(tests, signs) if by_components else None,
        warnings=findings,
        notes=notes,
        methods=[*describe_statistics(recipe, n_groups, unequal, steps), *notes],
        contrasts=contrasts,
        mean_contrasts=contrast(averaged, tests=means),
        contrast_correction=name_of_contrast_correction(recipe, n_groups, equal_var),
        band_means=raw_means,
        group_means=group_means(
            raw_means.join(raw.drop(columns=raw_means.columns, errors="ignore")), y, control=control
        ),
        adjusted_for=listing(recipe.cohort.covariates),
        fisher_z=transformed,
        score=None if groups.score is None else groups.score.rename(settings.score),
    )


def _has_controls(groups: Groups) -> bool:
    return find_control(np.unique(groups.y).tolist(), groups.control) is not None


def _score_tests(
    recipe: Recipe, means: pd.DataFrame, score: pd.Series, groups: Groups, equal_var: bool, notes: list[str]
) -> dict[str, tuple[str, pd.DataFrame]]:
    rho = f"Spearman's {'partial ' if recipe.cohort.covariates else ''}rho with {recipe.stats.score}"
    # Ranks are not additive in the covariates, which leaves residuals of unequal spread.
    pooled = equal_var and not recipe.cohort.covariates
    overall = stats.spearman(means, score.to_numpy(), covariates=groups.covariates, equal_var=pooled)
    tables = {"score": (f"{rho}, over all groups", overall)}
    within, skipped = score_within_groups(means, score, groups.y, groups.covariates, groups.control, equal_var)
    notes.extend(skipped)
    if within is not None:
        tables["score_within"] = (f"{rho}, within {'patients' if _has_controls(groups) else 'each group'}", within)
    return tables


def _fisher_z(raw: pd.DataFrame, is_amplitude: BoolArray) -> pd.DataFrame:
    """About each measure's neutral value, so that a swapped pair gives the mirrored result. Sums are left alone."""
    neutral = neutral_values(raw.columns)
    scaled = (raw - neutral) / (1 - neutral)
    is_sum = np.array([bool((measure := measure_of(name)) and measure.of_neighbours) for name in raw.columns])
    bounded = ~is_amplitude & ~is_sum & (scaled.abs().max() <= 1).to_numpy()
    z = neutral + (1 - neutral) * stats.fisher_z(scaled * bounded)
    return pd.DataFrame(np.where(bounded, z, raw), raw.index, raw.columns)


def _with_every_covariate(groups: Groups) -> Groups:
    kept = as_covariates(groups.covariates, len(groups.y)).notna().all(axis=1).to_numpy()
    leave_out(groups.features.index, ~kept, "covariate")
    if lost := sorted(set(groups.y) - set(groups.y[kept])):
        raise ValueError(f"No one in {listing(lost)} has every covariate. Fill them in, or adjust for fewer.")
    return replace(
        groups,
        features=groups.features[kept],
        y=groups.y[kept],
        covariates=groups.covariates[kept],
        score=None if groups.score is None else groups.score[kept],
        n_recordings=groups.n_recordings[kept],
    )


def _why_unequal(features: pd.DataFrame, groups: Groups) -> str | None:
    """What speaks against the classical tests, if anything does."""
    sizes = pd.Series(groups.y).value_counts()
    if sizes.max() > _NEARLY_EQUAL * sizes.min():
        return "the groups differ in size"
    if np.ptp(groups.n_recordings):
        return "people differ in their number of recordings"
    return "the features' spreads differ" if spreads_differ(features, groups.y, groups.covariates) else None


def _further_tests(
    recipe: Recipe, features: pd.DataFrame, tests: pd.DataFrame, groups: Groups, equal_var: bool
) -> Iterator[tuple[str, tuple[str, pd.DataFrame]]]:
    settings, y = recipe.stats, groups.y
    shared = {"covariates": groups.covariates, "control": groups.control}
    if settings.test == "mann-whitney" and pd.Series(y).value_counts().min() >= 3:
        yield "normality", ("Shapiro-Wilk tests of normality", stats.shapiro(features, y))
    if settings.posthoc and len(passing := tests["feature"][tests["p_corrected"] < settings.alpha]):
        table = stats.posthoc_t(features[passing], y, equal_var=equal_var, **shared)[
            ["feature", "first", "second", "statistic", "p", "hedges_g"]
        ]
        table[f"p < {_POSTHOC_ALPHA}"] = np.where(table["p"] < _POSTHOC_ALPHA, "yes", "no")
        tested_by = "t-tests" if equal_var else "Welch's t-tests"
        yield "posthoc", (f"Post-hoc {tested_by} of the features that pass", table)
    if settings.mixed:
        views = pd.Series({name: c.view for name in features if (c := parse_connection(name))}, dtype=object)
        bands = [names.index for _, names in views.groupby(views, sort=False) if 2 <= len(names) <= MOST_PAIRS]
        if bands:
            models = [stats.mixed_model(features[names], y, **shared) for names in bands]
            yield ("mixed", ("Mixed models: contrasts within each pair, corrected within each band", pd.concat(models)))
        else:
            warnings.warn(f"No mixed model was fitted: it needs from 2 to {MOST_PAIRS} single pairs.", stacklevel=1)
