"""A cohort whose features are at hand, from its recordings or from a table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from fcml._support import counted
from fcml.cohort import CohortSource, FeatureTable, ListedCohort, PersonTable, read_feature_table, table_from_columns
from fcml.evaluation import Experiment, Scheme, check_design, check_prevalence, set_up_experiment
from fcml.extraction import Extracted, OpenedCohort, Runner, extract_together, open_cohort, plan_features
from fcml.recipes import (
    CLASSIFIER_KINDS,
    CachedInputs,
    FeaturePlan,
    Recipe,
    TableInputs,
    build_estimator,
    describe_regression,
    learnt_steps,
    methods_paragraph,
)
from fcml.workflows._giveaways import giveaways
from fcml.workflows._request import Request


@dataclass(frozen=True)
class ExtractedCohort:
    opened: OpenedCohort
    plan: FeaturePlan
    extracted: list[Extracted]

    @property
    def recipe(self) -> Recipe:
        return self.opened.recipe

    @property
    def listed(self) -> ListedCohort:
        return self.opened.listed

    @property
    def people(self) -> PersonTable:
        return self.opened.people

    @property
    def inputs(self) -> CachedInputs:
        return CachedInputs(self.plan)

    def experiment(self, recipe: Recipe | None = None) -> Experiment:
        """Another `recipe` can change the classifier, but not the features."""
        recipe = recipe or self.recipe
        return set_up_experiment(
            build_estimator(recipe, self.inputs),
            [each.blocks for each in self.extracted],
            self.people,
            _scheme(recipe),
            self.opened.runner.n_jobs,
            [each.facts for each in self.extracted],
        )

    def methods(self, analysis: Iterable[str]) -> str:
        return methods_paragraph(self.recipe, self.opened.layout, analysis)


@dataclass(frozen=True)
class TabledCohort:
    recipe: Recipe
    table: FeatureTable
    people: PersonTable
    n_jobs: int | None

    @property
    def listed(self) -> ListedCohort:
        return self.table.listed

    @property
    def inputs(self) -> TableInputs:
        return TableInputs(self.table.values.columns.tolist())

    def experiment(self, recipe: Recipe | None = None) -> Experiment:
        recipe, values = recipe or self.recipe, self.table.values
        estimator = build_estimator(recipe, self.inputs)
        return set_up_experiment(estimator, values.to_numpy(), self.people, _scheme(recipe), self.n_jobs)

    def methods(self, analysis: Iterable[str]) -> str:
        given = (
            f"The features were {counted(self.table.values.shape[1], 'column')} of a table. "
            "Whatever was done to make them lay outside the folds."
        )
        return methods_paragraph(self.recipe, None, [given, *analysis])


ReadyCohort: TypeAlias = ExtractedCohort | TabledCohort


def _scheme(recipe: Recipe) -> Scheme:
    return Scheme(recipe.evaluation.cv, recipe.evaluation.seed)


def _require_label(recipe: Recipe) -> None:
    if not recipe.cohort.is_labelled:
        raise ValueError("Name the column of diagnoses with --label COLUMN, or that of a score with --target COLUMN.")


def open_labelled_cohort(sources: Sequence[CohortSource], recipe: Recipe, runner: Runner) -> OpenedCohort:
    """With every column checked that the recipe names, before the long work."""
    _require_label(recipe)
    regression = [] if recipe.cohort.target is None else [" ".join(describe_regression(recipe))]
    opened = open_cohort(sources, recipe, runner)
    opened.notes.extend(regression)
    check_design(opened.people, None)
    for kind, step in learnt_steps(recipe).items():
        if step.needs_control and opened.people.labels is not None and opened.people.control is None:
            raise ValueError(f"The {kind} features are learnt from the controls: name them with --control.")
    return opened


def _check_validation(people: PersonTable, recipe: Recipe) -> None:
    check_design(people, _scheme(recipe))
    people.check_confounds()
    check_prevalence(recipe.evaluation.prevalence, recipe.cohort.target, people.control)
    if "columns" in recipe.evaluation.curves and CLASSIFIER_KINDS[recipe.classifier.kind].curve is None:
        others = " or ".join(name for name, kind in CLASSIFIER_KINDS.items() if kind.curve)
        raise ValueError(
            f"A {recipe.classifier.kind} classifier keeps all columns, so it has no curve over them. Use {others}."
        )


def extract_recordings(request: Request, recipes: Sequence[Recipe]) -> list[ExtractedCohort]:
    """One for each recipe, all of the same recordings."""
    cohorts = [open_labelled_cohort(request.sources, recipe, request.runner) for recipe in recipes]
    for opened in cohorts:
        _check_validation(opened.people, opened.recipe)
    plans = [plan_features(opened) for opened in cohorts]
    return [ExtractedCohort(*each) for each in zip(cohorts, plans, extract_together(cohorts, plans), strict=True)]


def extract_cohorts(request: Request, recipes: Sequence[Recipe]) -> Sequence[ReadyCohort]:
    _require_label(first := recipes[0])
    needed = [name for recipe in recipes for name in recipe.classifier.needed_columns]
    if (table := read_feature_table(request.sources, first.cohort, first.read, needed)) is None:
        return extract_recordings(request, recipes)
    table.listed.notes.append(
        "Only the recipe's classifier is used. If the table's columns were chosen or scaled with the labels in view, "
        "the score is too high."
    )
    cohorts = []
    for recipe in recipes:
        own = replace(table, listed=replace(table.listed, notes=list(table.listed.notes)))
        people = table_from_columns(own.listed, recipe.cohort, recipe.classifier.needed_columns)
        _check_validation(people, recipe)
        people.warnings.extend(giveaways(own.values, people, own.listed.table["subject"].nunique()))
        cohorts.append(TabledCohort(recipe, own, people, request.runner.n_jobs))
    return cohorts
