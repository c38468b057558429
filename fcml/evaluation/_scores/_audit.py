"""The audit's checks of what, other than the signal, goes with the score."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from fcml._support import AnyArray, FloatArray, is_number, p_text
from fcml.evaluation._thresholds import AUDIT_ALPHA, FELT_RATIO

_MOSTLY = 0.5


def unequal_amounts(name: str, scores: FloatArray, amounts: FloatArray) -> str | None:
    if amounts.max() <= FELT_RATIO * amounts.min() or (p := _association(pd.Series(amounts), scores)) >= AUDIT_ALPHA:
        return None
    return (
        f"goes with {name} (Spearman's correlation {stats.spearmanr(amounts, scores).statistic:.2f}; p = {p_text(p)})"
    )


def confounding(name: str, scores: FloatArray, column: pd.Series) -> Iterator[str]:
    known = column.notna().to_numpy()
    if (p := _association(column[known], scores[known])) < AUDIT_ALPHA:
        yield (
            f"{column.name} goes with {name} (p = {p_text(p)}), so it predicts the score by itself and the model may "
            "learn it instead."
        )


def _association(column: pd.Series, scores: FloatArray) -> float:
    if column.nunique() < 2 or len(scores) < 3 or np.ptp(scores) == 0:
        return 1.0
    if is_number(column):
        return float(stats.spearmanr(column.to_numpy(float), scores).pvalue)
    codes = pd.factorize(column)[0]
    return float(stats.kruskal(*(scores[codes == code] for code in np.unique(codes))).pvalue)


def mostly_diagnosis(name: str, scores: FloatArray, diagnoses: AnyArray) -> Iterator[str]:
    if np.ptp(scores) == 0:
        return
    share = pd.Series(scores).groupby(diagnoses).transform("mean").var() / scores.var(ddof=1)
    if share > _MOSTLY:
        yield (
            f"{name} is mostly the diagnosis, which accounts for {share:.0%} of its variance. A model that only tells "
            "the classes apart would seem to predict it: read the fit within each class, and the diagnosis baseline."
        )
