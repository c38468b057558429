"""The scores by sex and by age, and those of an ensemble's members. Each is worked out when it is first read."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from fcml._support import IntArray, column_key, is_number
from fcml.cohort import AGE, SEX, PersonTable
from fcml.evaluation._intervals import metrics_table, scores_within
from fcml.evaluation._people import People
from fcml.evaluation._predictions import Predictions
from fcml.evaluation._splits import Folds
from fcml.evaluation._target import Target

_MOST_LEVELS = 6


@dataclass(frozen=True)
class Breakdown:
    """`members` has the predictions of each member of an ensemble, under the names of its columns."""

    table: PersonTable
    people: People
    target: Target
    predictions: Predictions
    folds: Folds
    seed: int
    members: Mapping[tuple[str, ...], Predictions] = field(default_factory=dict)

    @cached_property
    def subgroups(self) -> pd.DataFrame:
        """With the columns of `Result.by_site`, and empty where neither sex nor age is known."""
        return scores_within(dict(self._groups()), self.target, self.predictions, self.folds, self.seed)

    @cached_property
    def member_scores(self) -> dict[tuple[str, ...], pd.Series]:
        return {
            names: metrics_table(self.target, own, self.folds, self.seed).loc[self.target.headline]
            for names, own in self.members.items()
        }

    def _groups(self) -> Iterator[tuple[str, IntArray]]:
        columns = self.table.covariates
        if self.table.ages is not None and self.table.ages.name not in columns:
            columns = columns.join(self.table.ages)
        for name, column in self.table.per_person(columns).items():
            key = column_key(str(name))
            if AGE.fullmatch(key) and is_number(column) and column.nunique() > 1:
                # Where most people share the highest age, the median would leave the older half empty.
                cut = min(column.median(), column[column < column.max()].max())
                levels = {f"up to {cut:g}": column <= cut, f"over {cut:g}": column > cut}
            elif (SEX.fullmatch(key) or AGE.fullmatch(key)) and 1 < column.nunique() <= _MOST_LEVELS:
                known = sorted(column.dropna().unique(), key=str)
                levels = {f"{level:g}" if is_number(column) else str(level): column == level for level in known}
            else:
                continue
            for level, inside in (levels | {"not given": column.isna()}).items():
                yield f"{name} {level}", np.flatnonzero(inside.fillna(False))
