"""`fcml compare`: the group statistics that a recipe names."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fcml import stats
from fcml._support import AnyArray, table_text
from fcml.extraction import (
    Extracted,
    OpenedCohort,
    Runner,
    control_of,
    extract,
    labels_of,
    named_columns_of,
    plan_features,
)
from fcml.features import CoherenceFraction, parse_connection
from fcml.recipes import FeaturePlan, Recipe, name_of_correction, name_of_test, without_tangent
from fcml.stats import MOST_PAIRS
from fcml.workflows._check import audit_cohort
from fcml.workflows._evaluate import open_labelled_cohort
from fcml.workflows._outputs import background, write_outputs

if TYPE_CHECKING:
    from fcml.report import Comparison

_AMPLITUDES = ("power:", "evoked:", "spectrogram:", "scalogram:")
_POSTHOC_ALPHA = 0.001


def compare_cohort(
    sources: Sequence[Path], recipe: Recipe, runner: Runner, out: Path
) -> tuple["Comparison", list[str]]:
    """The comparison, and the notes on the cohort."""
    from fcml.report import comparison_report

    notes: list[str] = []
    computed = without_tangent(recipe, notes)
    if recipe.stats.band_power and "power" not in computed.features.kind:
        computed = replace(computed, features=replace(computed.features, kind=(*computed.features.kind, "power")))
    opened = open_labelled_cohort(sources, computed, runner)
    opened.listed.notes += notes
    named_columns_of(opened.listed.table, filter(None, [recipe.stats.score]))
    plan = plan_features(opened)
    extracted = [each for _, each in extract(opened, plan)]
    features = _by_person(opened, plan, extracted)
    if "power" in plan.steps and "power" not in recipe.features.kind:
        is_power = features.columns.str.startswith("power:")
        features = features.loc[:, ~is_power].join(_band_means(features.loc[:, is_power]))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        comparison = _compare(opened, features, audit_cohort(opened, extracted))
    comparison.warnings.extend(dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning))
    about = background(opened, "compare", sources, out)
    tables = {"tests": comparison.tests, "effects": comparison.effects}
    tables |= {stem: table for stem, (_, table) in comparison.further.items()}
    files = {f"{stem}.csv": table_text(table) for stem, table in tables.items()}
    write_outputs(out, files | {"report.html": comparison_report(comparison, about)}, recipe)
    return comparison, about.notes


def _by_person(opened: OpenedCohort, plan: FeaturePlan, extracted: list[Extracted]) -> pd.DataFrame:
    frames = []
    for kind, step in plan.steps.items():
        blocks, names = [each.blocks[kind] for each in extracted], step.get_feature_names_out()
        if kind == "fraction":
            fraction = CoherenceFraction(control_of(opened)).fit(blocks, labels_of(opened))
            blocks, names = list(fraction.transform(blocks)), fraction.get_feature_names_out(names)
        frames.append(pd.DataFrame(np.array(blocks), columns=names))
    return pd.concat(frames, axis=1).groupby(opened.listed.table["subject"].to_numpy(), sort=False).mean()


def _band_means(features: pd.DataFrame) -> pd.DataFrame:
    """For each measure and band, the mean over pairs or channels."""
    views = features.columns.str.split(":").str[:2].str.join(":") + ":mean"
    return features.T.groupby(views, sort=False).mean().T


def _compare(opened: OpenedCohort, raw: pd.DataFrame, findings: list[str]) -> "Comparison":
    from fcml.report import Comparison

    recipe, settings, control = opened.recipe, opened.recipe.stats, control_of(opened)
    people = opened.listed.table.drop_duplicates("subject")
    y, features = people[opened.listed.label].to_numpy(object), raw.copy()
    if settings.fisher_z:
        bounded = ~raw.columns.str.startswith(_AMPLITUDES) & (raw.abs().max() <= 1).to_numpy()
        features = pd.DataFrame(np.where(bounded, stats.fisher_z(raw * bounded), raw), raw.index, raw.columns)

    def test(table: pd.DataFrame) -> pd.DataFrame:
        if settings.test == "anova" or recipe.cohort.covariates:
            covariates = named_columns_of(people, recipe.cohort.covariates)
            options: dict[str, Any] = {"n_permutations": settings.permutations, "random_state": recipe.evaluation.seed}
            return stats.ancova(table, y, covariates, correction=settings.correction, **options)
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
    further = {"means": ("The mean of each measure and band", tested_with_effects(_band_means(features)))}
    further |= dict(_further_tests(recipe, features, tests, y, control))
    if settings.score:
        scores = named_columns_of(people, [settings.score])[settings.score]
        if scores.dtype.kind != "f":
            raise ValueError(f"stats.score must name a column of numbers, and {settings.score} holds text.")
        further["score"] = (
            f"Spearman's rho with {settings.score}, over all groups",
            stats.spearman(_band_means(raw), scores.to_numpy()),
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
