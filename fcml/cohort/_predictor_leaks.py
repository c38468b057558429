"""Predictors that give the answer away: the label or the score under another name, or nearly so.

Each function takes columns with one row for each person. An outcome of numbers is a score, and one of text a label.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import gammaln

from fcml._support import is_number

# A pattern counts only if shuffling the people would give it less often than this.
_CHANCE = 0.01
# A predictor nearly gives the answer from this AUC, balanced accuracy or rank correlation upwards.
_NEAR_AUC, _NEAR_ACCURACY, _NEAR_CORRELATION = 0.95, 0.9, 0.9
# A rounded copy of a score keeps this rank correlation with it. A diagnosis that splits the score in two does not.
_COPY_CORRELATION = 0.95
# Whether a cell is empty should say nothing at all, so less is enough for a warning.
_GAPS_ACCURACY, _GAPS_CORRELATION = 0.7, 0.5
_MOST_CODES = 5


def refuse_recodings(predictors: pd.DataFrame, outcome: pd.Series) -> None:
    """Refuse a predictor whose values, or whose empty cells, are the outcome in another form."""
    noun = _noun(outcome)
    for name, column in predictors.items():
        if not is_number(outcome) and _recodes(column.isna(), outcome):
            lacking = " and ".join(sorted(set(outcome[column.isna()])))
            raise ValueError(
                f"{name} cannot be a predictor: it is missing for everyone of {lacking} and for nobody else, which "
                "gives the label away. Fill it in, or leave it out."
            )
        if _recodes(column.dropna(), outcome[column.notna()]):
            raise ValueError(
                f"{name} cannot be a predictor: it recodes the {noun}, which can be read from it without any model. "
                "Leave it out."
            )


def describe_leaks(predictors: pd.DataFrame, outcome: pd.Series) -> Iterator[str]:
    """Warn of each predictor whose values nearly give the outcome, or whose empty cells say much of it."""
    noun = _noun(outcome)
    for name, column in predictors.items():
        if how := _closeness(column.dropna(), outcome[column.notna()], _NEAR_ACCURACY, _NEAR_CORRELATION):
            yield (
                f"The predictor {name} nearly gives the {noun} away: by itself it {how}. If it helped to decide the "
                f"{noun}, the clinical model is right by definition, and the EEG has no room to add anything. "
                "Try without it too."
            )
        if how := _closeness(column.isna(), outcome, _GAPS_ACCURACY, _GAPS_CORRELATION):
            yield (
                f"Whether the predictor {name} is missing gives much of the {noun} away: that alone {how}. A model can "
                "learn who was tested in place of the result. Fill it in, or try without it too."
            )


def _noun(outcome: pd.Series) -> str:
    return "score" if is_number(outcome) else "label"


def _recodes(values: pd.Series, outcome: pd.Series) -> bool:
    if values.nunique() < 2 or outcome.nunique() < 2:
        return False
    if values.tolist() == outcome.tolist():
        return True
    if not is_number(outcome):
        # A number that merely separates the classes, as a cognitive score can, is a measurement.
        return _determines(outcome, values) or (not is_number(values) and _determines(values, outcome))
    if not is_number(values):
        return _determines(values, outcome)
    correlation = stats.spearmanr(values, outcome).statistic
    steps = np.diff((np.sign(correlation) * values).to_numpy()[np.lexsort((np.sign(correlation) * values, outcome))])
    is_monotone = abs(correlation) >= _COPY_CORRELATION and (steps >= 0).all()
    is_function = values.groupby(outcome).nunique().max() == 1
    return bool(is_monotone and is_function and np.log(2) - _log_orders(values) < np.log(_CHANCE))


def _determines(fine: pd.Series, coarse: pd.Series) -> bool:
    """Say whether people who share a value of `fine` always share one of `coarse`, and not by chance."""
    if coarse.groupby(fine).nunique().max() > 1:
        return False
    n_fine, n_coarse = fine.nunique(), coarse.nunique()
    # At most this many of the orders of `coarse` fit so well.
    log_fitting = gammaln(n_coarse + 1) if n_fine == n_coarse else n_fine * np.log(n_coarse)
    return bool(log_fitting - _log_orders(coarse) < np.log(_CHANCE))


def _log_orders(values: pd.Series) -> float:
    """Give the log of the number of distinct ways to deal these values to the people."""
    return float(gammaln(len(values) + 1) - gammaln(values.value_counts().to_numpy(float) + 1).sum())


def _closeness(values: pd.Series, outcome: pd.Series, accuracy: float, correlation: float) -> str | None:
    """Say how well the values predict the outcome, if they reach the given level and not by chance."""
    if values.nunique() < 2 or outcome.nunique() < 2:
        return None
    if is_number(outcome):
        found, p = _rank_correlation(values, outcome)
        return f"has a rank correlation of {found:.2f} with it" if abs(found) >= correlation and p < _CHANCE else None
    pairs = list(combinations(sorted(set(outcome)), 2))
    for first, second in pairs:
        ours, theirs = values[outcome == first], values[outcome == second]
        if is_number(values):
            test = stats.mannwhitneyu(ours, theirs)
            auc = 0.5 + abs(test.statistic / len(ours) / len(theirs) - 0.5)
            if auc >= _NEAR_AUC and test.pvalue < _CHANCE / len(pairs):
                return f"tells {first} from {second} with an AUC of {auc:.2f}"
        if not is_number(values) or values.nunique() <= _MOST_CODES:
            counts = pd.concat([ours.value_counts(), theirs.value_counts()], axis=1).fillna(0).to_numpy(float)
            found = (counts / counts.sum(axis=0)).max(axis=1).sum() / 2
            if found >= accuracy and stats.chi2_contingency(counts, correction=False).pvalue < _CHANCE / len(pairs):
                return f"tells {first} from {second} with a balanced accuracy of {found:.2f}"
    return None


def _rank_correlation(values: pd.Series, scores: pd.Series) -> tuple[float, float]:
    """Give Spearman's correlation and its p-value. Each category stands for the mean rank of its people."""
    if is_number(values):
        test = stats.spearmanr(values, scores)
        return test.statistic, test.pvalue
    ranks = scores.rank()
    ratio = ranks.groupby(values).transform("mean").std() / ranks.std()
    return ratio, stats.kruskal(*(own for _, own in scores.groupby(values))).pvalue
