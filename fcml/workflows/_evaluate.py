"""`fcml evaluate`: from a cohort and a recipe to a cross-validated result and its files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from fcml._support import table_text
from fcml.evaluation import (
    Experiment,
    Result,
    curve_table,
    default_counts,
    make_folds,
    people_curve,
    run_experiment,
    score_of,
)
from fcml.extraction import (
    Extracted,
    OpenedCohort,
    Runner,
    confounds_of,
    control_of,
    demographics_of,
    each_recording,
    extract,
    open_cohort,
    people_of,
    plan_features,
    sites_of,
)
from fcml.recipes import FeaturePlan, Recipe, build_estimator, describe_validation
from fcml.workflows._outputs import background, write_outputs

_COLUMN_CURVES = {"variance": (0.7, 0.8, 0.9, 0.95, 0.99), "k": (5, 10, 20, 30, 50, 100)}


@dataclass(frozen=True)
class ExtractedCohort:
    """A labelled cohort with its features computed, ready to be cross-validated."""

    opened: OpenedCohort
    plan: FeaturePlan
    extracted: list[Extracted]

    def experiment(self) -> Experiment:
        opened, recipe = self.opened, self.opened.recipe
        people, control = people_of(opened), control_of(opened)
        table = opened.listed.table
        return Experiment(
            build_estimator(recipe, self.plan, people.classes.tolist(), control),
            [each.blocks for each in self.extracted],
            people.y,
            groups=table["subject"],
            cv=recipe.evaluation.cv,
            control=control,
            covariates=demographics_of(opened),
            sites=sites_of(opened),
            random_state=recipe.evaluation.seed,
            n_jobs=opened.runner.n_jobs,
            facts=[each.facts for each in self.extracted],
            confounds=confounds_of(table, recipe.classifier.confounds, recipe.cohort.sites),
        )


def open_labelled_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> OpenedCohort:
    """With every column checked that the recipe names, before the long work."""
    if recipe.cohort.label is None:
        raise ValueError("Name the column of diagnoses with --label COLUMN.")
    opened = open_cohort(sources, recipe, runner)
    people_of(opened).check_scorable()
    control_of(opened)
    demographics_of(opened)
    return opened


def extract_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> ExtractedCohort:
    opened = open_labelled_cohort(sources, recipe, runner)
    people = people_of(opened)
    make_folds(recipe.evaluation.cv, people, sites_of(opened), recipe.evaluation.seed)
    confounds_of(opened.listed.table, recipe.classifier.confounds, recipe.cohort.sites)
    if "columns" in recipe.evaluation.curves and recipe.classifier.kind == "ridge":
        raise ValueError("A ridge classifier keeps all columns, so it has no curve over them. Use pca, svm or knn.")
    plan = plan_features(opened)
    return ExtractedCohort(opened, plan, [extracted for _, extracted in extract(opened, plan)])


def evaluate_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner, out: Path) -> tuple[Result, list[str]]:
    """The result, and the notes on the cohort."""
    from fcml.report import evaluation_report

    study = extract_cohort(sources, recipe, runner)
    experiment = study.experiment()
    result = run_experiment(experiment, recipe.evaluation.permutations)
    curves = dict(_curve(name, study, experiment) for name in recipe.evaluation.curves)
    about = background(study.opened, "evaluate", sources, out, describe_validation(recipe, result.scheme))
    files = {
        "metrics.json": json.dumps(result.metrics.to_dict("index"), indent=2) + "\n",
        "predictions.csv": table_text(result.predictions),
        "baselines.csv": table_text(result.baselines.rename_axis("baseline").reset_index()),
        "drivers.csv": table_text(result.drivers),
        "report.html": evaluation_report(result, curves, about),
    }
    files |= {
        f"curve-{key}.csv": table_text(c.reset_index())
        for key, c in zip(recipe.evaluation.curves, curves.values(), strict=False)
    }
    write_outputs(out, files, recipe)
    return result, about.notes


def _curve(name: str, study: ExtractedCohort, experiment: Experiment) -> tuple[str, pd.DataFrame]:
    recipe = study.opened.recipe
    if name == "people":
        return "the number of people", people_curve(experiment)
    if name == "epochs":
        counts = default_counts(study.plan.smallest_shape[0], min(each.log.n_epochs for each in study.extracted))
        variants = (
            replace(study.opened, recipe=replace(recipe, epochs=replace(recipe.epochs, count=n))) for n in counts
        )
        studies = (
            ExtractedCohort(opened, study.plan, [each for _, each in each_recording(opened, study.plan)])
            for opened in variants
        )
        return "the number of epochs", curve_table("epochs", counts, (score_of(each.experiment()) for each in studies))
    key, title = ("variance", "variance kept") if recipe.classifier.kind == "pca" else ("k", "columns kept")
    classifiers = (replace(recipe.classifier, tune={}, **{key: value}) for value in _COLUMN_CURVES[key])  # type: ignore[arg-type]
    studies = (
        replace(study, opened=replace(study.opened, recipe=replace(recipe, classifier=each))) for each in classifiers
    )
    return f"the {title}", curve_table(
        title.capitalize(), _COLUMN_CURVES[key], (score_of(each.experiment()) for each in studies)
    )
