"""Columns of a table of features that are the label or the score under another name."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fcml._support import listing
from fcml.cohort import PersonTable
from fcml.signal import blocks

_NEARLY_ALL = 0.98
_FEWEST_PEOPLE = 10


def giveaways(values: pd.DataFrame, people: PersonTable, n_people: int) -> Iterator[str]:
    """Among fewer people, one of many columns can fit as well by chance."""
    if n_people < _FEWEST_PEOPLE:
        return
    is_score = people.scores is not None
    outcome = np.asarray(people.scores if is_score else pd.get_dummies(people.labels), float).reshape(len(values), -1)
    outcome = outcome - outcome.mean(axis=0)
    fit, table, names = np.linalg.pinv(outcome, 1e-10), values.to_numpy(), []
    for block in blocks(table.shape[1], len(table)):
        centred = table[:, block] - table[:, block].mean(axis=0)
        explained = np.square(outcome @ (fit @ centred)).sum(axis=0)
        names += list(values.columns[block][explained > _NEARLY_ALL * np.square(centred).sum(axis=0)])
    if names:
        yield (
            f"The {'score' if is_score else 'label'} can be read almost exactly from {listing(names)}. If that is no "
            "measure of the EEG, the result means nothing: choose the features with --feature-columns."
        )
