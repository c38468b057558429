"""An estimator with its cohort, which can be fitted to any of the rows and asked about any others."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import clone
from sklearn.utils import get_tags

from fcml._support import AnyArray, IntArray
from fcml.cohort import PersonTable
from fcml.evaluation._carrier import Carrier
from fcml.evaluation._feature_step import check_feature_step
from fcml.evaluation._parts import declared_needs, parts_of, uses_identity
from fcml.evaluation._people import People
from fcml.evaluation._rows import Identities, Rows
from fcml.evaluation._source import Source
from fcml.evaluation._target import Target

_HEAVY_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Learner:
    estimator: Any
    source: Source
    table: PersonTable
    people: People
    target: Target

    @cached_property
    def y(self) -> AnyArray:
        return self.target.values[self.people.of_row]

    @cached_property
    def is_carried(self) -> bool:
        return any(map(uses_identity, parts_of(self.estimator)))

    @cached_property
    def takes_a_kernel(self) -> bool:
        return bool(get_tags(self.estimator).input_tags.pairwise) and np.ndim(self.source.X) == 2

    @property
    def is_heavy(self) -> bool:
        """Whether sending the data to another process for each fold would cost more than threads lose."""
        return self.source.n_bytes() > _HEAVY_BYTES

    def check_needs(self) -> None:
        check_feature_step(self.estimator, self.source.X)
        for part in parts_of(self.estimator):
            holds, needs = f"The pipeline holds a {type(part).__name__}", declared_needs(part)
            if "covariates" in needs and self.table.confounds.columns.empty:
                raise ValueError(f"{holds}, but neither covariates nor sites is given.")
            if "sites" in needs:
                self.table.require_sites(f"{holds}, which")
        if self.takes_a_kernel and (shape := np.shape(self.source.X))[0] != shape[1]:
            raise ValueError(
                f"A precomputed kernel has a row and a column for each sample, but X has the shape {shape}."
            )

    def fit(self, rows: IntArray) -> "Fitted":
        who = Identities(self.table, self.y if self.table.scores is None else self.table.y, self.people.unit_of_row)
        model = Carrier(self.estimator, who) if self.is_carried else clone(self.estimator)
        fitted = Fitted(self, model, rows, who)
        model.fit(fitted.inputs(rows), self.y[rows])
        return fitted


@dataclass(frozen=True)
class Fitted:
    """`model` was fitted to the rows `training`, and takes what `inputs` gives."""

    learner: Learner
    model: Any
    training: IntArray
    who: Identities

    def inputs(self, rows: IntArray) -> Any:
        source = self.learner.source
        if self.learner.takes_a_kernel:
            found = Rows(rows, (source.X if issparse(source.X) else np.asarray(source.X))[np.ix_(rows, self.training)])
        else:
            found = Rows(rows, source=source)
        return found if self.learner.is_carried else found.values
