"""What the folds predicted for their test people."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fcml._support import AnyArray, FloatArray, IntArray


@dataclass(frozen=True)
class Predictions:
    """One entry for each person in each fold that tests them.

    `scores` are a classifier's margins, or else its probabilities. For a regressor, the last two have no columns.
    """

    person: IntArray
    repeat: IntArray
    fold: IntArray
    predicted: AnyArray
    scores: FloatArray
    probabilities: FloatArray

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    def __getitem__(self, kept: Any) -> "Predictions":
        return Predictions(*(getattr(self, each.name)[kept] for each in fields(self)))
