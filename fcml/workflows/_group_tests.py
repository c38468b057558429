"""The tests that a recipe's `stats` section names, on one row of features for each person."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcml import stats
from fcml._support import AnyArray, BoolArray, IntArray
from fcml.features import parse_connection
from fcml.recipes import Recipe, describe_statistics, name_of_correction, name_of_test
from fcml.stats import MOST_PAIRS

if TYPE_CHECKING:
    from fcml.report import Comparison

_POSTHOC_ALPHA = 0.001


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
    """For each measure and band, the mean over pairs or channels."""
    views = features.columns.str.split(":").str[:2].str.join(":") + ":mean"
    return features.T.groupby(views, sort=False).mean().T


def compare_groups(recipe: Recipe, groups: Groups, findings: list[str]) -> "Comparison":
    from fcml.report import Comparison

    settings, y, control, raw, features = recipe.stats, groups.y, groups.control, groups.features, groups.features
    if settings.fisher_z:
        bounded = ~groups.is_amplitude & (raw.abs().max() <= 1).to_numpy()
        features = pd.DataFrame(np.where(bounded, stats.fisher_z(raw * bounded), raw), raw.index, raw.columns)

    def test(table: pd.DataFrame) -> pd.DataFrame:
        if settings.test == "anova" or recipe.cohort.covariates:
            options: dict[str, Any] = {"n_permutations": settings.permutations, "random_state": recipe.evaluation.seed}
            return stats.ancova(table, y, groups.covariates, correction=settings.correction, **options)
        if len(set(y)) > 2:
            return stats.kruskal(table, y, correction=settings.correction)
        return stats.mann_whitney(table, y, control=control, correction=settings.correction)

    def tested_with_effects(table: pd.DataFrame) -> pd.DataFrame:
        tests = test(table)
        if len(set(y)) > 2:
            return tests
        effects = stats.effect_sizes(table, y, control=control)
        return tests.assign(**{name: effects[name] for name in ("first", "second", "hedges_g")})

    tests = tested_with_effects(features)
    further = {"means": ("The mean of each measure and band", tested_with_effects(band_means(features)))}
    further |= dict(_further_tests(recipe, features, tests, y, control))
    if groups.score is not None:
        further["score"] = (
            f"Spearman's rho with {settings.score}, over all groups",
            stats.spearman(band_means(raw), groups.score.to_numpy()),
        )
    return Comparison(
        features=raw,
        y=y,
        tests=tests,
        test_name=name_of_test(recipe),
        correction=name_of_correction(recipe),
        alpha=settings.alpha,
        effects=stats.effect_sizes(features, y, control=control),
        further=further,
        warnings=findings,
        methods=list(describe_statistics(recipe)),
    )


def _further_tests(
    recipe: Recipe, features: pd.DataFrame, tests: pd.DataFrame, y: AnyArray, control: Any
) -> Iterator[tuple[str, tuple[str, pd.DataFrame]]]:
    settings = recipe.stats
    if settings.test == "mann-whitney" and pd.Series(y).value_counts().min() >= 3:
        yield "normality", ("Shapiro-Wilk tests of normality", stats.shapiro(features, y))
    if settings.posthoc and len(passing := tests["feature"][tests["p_corrected"] < settings.alpha]):
        table = stats.posthoc_t(features[passing], y, control=control)[
            ["feature", "first", "second", "statistic", "p", "hedges_g"]
        ]
        table[f"p < {_POSTHOC_ALPHA}"] = np.where(table["p"] < _POSTHOC_ALPHA, "yes", "no")
        yield "posthoc", ("Post-hoc t-tests of the features that pass", table)
    if settings.mixed:
        views = pd.Series({name: c.view for name in features if (c := parse_connection(name))}, dtype=object)
        groups = [names.index for _, names in views.groupby(views, sort=False) if 2 <= len(names) <= MOST_PAIRS]
        if groups:
            models = [stats.mixed_model(features[names], y, control=control) for names in groups]
            yield ("mixed", ("Mixed models: contrasts within each pair, corrected within each band", pd.concat(models)))
        else:
            warnings.warn(f"No mixed model was fitted: it needs from 2 to {MOST_PAIRS} single pairs.", stacklevel=1)
