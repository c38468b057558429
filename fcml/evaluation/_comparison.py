"""Paired tests of models on the same folds."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import FloatArray, holm
from fcml.evaluation._classes._target import Classes
from fcml.evaluation._result import Result
from fcml.evaluation._scores._target import Scores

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
        return paired_test(first.predictions, second.predictions)
    given: Any = first if second is None else [first, second, *others]
    results = (
        dict(given) if isinstance(given, Mapping) else dict(enumerate(given if isinstance(given, Sequence) else ()))
    )
    if len(results) < 2 or not all(isinstance(each, Result) for each in results.values()):
        raise ValueError("Give two or more results of fcml.evaluate, one by one or in one dict or list.")
    table = pd.DataFrame(
        {"first": one, "second": other, **paired_test(results[one].predictions, results[other].predictions)}
        for one, other in combinations(results, 2)
    )
    return table.assign(p_corrected=holm(table["p"].to_numpy()))


def _merits(predictions: pd.DataFrame) -> tuple[FloatArray, FloatArray]:
    """Only a classifier's predictions have probabilities."""
    return (Classes if predictions.columns.str.startswith("p_").any() else Scores).merits(predictions)


def paired_test(first: pd.DataFrame, second: pd.DataFrame, is_external: bool = False) -> pd.Series:
    """In an external test nothing is trained, so only the people vary."""
    if not first[_KEYS].equals(second[_KEYS]):
        raise ValueError("The two results are not on the same folds. Use the same people, cv and random_state.")
    split = first.groupby(["repeat", "fold"]).ngroup().to_numpy()
    n_splits = split.max() + 1
    if n_splits < 2 and not is_external:
        raise ValueError("A comparison needs at least 2 folds or splits.")
    person = pd.factorize(first["subject"])[0]
    merit, weights = _merits(first)
    gain = merit - _merits(second)[0]
    difference = float(weights @ gain)
    # Each split's share of the departure from the mean, which also suits splits that lack a class.
    departures = n_splits * np.bincount(split, weights * (gain - difference))
    n_test = len(first) / n_splits
    over_folds = (
        0 if is_external else np.var(departures, ddof=1) * (1 / n_splits + n_test / max(1, person.max() + 1 - n_test))
    )
    # One made-up person on whom the models disagree keeps this above 0.
    over_people = (
        np.sum(np.bincount(person, weights * (gain - difference)) ** 2) + np.bincount(person, weights).mean() ** 2
    )
    error = np.sqrt(max(over_folds, over_people))
    statistic = difference / error
    df = max(1, person.max()) if is_external else n_splits - 1
    margin = stats.t.ppf(0.975, df) * error
    p = 2 * stats.t.sf(abs(statistic), df)
    return pd.Series(
        {
            "difference": difference,
            "low": difference - margin,
            "high": difference + margin,
            "statistic": statistic,
            "p": p,
        }
    )
