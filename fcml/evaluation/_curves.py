"""Curves: the headline metric against the number of people, the number of epochs, or any parameter."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from fcml._support import check_count, in_rounds, quoted, suggestion, warn_misaligned
from fcml.evaluation._class_counts import class_count_warnings
from fcml.evaluation._experiment import Experiment, experiment_from_arrays
from fcml.evaluation._fitting import predict_folds
from fcml.evaluation._intervals import metrics_table
from fcml.evaluation._rows import Data
from fcml.evaluation._splits import Fold
from fcml.features import equalize_epochs
from fcml.features._contrast import epoch_count


def accuracy_curve(
    estimator: BaseEstimator,
    X: Data,
    y: ArrayLike,
    vary: str = "people",
    values: Sequence[Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate balanced accuracy, or for a regressor R², as one thing varies, on the same folds throughout.

    A curve describes; it must not choose. The best of its points is an optimistic estimate: to tune a
    parameter, give ``evaluate`` a ``GridSearchCV``.

    Parameters
    ----------
    estimator : scikit-learn classifier or regressor
        The model to test. It is cloned, and never fitted itself.
    X : sequence of samples, or table of shape (n_rows, n_features)
        The signals or the features, whichever the estimator takes.
    y : array of shape (n_rows,)
        Each row's class or, for a regressor, its score.
    vary : str, default="people"
        Give "people" to train on fewer, while everyone is still tested; "epochs" to keep each sample's first
        few; or a parameter of the estimator, such as "pca__n_components" or "wilcoxonselector__k".
    values : list, optional
        The values to try. For people and epochs, the default is five counts that rise to all of them.
    **options : dict
        Any of ``groups``, ``cv``, ``covariates``, ``sites``, ``diagnoses``, ``random_state`` and ``n_jobs``, which have
        the meanings that `fcml.evaluate` gives them.

    Returns
    -------
    DataFrame
        A row for each value, with the columns ``estimate``, ``low`` and ``high``.

    See Also
    --------
    fcml.evaluate : Cross-validate any estimator over people.
    fcml.viz.plot_curve : Draw such a curve.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml.classifiers import ridge_logistic
    >>> from fcml.evaluation import accuracy_curve
    >>> y = np.repeat(["control", "AD"], 10)
    >>> X = np.random.default_rng(0).normal(size=(20, 3)) + (y == "AD")[:, None]
    >>> accuracy_curve(ridge_logistic(), X, y, "people", [6, 10], cv=2).columns.tolist()
    ['estimate', 'low', 'high']
    """
    warn_misaligned(X=X, y=y, **{name: options.get(name) for name in ("groups", "covariates", "sites", "diagnoses")})
    if vary == "epochs":
        samples = list(X)
        if None in (counts := [epoch_count(sample) for sample in samples]):
            raise ValueError("A curve over epochs needs each sample to be a stack of epochs.")
        values = default_counts(2, min(map(int, filter(None, counts)))) if values is None else values
        experiments = (experiment_from_arrays(estimator, equalize_epochs(samples, n), y, **options) for n in values)
        return curve_table(vary, values, map(score_of, experiments))
    if vary == "people":
        return people_curve(experiment_from_arrays(estimator, X, y, **options), values)
    if vary not in estimator.get_params():
        raise ValueError(
            f"vary cannot be {quoted(vary)}. {suggestion(vary, ['people', 'epochs', *estimator.get_params()])}"
        )
    if values is None:
        raise ValueError(f"Give the values of {vary} to try.")
    experiment = experiment_from_arrays(estimator, X, y, **options)
    variants = (clone(estimator).set_params(**{vary: value}) for value in values)
    return curve_table(vary, values, (score_of(experiment, variant) for variant in variants))


def people_curve(experiment: Experiment, values: Sequence[int] | None = None) -> pd.DataFrame:
    """Score the experiment with each number of training people. Everyone is still tested."""
    people, folds = experiment.learner.people, experiment.folds.folds
    least = experiment.learner.target.fewest_to_train
    most = min(len(np.unique(people.of_row[fold.train])) for fold in folds)
    are_default, values = values is None, default_counts(least, most) if values is None else values
    for count in values:
        check_count("A number of training people", count, min(least, most))
        if count > most:
            raise ValueError(f"The smallest training fold has {most} people, fewer than {count}.")
    kept, scores = [], []
    with in_rounds("Curve", len(values)):
        for count in values:
            try:
                scores.append(score_of(experiment, folds=[_thinned(experiment, fold, count) for fold in folds]))
                kept.append(count)
            except (ValueError, RuntimeError):  # A default curve starts where the estimator has enough people.
                if not are_default or count == most:
                    raise
    return curve_table("people", kept, scores)


def _thinned(experiment: Experiment, fold: Fold, count: int) -> Fold:
    """Keep `count` of the fold's training people, in the classes' proportions but at least two of each.

    A smaller set lies within each larger one.
    """
    people, strata = experiment.learner.people, experiment.learner.target.strata
    rng = np.random.default_rng([experiment.scheme.seed, fold.repeat, fold.number])
    persons = rng.permutation(np.unique(people.of_row[fold.train]))
    turn = np.empty(len(persons))
    for label in np.unique(strata):
        places = np.flatnonzero(strata[persons] == label)
        turn[places] = (np.arange(len(places)) + 0.5) / len(places)
        turn[places[:2]] = 0
    kept = persons[np.argsort(turn, kind="stable")[:count]]
    return fold._replace(train=fold.train[np.isin(people.of_row[fold.train], kept)])


def default_counts(least: int, most: int) -> list[int]:
    """Choose up to five counts that rise to `most`."""
    return np.unique(np.linspace(min(most, max(least, most / 5)), most, 5).round().astype(int)).tolist()


def score_of(
    experiment: Experiment, estimator: BaseEstimator | None = None, folds: list[Fold] | None = None
) -> pd.Series:
    """Cross-validate for the headline metric and its interval alone, optionally with another estimator or folds."""
    learner = experiment.learner if estimator is None else replace(experiment.learner, estimator=estimator)
    used = experiment.folds._replace(folds=folds or experiment.folds.folds)
    predictions = predict_folds(learner, used.folds, experiment.n_jobs, title="Curve")
    for text in class_count_warnings(learner, used, predictions, experiment.scheme.seed, experiment.n_jobs, False):
        warnings.warn(f"A point of the curve cannot be trusted. {text}", stacklevel=2)
    return metrics_table(experiment.design, predictions).loc[learner.target.headline]


def curve_table(vary: str, values: Sequence[object], scores: Iterable[pd.Series]) -> pd.DataFrame:
    with in_rounds("Curve", len(values)):
        rows = list(scores)
    table = pd.DataFrame(rows).set_axis(pd.Index(list(values), name=vary, tupleize_cols=False))
    table.attrs["metric"] = rows[0].name if rows else None
    return table
