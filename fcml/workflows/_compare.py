"""`fcml compare`: the group statistics that a recipe names."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fcml._support import table_text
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
from fcml.features import CoherenceFraction
from fcml.recipes import FeaturePlan, Recipe, without_tangent
from fcml.workflows._check import audit_cohort
from fcml.workflows._evaluate import open_labelled_cohort
from fcml.workflows._group_tests import Groups, band_means, compare_groups
from fcml.workflows._outputs import background, write_outputs

if TYPE_CHECKING:
    from fcml.report import Comparison

_AMPLITUDES = ("power:", "evoked:", "spectrogram:", "scalogram:")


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
        features = features.loc[:, ~is_power].join(band_means(features.loc[:, is_power]))

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        comparison = compare_groups(opened.recipe, _groups(opened, features), audit_cohort(opened, extracted))
    comparison.warnings.extend(dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning))
    about = background(opened, "compare", sources, out, comparison.methods)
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


def _groups(opened: OpenedCohort, features: pd.DataFrame) -> Groups:
    recipe, people = opened.recipe, opened.listed.table.drop_duplicates("subject")
    score = named_columns_of(people, [name])[name] if (name := recipe.stats.score) else None
    if score is not None and score.dtype.kind != "f":
        raise ValueError(f"stats.score must name a column of numbers, and {name} holds text.")
    return Groups(
        features=features,
        is_amplitude=features.columns.str.startswith(_AMPLITUDES),
        y=people[opened.listed.label].to_numpy(object),
        control=control_of(opened),
        covariates=named_columns_of(people, recipe.cohort.covariates),
        score=score,
        n_recordings=opened.listed.table.groupby("subject", sort=False).size().to_numpy(),
    )
