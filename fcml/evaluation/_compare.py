"""Comparing models on the same folds: paired tests, and the honest score of picking the best."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd

from fcml._support import holm, run_each
from fcml.evaluation._experiment import Experiment
from fcml.evaluation._fast import FastFolds
from fcml.evaluation._fitting import FoldLog, inner_folds_of, predict_folds
from fcml.evaluation._intervals import metrics_table, paired_test
from fcml.evaluation._result import Result
from fcml.evaluation._routing import Learner
from fcml.evaluation._splits import BALANCED, Fold, make_folds
from fcml.evaluation._target import Predictions

_KEYS = ["repeat", "fold", "subject", "label"]


def compare_models(
    first: Result | Mapping[str, Result] | Sequence[Result], second: Result | None = None, *others: Result
) -> pd.Series | pd.DataFrame:
    """Test whether models differ in their headline score, such as the balanced accuracy, on the same folds.

    Folds share most of their training people, so a plain paired t-test finds differences that are not there.
    This one widens the variance as Nadeau and Bengio (2003) do, and never takes it for less than the people's
    own spread gives, since a few folds can agree by chance.

    Parameters
    ----------
    first : Result, or dict or list of Result
        A result of `fcml.evaluate`, or all of them in one list or in one dict by name. All must have the same people,
        ``cv`` and ``random_state``.
    second : Result, optional
        The result to compare with the first.
    *others : Result
        Any further results.

    Returns
    -------
    Series or DataFrame
        For two results as two arguments, a Series: the first's lead ``difference``, ``low`` and ``high`` of its 95%
        interval, the t ``statistic`` and the two-sided ``p``. Otherwise such a row for each pair, with the names or
        numbers ``first`` and ``second``, and Holm's ``p_corrected``.

    See Also
    --------
    fcml.evaluate : Cross-validate any estimator over people.

    References
    ----------
    Nadeau and Bengio (2003). Inference for the generalization error.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml import evaluate
    >>> from fcml.classifiers import ridge_logistic
    >>> from fcml.evaluation import compare_models
    >>> y = np.repeat(["control", "AD"], 10)
    >>> X = np.random.default_rng(0).normal(size=(20, 3)) + (y == "AD")[:, None]
    >>> results = {"all": evaluate(ridge_logistic(), X, y, cv=2), "one": evaluate(ridge_logistic(), X[:, :1], y, cv=2)}
    >>> compare_models(results)[["first", "second"]].to_numpy().tolist()
    [['all', 'one']]
    """
    if isinstance(first, Result) and isinstance(second, Result) and not others:
        return _test_pair(first, second)
    given = first if second is None else [first, second, *others]
    named = given if isinstance(given, Mapping) else dict(enumerate(given if isinstance(given, Sequence) else ()))
    results = {name: each for name, each in named.items() if isinstance(each, Result)}
    if not 2 <= len(results) == len(named):
        raise ValueError("Give two or more results of fcml.evaluate, one by one or in one dict or list.")
    table = pd.DataFrame(
        {"first": one, "second": other, **_test_pair(results[one], results[other])}
        for one, other in combinations(results, 2)
    )
    return table.assign(p_corrected=holm(table["p"].to_numpy()))


def _test_pair(first: Result, second: Result) -> pd.Series:
    if first._target_type is not second._target_type:
        raise ValueError(
            "One result is of a classifier and the other of a regressor, so their scores cannot be compared. "
            "Give results of one kind."
        )
    # Plain and balanced leave-one-out test the same people, but train on others.
    if not first.predictions[_KEYS].equals(second.predictions[_KEYS]) or (
        (first.scheme == BALANCED) != (second.scheme == BALANCED)
    ):
        raise ValueError("The two results are not on the same folds. Use the same people, cv and random_state.")
    terms, (other, _) = (each._target_type.headline_terms(each.predictions) for each in (first, second))
    test = paired_test(first.predictions, terms, other)
    if first.target is None:  # With few folds, the interval can pass what two accuracies could differ by.
        test[["low", "high"]] = test[["low", "high"]].clip(-1, 1)
    return test


def on_same_folds(experiments: Mapping[str, Experiment]) -> dict[str, Experiment]:
    """Give experiments on the same rows the same folds. People who share a recording in any stay together in all."""
    if len(experiments) == 1:
        return dict(experiments)
    first = next(iter(experiments.values()))
    links: list[tuple[int, int]] = []
    for own in (each.learner.people for each in experiments.values()):
        links += zip(own.first_rows, own.first_rows[own.first_of_units[own.units]], strict=True)
    people = first.learner.people.joined(links)
    folds = make_folds(first.scheme, first.learner.table, people, first.learner.target)
    return {
        name: replace(each, learner=replace(each.learner, people=people), folds=folds)
        for name, each in experiments.items()
    }


@dataclass(frozen=True)
class HonestChoice:
    """The score of picking the best estimator. `chosen` has the `repeat`, `fold` and `recipe` of each fold's winner."""

    metrics: pd.DataFrame
    chosen: pd.DataFrame


def choose_in_folds(experiments: Mapping[str, Experiment]) -> HonestChoice | None:
    """In each outer fold, let the estimator that does best among the training people predict the test people.

    Return None if some fold has too few training people to choose by.
    """
    first = next(iter(experiments.values()))
    learners, folds, seed = [each.learner for each in experiments.values()], first.folds.folds, first.scheme.seed
    inner = [inner_folds_of(first.learner, fold.train, seed) for fold in folds]
    if not all(inner):
        return None
    # A learner with stages splits each inner fold once more.
    if any(not inner_folds_of(each, f.train, 0) for each in learners if each.stages for own in inner for f in own):
        return None
    in_threads = any(each.is_heavy for each in learners)
    fast = [FastFolds.of(each) for each in learners]
    choose = partial(_winner, learners, fast)
    try:
        winners = list(run_each(choose, inner, len(inner), first.n_jobs, "Choosing", in_threads))
    except ValueError:  # Each estimator has been fitted in the outer folds, so the inner ones are too small for it.
        return None
    parts = [
        predict_folds(learners[won], [fold], log=FoldLog(), fast=fast[won])
        for won, fold in zip(winners, folds, strict=True)
    ]
    joined = Predictions.joined(parts)
    # Margins of one estimator cannot be ranked among another's probabilities.
    joined = replace(joined, margins=joined.outputs)
    rows = [(fold.repeat, fold.number, list(experiments)[won]) for won, fold in zip(winners, folds, strict=True)]
    chosen = pd.DataFrame(rows, columns=["repeat", "fold", "recipe"])
    return HonestChoice(metrics_table(first.design, joined), chosen)


def _winner(learners: list[Learner], fast: list[FastFolds | None], inner: list[Fold]) -> int:
    """Find the learner that does best in these inner folds. A tie goes to the one that was listed first."""
    tried = (predict_folds(each, inner, fast=own) for each, own in zip(learners, fast, strict=True))
    return int(np.argmax([learners[0].target.metrics(each, True).headline for each in tried]))
