"""`fcml compare`: the group statistics that a recipe names."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fcml._support import documented
from fcml.cleaning import Layout
from fcml.cohort import CohortLike, ListedCohort, PersonTable, read_feature_table, score_column, table_from_columns
from fcml.evaluation._audit import audit_cohort, label_leaks, name_doubtful_columns
from fcml.evaluation._design import check_target
from fcml.extraction import Extracted, extract, plan_features
from fcml.features._column_names import measure_of, parse_connection
from fcml.recipes._estimator import labelled_block
from fcml.recipes._feature_kinds import FEATURE_KINDS
from fcml.recipes._methods import comparison_methods
from fcml.recipes._plan import FeaturePlan, check_table_conditions, for_tables
from fcml.recipes._recipe import Recipe, as_toml
from fcml.workflows._cohort_features import open_labelled_cohort, require_controls, require_label
from fcml.workflows._description import describe_run, recipe_command
from fcml.workflows._group_tests import Groups, band_means, compare_groups
from fcml.workflows._outputs import write_outputs
from fcml.workflows._request import Request, requested

if TYPE_CHECKING:
    from fcml.report import Comparison


@documented
def compare(
    cohort: CohortLike, *, recipe: str | Path | None = None, out: str | Path | None = None, **options: object
) -> "Comparison":
    """Test where the groups differ, as ``fcml compare`` does.

    Parameters
    ----------
    {cohort}
        A table with no column of files is a table of features, and only the recipe's statistics are used.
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
        return _compare(request, request.recipes[0])


@dataclass(frozen=True, kw_only=True)
class _Measured:
    """A cohort's features, with a row for each recording. One that came as a table has no `layout`."""

    recipe: Recipe
    listed: ListedCohort
    people: PersonTable
    features: pd.DataFrame
    is_amplitude: list[bool]
    score: pd.Series | None
    extracted: Sequence[Extracted] = ()
    layout: Layout | None = None


def _compare(request: Request, recipe: Recipe) -> "Comparison":
    from fcml.report import comparison_files

    if recipe.cohort.target is not None:
        raise ValueError("compare tests groups, and takes no cohort.target. Give --label, and a score as --score.")
    require_label(recipe)
    cohort = _from_table(request, recipe) or _from_recordings(request, recipe)
    listed, people, extracted = cohort.listed, cohort.people, cohort.extracted
    groups = _groups(recipe, cohort)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        findings = audit_cohort(people, [each.facts for each in extracted])
        comparison = compare_groups(cohort.recipe, groups, findings)
    comparison.warnings.extend(dict.fromkeys(str(w.message) for w in caught if w.category is UserWarning))
    comparison.class_names.update(listed.class_names)
    comparison.notes.extend(listed.notes)
    if request.out is not None:
        # The report describes the people who were tested, which leaves out anyone with a missing covariate.
        rows = people.persons.index
        is_tested = people.persons.isin(comparison.features.index)
        about = describe_run(
            request.sources,
            cohort.recipe,
            listed,
            people.without(rows[~is_tested]),
            methods=comparison_methods(cohort.recipe, cohort.layout, comparison.methods),
            command=recipe_command("compare", request.sources, listed, request.folder),
            extracted=list(compress(extracted, is_tested)),
            incomplete=people.without(rows[is_tested]),
        )
        files = comparison_files(comparison, replace(about, recipe_toml=as_toml(recipe)))
        comparison.notes.extend(write_outputs(request.out, files))
    return comparison


def _from_table(request: Request, recipe: Recipe) -> _Measured | None:
    scores = [recipe.stats.score] if recipe.stats.score else []
    if (table := read_feature_table(request.sources, recipe.cohort, recipe.read, scores)) is None:
        return None
    check_table_conditions(recipe.features, table.values.columns)
    table.listed.notes.append(
        "Only the recipe's statistics are used. If the table's columns were chosen with the labels in view, "
        "the p-values are too small."
    )
    people = table_from_columns(table.listed, recipe.cohort, ())
    check_target(people)
    people.warnings.extend(label_leaks(table.values, people))
    name_doubtful_columns(table.listed.notes, table.values, people)
    return _Measured(
        recipe=recipe,
        listed=table.listed,
        people=people,
        features=table.values,
        is_amplitude=[_is_amplitude(name) for name in table.values],
        score=score_column(table.listed, scores[0]) if scores else None,
    )


def _is_amplitude(name: str) -> bool:
    """Tell from a column's name whether it is exempt from Fisher's z, as is any that fcml did not name."""
    prefixes = [prefix for kind in FEATURE_KINDS.values() if kind.is_amplitude for prefix in kind.prefixes]
    measure, is_named, _ = name.partition(":")
    is_coupling = measure_of(name) or parse_connection(name) or measure == "tvpac"
    return measure in prefixes or not (is_named and is_coupling)


def _from_recordings(request: Request, recipe: Recipe) -> _Measured:
    notes: list[str] = []
    computed = for_tables(recipe, notes)
    if recipe.stats.band_power and "power" not in computed.features.kind:
        computed = replace(computed, features=replace(computed.features, kind=(*computed.features.kind, "power")))
    opened = open_labelled_cohort(request, computed)
    check_target(opened.people)
    require_controls(opened)
    opened.notes.extend(notes)
    score = score_column(opened.listed, recipe.stats.score) if recipe.stats.score else None
    plan = plan_features(opened)
    extracted = [each for _, each in extract(opened, plan)]
    tables = _tables(opened.people, plan, extracted)
    tables = {kind: t if kind in recipe.features.kind else band_means(t) for kind, t in tables.items()}
    return _Measured(
        recipe=opened.settled_recipe(),
        listed=opened.listed,
        people=opened.people,
        features=pd.concat(tables.values(), axis=1),
        is_amplitude=[FEATURE_KINDS[kind].is_amplitude for kind, table in tables.items() for _ in table],
        score=score,
        extracted=extracted,
        layout=opened.layout,
    )


def _tables(people: PersonTable, plan: FeaturePlan, extracted: list[Extracted]) -> dict[str, pd.DataFrame]:
    """Make a table of each kind of feature, with a row for each recording. A learnt step is fitted to everyone."""
    tables = {}
    for kind, step in plan.steps.items():
        blocks, names = [each.blocks[kind] for each in extracted], plan.names_of(kind)
        if (learnt := FEATURE_KINDS[kind].learnt) is not None:
            handed = [labelled_block(block, learnt.labels(step)) for block in blocks]
            fitted = learnt.with_control(people.control).fit(handed, people.y)
            blocks, names = list(fitted.transform(handed)), fitted.get_feature_names_out()
        tables[kind] = pd.DataFrame(np.array(blocks), people.persons.index, names)
    return tables


def _groups(recipe: Recipe, cohort: _Measured) -> Groups:
    """Average each person's recordings, and the numbers that are given with them."""
    people, score = cohort.people, cohort.score
    persons = people.persons.to_numpy()
    return Groups(
        features=cohort.features.groupby(persons, sort=False).mean(),
        is_amplitude=np.array(cohort.is_amplitude),
        y=people.y[~people.persons.duplicated()],
        control=people.control,
        covariates=people.per_person(people.covariates[list(recipe.cohort.covariates)]),
        score=None if score is None else people.per_person(score[people.persons.index].to_frame()).iloc[:, 0],
        n_recordings=people.persons.groupby(persons, sort=False).size().to_numpy(),
        row_noun=people.row_noun,
    )
