"""`evaluate`: cross-validate, permute, and put the result together."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import FloatArray, check_count, counted, listing, run_each, single_threaded
from fcml.evaluation import _metrics
from fcml.evaluation._audit import LEAVE_ONE_OUT_NOTE
from fcml.evaluation._baselines import baseline_models
from fcml.evaluation._comparison import paired_test
from fcml.evaluation._drivers import DriverTally
from fcml.evaluation._experiment import Experiment
from fcml.evaluation._fitting import Predictions, predict_folds
from fcml.evaluation._people import People
from fcml.evaluation._precompute import is_heavy
from fcml.evaluation._result import Result
from fcml.evaluation._splits import make_folds

_SHUFFLE_TRIES = 100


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
    n_permutations: int = 0,
    random_state: Any = 0,
    n_jobs: int | None = None,
) -> Result:
    """Estimate how well a classifier will do on new people.

    Steps with `label_free = True`, which all of fcml's transformers of signals have, run once. Everything
    else runs inside the folds. Folds, inner folds, permutations, intervals and scores all count people.

    Parameters
    ----------
    estimator : scikit-learn classifier
        It is cloned, and never fitted itself.
    X : sequence of samples, or table of shape (n_rows, n_features)
    y : array of shape (n_rows,)
    groups : array of shape (n_rows,), optional
        Whose each row is. A person's rows stay together, and are pooled into one prediction.
    cv : optional
        By default 10 repeats of stratified 5-fold. Or a number of folds; "3x5" for repeats and folds; "loo";
        "splits:200:5" for 200 random splits that hold out 5 people; "sites"; or a splitter.
    control : label, optional
        The healthy class, for sensitivity and specificity. Left out, it is recognised from the usual words.
    covariates : DataFrame, optional
        Such as age and sex: for the audit, the demographic baseline and any `ConfoundRemover`.
    sites : array of shape (n_rows,), optional
        Where each row was recorded.
    n_permutations : int
        Repeat the whole cross-validation this often with labels shuffled between people, for a p-value.
    random_state : int, optional
        Seeds the folds, the permutations and the intervals.
    n_jobs : int, optional
        Processes over folds and permutations.

    Returns
    -------
    Result

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.classifiers import pca_multinomial
    >>> y = np.repeat(["control", "AD"], 20)
    >>> X = np.random.default_rng(0).normal(size=(40, 10)) + 3 * (y == "AD")[:, None]
    >>> float(evaluate(pca_multinomial(), X, y, cv=5).metrics.loc["sensitivity", "estimate"])
    1.0
    """
    check_count("n_permutations", n_permutations, 0)
    experiment = Experiment(
        estimator,
        X,
        y,
        groups=groups,
        cv=cv,
        control=control,
        covariates=covariates,
        sites=sites,
        random_state=random_state,
        n_jobs=n_jobs,
    )
    return run_experiment(experiment, n_permutations)


def run_experiment(experiment: Experiment, n_permutations: int) -> Result:
    experiment.release_samples()
    people, folds, control, tally = experiment.people, experiment.folds, experiment.control, DriverTally()
    predictions = predict_folds(
        experiment.estimator, experiment.X, people, folds.folds, experiment.n_jobs, tally, "Folds"
    )
    table = _prediction_table(predictions, people)
    null_scores, p_value = _null_scores(experiment, n_permutations), None
    observed = _metrics.balanced_accuracy(predictions, people)
    if n_permutations:
        p_value = (1 + int(np.sum(null_scores >= observed - 1e-12))) / (1 + n_permutations)
    confusion = pd.DataFrame(_metrics.confusion_counts(predictions, people), people.classes, people.classes)
    return Result(
        metrics=_metrics.metrics_table(predictions, people, control, folds.partitions, experiment.seed),
        predictions=table,
        confusion=confusion.rename_axis(index="label", columns="prediction"),
        p_value=p_value,
        warnings=[*experiment.warnings, *_notes_on_folds(predictions, experiment)],
        null_scores=null_scores,
        baselines=_baseline_table(experiment, table, observed, p_value),
        brier=_metrics.brier_score(predictions, people),
        calibration=_metrics.calibration_table(predictions, people, control),
        drivers=tally.table(people.classes, control),
        control=control,
        scheme=folds.description,
    )


def _prediction_table(predictions: Predictions, people: People) -> pd.DataFrame:
    columns = {
        "subject": people.ids[predictions.person],
        "repeat": predictions.repeat,
        "fold": predictions.fold,
        "label": people.classes[people.labels[predictions.person]],
        "prediction": people.classes[predictions.predicted],
    }
    columns |= {f"p_{name}": predictions.probabilities[:, k] for k, name in enumerate(people.classes)}
    if not np.array_equal(predictions.scores, predictions.probabilities):
        columns |= {f"margin_{name}": predictions.scores[:, k] for k, name in enumerate(people.classes)}
    return pd.DataFrame(columns)


def _notes_on_folds(predictions: Predictions, experiment: Experiment) -> list[str]:
    notes, people = [], experiment.people
    if all(len(np.unique(people.unit_of_row[fold.test])) == 1 for fold in experiment.folds.folds):
        notes.append(LEAVE_ONE_OUT_NOTE)
    if len(untested := np.delete(people.ids, np.unique(predictions.person))):
        notes.append(f"No split tests {counted(len(untested), 'person')}, who count in no score: {listing(untested)}.")
    return notes


def _null_scores(experiment: Experiment, n_permutations: int) -> FloatArray:
    if not n_permutations:
        return np.empty(0)
    seeds = (np.random.SeedSequence([experiment.seed, number]) for number in range(1, n_permutations + 1))
    score, in_threads = partial(_null_score, experiment), is_heavy(experiment.estimator, experiment.X)
    with single_threaded():
        return np.array(list(run_each(score, seeds, n_permutations, experiment.n_jobs, "Permutations", in_threads)))


def _null_score(experiment: Experiment, seed: np.random.SeedSequence) -> float:
    rng = np.random.default_rng(seed)
    by_site = experiment.folds.description == "leave-one-site-out"
    for _ in range(_SHUFFLE_TRIES):
        people = experiment.people.shuffled(rng, experiment.sites if by_site else None)
        try:
            folds = make_folds(experiment.cv, people, experiment.sites, experiment.seed).folds
        except ValueError:  # an unstratified fold lost a class, which the true labels were not allowed to do
            continue
        return _metrics.balanced_accuracy(predict_folds(experiment.estimator, experiment.X, people, folds), people)
    raise ValueError("Shuffled labels keep leaving a fold without a class: use stratified folds.")


def _baseline_table(
    experiment: Experiment, table: pd.DataFrame, observed: float, p_value: float | None
) -> pd.DataFrame:
    people, folds = experiment.people, experiment.folds
    chance = 1 / len(people.classes)
    rows = {"chance": [chance, chance, chance, 0.5, observed - chance, np.nan if p_value is None else p_value]}
    for name, estimator, X in baseline_models(experiment.facts, experiment.covariates):
        predictions = predict_folds(estimator, X, people, folds.folds, title=f"Baseline: {name}")
        metrics = _metrics.metrics_table(predictions, people, None, folds.partitions, experiment.seed)
        score = metrics.loc["balanced_accuracy"]
        p = paired_test(table, _prediction_table(predictions, people))["p"] if len(folds.folds) > 1 else np.nan
        rows[name] = [*score, metrics.loc["auc", "estimate"], observed - score["estimate"], p]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "low", "high", "auc", "difference", "p"])
