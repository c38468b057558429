"""Simple models that a connectivity classifier should beat."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from fcml._support.covariates import design_matrix, levels_of
from fcml._support.types import FloatArray
from fcml.classifiers import ridge_logistic
from fcml.evaluation._signal_facts import SignalFacts


def power_table(facts: Sequence[SignalFacts]) -> FloatArray | None:
    sizes = {len(each.power) for each in facts}
    return np.array([each.power for each in facts]) if len(sizes) == 1 and 0 not in sizes else None


def baseline_models(
    facts: Sequence[SignalFacts], covariates: pd.DataFrame
) -> Iterator[tuple[str, Any, FloatArray]]:
    """The name, estimator and table of each baseline for which there is input."""
    if (power := power_table(facts)) is not None:
        yield "band power", ridge_logistic(), power
    if (design := design_matrix(covariates, levels_of(covariates))).size:
        # A few columns need far less of a penalty than hundreds do.
        steps = [step for _, step in ridge_logistic(C=1.0).steps]
        yield "demographics", make_pipeline(SimpleImputer(keep_empty_features=True), *steps), design
