"""The band-power model that is trained beside each model, so that an external test can compare the two."""

from collections.abc import Mapping, Sequence
from typing import Any

from scipy.special import softmax

from fcml._support import AnyArray, FloatArray
from fcml.classifiers import fold_back, ridge_logistic
from fcml.evaluation import BAND_POWER_C, class_margins, power_table
from fcml.extraction import Extracted


def train_baseline(extracted: Sequence[Extracted], y: AnyArray) -> dict[str, Any] | None:
    if (power := power_table([each.facts for each in extracted])) is None:
        return None
    scaler, last = ridge_logistic(BAND_POWER_C).fit(power, y)
    return dict(zip(("weights", "offset"), fold_back([scaler], last.coef_.T, last.intercept_), strict=True))


def baseline_probabilities(baseline: Mapping[str, Any] | None, extracted: Sequence[Extracted]) -> FloatArray | None:
    if baseline is None or (power := power_table([each.facts for each in extracted])) is None:
        return None
    outputs = power @ baseline["weights"] + baseline["offset"]
    return softmax(class_margins(outputs[:, 0]) if outputs.shape[1] == 1 else outputs, axis=1)
