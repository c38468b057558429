"""`fcml compare`: the group statistics that a recipe names."""

import warnings
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from fcml._support import documented, table_text
from fcml.cohort import ListedCohort, PersonTable, score_column
from fcml.evaluation import audit_cohort
from fcml.extraction import Extracted, OpenedCohort, extract, plan_features
from fcml.features import labelled
from fcml.recipes import FEATURE_KINDS, FeaturePlan, Recipe, as_toml, for_tables, methods_paragraph
from fcml.workflows._cohort_features import open_labelled_cohort
from fcml.workflows._description import background, with_details
from fcml.workflows._group_tests import Groups, band_means, compare_groups
from fcml.workflows._outputs import write_outputs
from fcml.workflows._request import Request, requested

if TYPE_CHECKING:
    from fcml.report import Background, Comparison


@documented
def compare(
    cohort: Any, *, recipe: str | Path | None = None, out: str | Path | None = None, **options: Any
) -> "Comparison":
    """Test where the groups differ, as ``fcml compare`` does.

    Parameters
    ----------
    {cohort}
    {recipe}
    out : path, optional
        Write the report and the tables to this folder.
    {options}

    Returns
    -------
    Comparison
        It has the tables ``tests`` and ``effects``, each person's ``features`` and label ``y``, a ``summary`` in one
        sentence, and the lists ``notes`` and ``warnings``.

    {compare_options}

    See Also
    --------
    evaluate : Cross-validate a recipe on a cohort.
    fcml.stats.ancova : The F-test with covariates.

    Examples
    --------
    {example_cohort}
    >>> from fcml.workflows import compare
    >>> len(compare(table, label="group").features)
    12
    """
    with requested("compare", cohort, out, options, [recipe]) as request:
        return _compare(request, request.recipe(recipe))


def _compare(request: Request, recipe: Recipe) -> "Comparison":
    from fcml.report import comparison_report

    notes: list[str] = []
    computed = for_tables(recipe, notes)
    if recipe.stats.band_power and "power" not in computed.features.kind:
        computed = replace(computed, features=replace(computed.features, kind=(*computed.features.kind, "power")))
    if recipe.cohort.target is not None:
        raise ValueError("compare tests groups, and takes no cohort.target. Give --label, and a score as --score.")
    opened = open_labelled_cohort(request.sources, computed, request.runner)
    opened.notes.extend(notes)
    score = score_column(opened.listed, recipe.stats.score) if recipe.stats.score else None
    plan = plan_features(opened)
    extracted = [each for _, each in extract(opened, plan)]
    groups = _groups(recipe, opened.people, _tables(opened.people, plan, extracted), score)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        comparison = compare_groups(
            opened.recipe, groups, audit_cohort(opened.people, [each.facts for each in extracted])
        )
    comparison.warnings.extend(dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning))
    comparison.class_names.update(opened.listed.class_names)
    comparison.notes.extend(opened.notes)
    if request.out is not None:
        about = _background(request, opened, extracted, comparison)
        tables = {"tests": comparison.tests, "effects": comparison.effects}
        tables |= {name: getattr(comparison, name) for name in ("contrasts", "mean_contrasts", "group_means")}
        tables |= {stem: table for stem, (_, table) in comparison.further.items()}
        if comparison.components is not None:
            tables["components"] = comparison.components
        files = {f"{stem}.csv": table_text(table) for stem, table in tables.items()}
        files |= {"report.html": comparison_report(comparison, about), "recipe.toml": as_toml(recipe)}
        comparison.notes.extend(write_outputs(request.out, files | about.key_file()))
    return comparison


class _Tested(NamedTuple):
    recipe: Recipe
    listed: ListedCohort
    people: PersonTable


def _background(
    request: Request, opened: OpenedCohort, extracted: list[Extracted], comparison: "Comparison"
) -> "Background":
    """Of the people who were tested, which leaves out anyone with a missing covariate."""
    people = opened.people
    is_tested, rows = people.persons.isin(comparison.features.index), people.persons.index
    tested = _Tested(opened.recipe, opened.listed, people.without(rows[~is_tested]))
    methods = methods_paragraph(opened.recipe, opened.layout, comparison.methods)
    about = background(request, tested, methods, people.without(rows[is_tested]))
    return with_details(about, tested, list(compress(extracted, is_tested)))


def _tables(people: PersonTable, plan: FeaturePlan, extracted: list[Extracted]) -> dict[str, pd.DataFrame]:
    """For each kind of feature, a row for each recording. A learnt step is fitted to everyone."""
    tables = {}
    for kind, step in plan.steps.items():
        blocks, names = [each.blocks[kind] for each in extracted], step.get_feature_names_out()
        if (learnt := FEATURE_KINDS[kind].learnt) is not None:
            handed = [labelled(block, learnt.labels(step)) for block in blocks]
            fitted = learnt.estimator(**({"control": people.control} if learnt.needs_control else {})).fit(
                handed, people.y
            )
            blocks, names = list(fitted.transform(handed)), fitted.get_feature_names_out()
        tables[kind] = pd.DataFrame(np.array(blocks), people.persons.index, names)
    return tables


def _groups(recipe: Recipe, people: PersonTable, tables: dict[str, pd.DataFrame], score: pd.Series | None) -> Groups:
    """A person's recordings are averaged, and so are the numbers that are given with them."""

    def by_person(table: pd.DataFrame) -> pd.DataFrame:
        return table.groupby(people.persons.to_numpy(), sort=False).mean()

    tables = {kind: by_person(t if kind in recipe.features.kind else band_means(t)) for kind, t in tables.items()}
    described = people.per_person(people.covariates[list(recipe.cohort.covariates)])
    return Groups(
        features=pd.concat(tables.values(), axis=1),
        is_amplitude=np.concatenate(
            [np.full(t.shape[1], FEATURE_KINDS[kind].is_amplitude) for kind, t in tables.items()]
        ),
        y=people.y[~people.persons.duplicated()],
        control=people.control,
        covariates=described,
        score=None if score is None else people.per_person(score[people.persons.index].to_frame()).iloc[:, 0],
        n_recordings=people.persons.groupby(people.persons.to_numpy(), sort=False).size().to_numpy(),
    )
