"""`fcml evaluate`: from a cohort and a recipe to a cross-validated result and its files."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from fcml.evaluation import Result
from fcml.evaluation._curves import curve_table, default_counts, people_curve, score_of
from fcml.evaluation._evaluate import run_experiment
from fcml.evaluation._experiment import Experiment
from fcml.evaluation._splits import make_folds
from fcml.study import _columns
from fcml.study._estimator import build_estimator
from fcml.study._extraction import Extracted, each_recording, extract, plan_features
from fcml.study._outputs import background, table_text, write_outputs
from fcml.study._plan import FeaturePlan
from fcml.study._recipe import Recipe
from fcml.study._survey import Runner, Survey, survey_cohort

_COLUMN_CURVES = {"variance": (0.7, 0.8, 0.9, 0.95, 0.99), "k": (5, 10, 20, 30, 50, 100)}


@dataclass(frozen=True)
class Study:
    """A labelled cohort with its features computed, ready to be cross-validated."""

    survey: Survey
    plan: FeaturePlan
    extracted: list[Extracted]

    def experiment(self) -> Experiment:
        survey, recipe = self.survey, self.survey.recipe
        people, control = _columns.people(survey), _columns.control(survey)
        table = survey.roster.table
        return Experiment(
            build_estimator(recipe, self.plan, people.classes.tolist(), control),
            [each.blocks for each in self.extracted],
            people.y,
            groups=table["subject"],
            cv=recipe.evaluation.cv,
            control=control,
            covariates=_columns.demographics(survey),
            sites=_columns.sites(survey),
            random_state=recipe.evaluation.seed,
            n_jobs=survey.runner.n_jobs,
            facts=[each.facts for each in self.extracted],
            confounds=_columns.confounds(table, recipe.classifier.confounds, recipe.cohort.sites),
        )


def labelled_survey(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> Survey:
    """With every column checked that the recipe names, before the long work."""
    if recipe.cohort.label is None:
        raise ValueError("Name the column of diagnoses with --label COLUMN.")
    survey = survey_cohort(sources, recipe, runner)
    _columns.people(survey).check_scorable()
    _columns.control(survey)
    _columns.demographics(survey)
    return survey


def open_study(sources: Sequence[Path], recipe: Recipe, runner: Runner) -> Study:
    survey = labelled_survey(sources, recipe, runner)
    people = _columns.people(survey)
    make_folds(recipe.evaluation.cv, people, _columns.sites(survey), recipe.evaluation.seed)
    _columns.confounds(survey.roster.table, recipe.classifier.confounds, recipe.cohort.sites)
    if "columns" in recipe.evaluation.curves and recipe.classifier.kind == "ridge":
        raise ValueError("A ridge classifier keeps all columns, so it has no curve over them. Use pca, svm or knn.")
    plan = plan_features(survey)
    return Study(survey, plan, [extracted for _, extracted in extract(survey, plan)])


def evaluate_cohort(sources: Sequence[Path], recipe: Recipe, runner: Runner, out: Path) -> tuple[Result, list[str]]:
    """The result, and the notes on the cohort."""
    from fcml.report._evaluation import evaluation_report

    study = open_study(sources, recipe, runner)
    experiment = study.experiment()
    result = run_experiment(experiment, recipe.evaluation.permutations)
    curves = dict(_curve(name, study, experiment) for name in recipe.evaluation.curves)
    about = background(study.survey, "evaluate", sources, out, result.scheme)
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


def _curve(name: str, study: Study, experiment: Experiment) -> tuple[str, pd.DataFrame]:
    recipe = study.survey.recipe
    if name == "people":
        return "the number of people", people_curve(experiment)
    if name == "epochs":
        counts = default_counts(study.plan.smallest_shape[0], min(each.log.n_epochs for each in study.extracted))
        surveys = (
            replace(study.survey, recipe=replace(recipe, epochs=replace(recipe.epochs, count=n))) for n in counts
        )
        studies = (
            Study(survey, study.plan, [each for _, each in each_recording(survey, study.plan)]) for survey in surveys
        )
        return "the number of epochs", curve_table("epochs", counts, (score_of(each.experiment()) for each in studies))
    key, title = ("variance", "variance kept") if recipe.classifier.kind == "pca" else ("k", "columns kept")
    classifiers = (replace(recipe.classifier, tune={}, **{key: value}) for value in _COLUMN_CURVES[key])  # type: ignore[arg-type]
    studies = (
        replace(study, survey=replace(study.survey, recipe=replace(recipe, classifier=each))) for each in classifiers
    )
    return f"the {title}", curve_table(
        title.capitalize(), _COLUMN_CURVES[key], (score_of(each.experiment()) for each in studies)
    )
