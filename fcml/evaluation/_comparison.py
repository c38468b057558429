"""A paired test of two models on the same folds."""

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import FloatArray
from fcml.evaluation._classes._target import Classes
from fcml.evaluation._result import Result
from fcml.evaluation._scores._target import Scores

_KEYS = ["repeat", "fold", "subject", "label"]


def compare_models(first: Result, second: Result) -> pd.Series:
    """Is the balanced accuracy, or for a score the R², of `first` different from that of `second`?

    Folds share most of their training people, so a plain paired t-test finds differences that are not there.
    This one widens the variance as Nadeau and Bengio (2003) do, and never takes it for less than the people's
    own spread gives, since a few folds can agree by chance.

    Parameters
    ----------
    first, second : Result
        From `fcml.evaluate` with the same people, `cv` and `random_state`.

    Returns
    -------
    Series
        The `difference`, `low` and `high` of its 95% interval, the t `statistic` and the two-sided `p`.
    """
    return paired_test(first.predictions, second.predictions)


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
