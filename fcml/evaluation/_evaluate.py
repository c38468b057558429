"""`evaluate`: cross-validate, permute, and put the result together."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import check_count, counted, listing
from fcml.evaluation._baselines import baseline_learners
from fcml.evaluation._breakdown import Breakdown
from fcml.evaluation._comparison import paired_test
from fcml.evaluation._experiment import Experiment, experiment_from_arrays
from fcml.evaluation._fitting import FoldLog, predict_folds, prediction_table
from fcml.evaluation._importances import Shuffles, count_shuffles, driver_notes
from fcml.evaluation._inner_folds import OVER_ROWS
from fcml.evaluation._intervals import baseline_table, lead_of, metrics_table, scores_by_class, scores_by_site
from fcml.evaluation._permutations import each_null_score, with_permutations
from fcml.evaluation._precompute import release_samples
from fcml.evaluation._result import Result


def evaluate(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    groups: Any = None,
    cv: Any = None,
    control: Any = None,
    covariates: pd.DataFrame | None = None,
    sites: Any = None,
    diagnoses: Any = None,
    n_permutations: int = 0,
    importances: int | bool = 0,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> Result:
    """Estimate how well a classifier or a regressor will do on new people.

    Steps with ``label_free = True``, which all of fcml's transformers of signals have, run once. Everything
    else runs inside the folds. Folds, inner folds, permutations, intervals and scores all count people.

    Parameters
    ----------
    estimator : scikit-learn classifier or regressor
        The model to test. It is cloned, and never fitted itself.
    X : sequence of samples, or table of shape (n_rows, n_features)
        The signals or the features, whichever the estimator takes.
    y : array of shape (n_rows,)
        Classes or, for a regressor, scores. Where a person's rows have different scores, their mean is used.
    groups : array of shape (n_rows,), optional
        The person that each row belongs to. A person's rows stay together, and are pooled into one prediction. Left
        out, each row is another person, unless the index of ``X`` has a name such as ``subject``.
    cv : int, str or splitter, optional
        By default there are 10 repeats of stratified 5-fold. Otherwise give a number of folds; "3x5" for repeats and
        folds; "loo"; "splits:200:5" for 200 random splits that hold out 5 people; "sites"; or a splitter.
    control : label, optional
        The healthy class, for sensitivity and specificity. Left out, it is recognised from the usual words.
    covariates : DataFrame, optional
        Facts such as age and sex, for the audit, the demographic baseline and any step that asks for them,
        as ``ConfoundRemover`` does.
    sites : array of shape (n_rows,), optional
        Where each row was recorded: for the audit, the demographic baseline and the scores by site.
    diagnoses : array of shape (n_rows,), optional
        With a regressor, each row's class. Folds are then stratified by it, and the result gains ``by_class`` and a
        baseline that knows only the diagnosis. Without it, a regressor's folds are not stratified.
    n_permutations : int, default=0
        Repeat the whole cross-validation this often with labels shuffled between people, for a p-value.
    importances : int or bool, default=0
        Shuffle each feature this often in each fold, for the column ``importance`` of the drivers. True is 5.
    random_state : int or None, default=0
        The seed of the folds, the permutations and the intervals.
    n_jobs : int, optional
        The number of processes that share the folds and permutations.

    Returns
    -------
    Result
        The scores with their intervals, each person's predictions, the baselines and the audit's warnings.

    See Also
    --------
    fcml.evaluation.compare_models : Test whether two results differ.
    fcml.workflows.evaluate : Cross-validate a recipe on a cohort.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml import evaluate
    >>> from fcml.classifiers import pca_multinomial
    >>> y = np.repeat(["control", "AD"], 20)
    >>> X = np.random.default_rng(0).normal(size=(40, 10)) + 3 * (y == "AD")[:, None]
    >>> float(evaluate(pca_multinomial(), X, y, cv=5).metrics.loc["sensitivity", "estimate"])
    1.0
    """
    check_count("n_permutations", n_permutations, 0)
    n_shuffles = count_shuffles(importances)
    experiment = experiment_from_arrays(
        estimator,
        X,
        y,
        groups=groups,
        cv=cv,
        control=control,
        covariates=covariates,
        sites=sites,
        diagnoses=diagnoses,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    return run_experiment(experiment, n_permutations, n_shuffles)


def run_experiment(experiment: Experiment, n_permutations: int = 0, n_shuffles: int = 0) -> Result:
    return with_permutations(_cross_validate(experiment, n_shuffles), list(each_null_score(experiment, n_permutations)))


def _cross_validate(experiment: Experiment, n_shuffles: int = 0) -> Result:
    learner, folds, seed, log = experiment.learner, experiment.folds, experiment.scheme.seed, FoldLog()
    target, people = learner.target, learner.people
    log.shuffles = Shuffles(n_shuffles, seed)
    release_samples(learner.estimator, learner.source)
    predictions = predict_folds(learner, folds.folds, experiment.n_jobs, log, "Folds")
    if OVER_ROWS in log.warnings:
        warnings.warn(OVER_ROWS, stacklevel=4)
    scores, table = target.scores(predictions, folds.partitions), prediction_table(learner.people, target, predictions)
    by_site, site_notes = scores_by_site(learner.table, people, target, predictions, folds, seed)
    by_class, class_notes = scores_by_class(target, predictions, folds, seed)
    notes, findings = scores.remarks(all(len(np.unique(people.unit_of_row[f.test])) == 1 for f in folds.folds))
    if len(untested := np.delete(people.ids, np.unique(predictions.person))):
        findings.append(
            f"No split tests {counted(len(untested), 'person')}, who count in no score: {listing(untested)}."
        )
    own_fields = target.result_fields(scores, log.drivers.table)
    own_fields["drivers"] = log.importances.joined_to(own_fields["drivers"])
    notes = [*notes, *log.tuning.notes(), *driver_notes(learner, own_fields["drivers"])]
    metrics = metrics_table(target, predictions, folds, seed)
    return Result(
        metrics=metrics,
        predictions=table,
        p_value=None,
        warnings=[*experiment.warnings, *log.warnings, *findings],
        null_scores=np.empty(0),
        baselines=_scored_baselines(experiment, table, metrics.loc[target.headline]),
        scheme=folds.description,
        by_site=by_site,
        by_class=by_class,
        _estimator=repr(learner.estimator),
        notes=[*learner.table.notes, *log.notes, *notes, *site_notes, *class_notes],
        tuning=log.tuning.table(),
        _breakdown=Breakdown(learner.table, people, target, predictions, folds, seed, log.members.predictions()),
        **own_fields,
    )


def _scored_baselines(experiment: Experiment, table: pd.DataFrame, observed: pd.Series) -> pd.DataFrame:
    target, folds = experiment.learner.target, experiment.folds
    (_, second), rows = target.chance, {}
    for name, learner in baseline_learners(experiment.learner, experiment.inspection.power):
        with np.errstate(invalid="ignore"):  # a covariate that no training person has is scaled to NaN, and filled in
            predictions = predict_folds(learner, folds.folds, title=f"Baseline: {name}")
        metrics = metrics_table(target, predictions, folds, experiment.scheme.seed)
        score = metrics.loc[target.headline]
        lead = [observed["estimate"] - score["estimate"], np.nan, np.nan, np.nan]
        if len(folds.folds) > 1:
            test = paired_test(table, prediction_table(learner.people, target, predictions))
            lead[1:] = lead_of(test, target)[1:]
        rows[name] = [*score, metrics.loc[second, "estimate"], *lead]
    return baseline_table(target, observed, rows)
