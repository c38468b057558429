"""The steps that the commands for labelled cohorts share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fcml.evaluation import Experiment, Scheme, check_design, set_up_experiment
from fcml.extraction import Extracted, OpenedCohort, Runner, extract, open_cohort, plan_features
from fcml.recipes import CLASSIFIER_KINDS, FeaturePlan, Recipe, build_estimator, describe_regression, learnt_steps


@dataclass(frozen=True)
class ExtractedCohort:
    """The third stage of a cohort: its features are computed, and it is ready to be cross-validated."""

    opened: OpenedCohort
    plan: FeaturePlan
    extracted: list[Extracted]

    def experiment(self, recipe: Recipe | None = None) -> Experiment:
        """Another `recipe` can change the classifier, but not the features."""
        recipe = recipe or self.opened.recipe
        return set_up_experiment(
            build_estimator(recipe, self.plan),
            [each.blocks for each in self.extracted],
            self.opened.people,
            Scheme(recipe.evaluation.cv, recipe.evaluation.seed),
            self.opened.runner.n_jobs,
            [each.facts for each in self.extracted],
        )


def open_labelled_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> OpenedCohort:
    """With every column checked that the recipe names, before the long work."""
    if recipe.cohort.label is None and recipe.cohort.target is None:
        raise ValueError("Name the column of diagnoses with --label COLUMN, or that of a score with --target COLUMN.")
    regression = [] if recipe.cohort.target is None else [" ".join(describe_regression(recipe))]
    opened = open_cohort(sources, recipe, runner)
    opened.notes.extend(regression)
    check_design(opened.people, None)
    for kind, step in learnt_steps(recipe).items():
        if step.needs_control and opened.people.labels is not None and opened.people.control is None:
            raise ValueError(f"The {kind} features are learnt from the controls: name them with --control.")
    return opened


def extract_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> ExtractedCohort:
    opened = open_labelled_cohort(sources, recipe, runner)
    check_design(opened.people, Scheme(recipe.evaluation.cv, recipe.evaluation.seed))
    opened.people.check_confounds()
    if "columns" in recipe.evaluation.curves and CLASSIFIER_KINDS[recipe.classifier.kind].curve is None:
        others = " or ".join(name for name, kind in CLASSIFIER_KINDS.items() if kind.curve)
        raise ValueError(
            f"A {recipe.classifier.kind} classifier keeps all columns, so it has no curve over them. Use {others}."
        )
    plan = plan_features(opened)
    return ExtractedCohort(opened, plan, [extracted for _, extracted in extract(opened, plan)])
