"""`fcml evaluate`: from a cohort and a recipe to a cross-validated result and its files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from fcml._support import table_text
from fcml.evaluation import (
    Experiment,
    Result,
    curve_table,
    default_counts,
    describe_tuning,
    people_curve,
    run_experiment,
    score_of,
)
from fcml.extraction import Runner, each_recording
from fcml.recipes import CLASSIFIER_KINDS, Recipe, changed, describe_validation
from fcml.workflows._extracted import ExtractedCohort, extract_cohort
from fcml.workflows._outputs import background, result_files, write_outputs


def evaluate_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner, out: Path) -> tuple[Result, list[str]]:
    """The result, and the notes on the cohort."""
    from fcml.report import evaluation_report

    cohort = extract_cohort(sources, recipe, runner)
    experiment = cohort.experiment()
    result = run_experiment(experiment, recipe.evaluation.permutations, recipe.evaluation.importances)
    curves = list(_curves(cohort, experiment))
    methods = describe_validation(recipe, result.scheme, describe_tuning(result.tuning))
    about = background(cohort.opened, "evaluate", sources, out, methods)
    files = result_files(result) | {
        "drivers.csv": table_text(result.drivers),
        "report.html": evaluation_report(result, {title: curve for _, title, curve in curves}, about),
    }
    files |= {f"curve-{key}.csv": table_text(curve.reset_index()) for key, _, curve in curves}
    write_outputs(out, files, recipe)
    return result, about.notes


def _curves(cohort: ExtractedCohort, experiment: Experiment) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """The key, title and table of each curve that the recipe asks for."""
    recipe = cohort.opened.recipe
    for name in recipe.evaluation.curves:
        if name == "people":
            yield name, "the number of people", people_curve(experiment)
        elif name == "epochs":
            counts = default_counts(cohort.plan.smallest_shape[0], min(each.log.n_epochs for each in cohort.extracted))
            scores = (score_of(_with_epochs(cohort, count).experiment()) for count in counts)
            yield name, "the number of epochs", curve_table("epochs", counts, scores)
        elif (curve := CLASSIFIER_KINDS[recipe.classifier.kind].curve) is not None:
            variants = (changed(recipe, {"classifier.tune": None, f"classifier.{curve.key}": v}) for v in curve.values)
            scores = (score_of(cohort.experiment(variant)) for variant in variants)
            yield name, f"the {curve.title}", curve_table(curve.title.capitalize(), curve.values, scores)


def _with_epochs(cohort: ExtractedCohort, count: int) -> ExtractedCohort:
    opened = replace(cohort.opened, recipe=changed(cohort.opened.recipe, {"epochs.count": count}))
    return replace(cohort, extracted=[each for _, each in each_recording(opened, cohort.plan)])
