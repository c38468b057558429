"""The band-power model that is trained beside each model, so that an external test can compare the two."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from fcml._support import AnyArray, FloatArray
from fcml.classifiers import fold_back, ridge_logistic, ridge_regression
from fcml.evaluation import BAND_POWER_C, class_margins, power_table
from fcml.extraction import Extracted


def train_baseline(extracted: Sequence[Extracted], y: AnyArray) -> dict[str, Any] | None:
    if (power := power_table([each.facts for each in extracted])) is None:
        return None
    scaler, last = ridge_logistic(BAND_POWER_C).fit(power, y)
    return dict(zip(("weights", "offset"), fold_back([scaler], last.coef_.T, last.intercept_), strict=True))


def train_score_baseline(extracted: Sequence[Extracted], y: FloatArray, persons: AnyArray) -> dict[str, Any] | None:
    """On each person's mean power, so that the penalty is chosen by leaving out people."""
    if (power := power_table([each.facts for each in extracted])) is None:
        return None
    means = pd.DataFrame(np.column_stack([power, y])).groupby(persons).mean().to_numpy()
    scaler, last = ridge_regression().fit(means[:, :-1], means[:, -1])
    folded = fold_back([scaler], last.coef_[:, None], np.array([last.intercept_]))
    return dict(zip(("weights", "offset"), folded, strict=True))


def baseline_scores(baseline: Mapping[str, Any] | None, extracted: Sequence[Extracted]) -> FloatArray | None:
    if baseline is None or (power := power_table([each.facts for each in extracted])) is None:
        return None
    return (power @ baseline["weights"] + baseline["offset"])[:, 0]


def baseline_probabilities(baseline: Mapping[str, Any] | None, extracted: Sequence[Extracted]) -> FloatArray | None:
    if baseline is None or (power := power_table([each.facts for each in extracted])) is None:
        return None
    outputs = power @ baseline["weights"] + baseline["offset"]
    return softmax(class_margins(outputs[:, 0]) if outputs.shape[1] == 1 else outputs, axis=1)
