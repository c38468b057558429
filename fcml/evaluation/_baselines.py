"""Simple models that a connectivity model should beat."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sklearn.impute import SimpleImputer

from fcml._support import FloatArray, design_matrix, levels_of
from fcml.evaluation._learner import Learner
from fcml.evaluation._source import Source

BAND_POWER_C = 0.01


def baseline_learners(learner: Learner, power: FloatArray | None) -> Iterator[tuple[str, Learner]]:
    """Each baseline for which there is input."""
    for name, model, by_person in learner.target.own_baselines():
        yield name, replace(learner, estimator=model, source=Source(by_person[learner.people.of_row]))
    known = learner.table.demographics
    if learner.table.sites is not None and known["site"].nunique() == 1:
        known = known.drop(columns="site")
    # A few columns need far less of a penalty than hundreds do.
    for name, C, table in (
        ("band power", BAND_POWER_C, power),
        ("demographics", 1.0, design_matrix(known, levels_of(known))),
    ):
        if table is not None and table.size:
            model = learner.target.baseline_model(C)
            if np.isnan(table).any():  # after scaling, 0 is the training mean
                model.steps.insert(-1, ("fill", SimpleImputer(strategy="constant", keep_empty_features=True)))
            yield name, replace(learner, estimator=model, source=Source(table))
