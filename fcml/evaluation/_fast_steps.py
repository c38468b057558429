"""The steps that are learnt in each fold, ahead of a fast model.

Their input is checked once for the cohort, and each fold then calls the arithmetic that the step itself calls.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.base import clone

from fcml._support import AnyArray, ComplexArray, FloatArray, IntArray, as_covariates, design_matrix, levels_of
from fcml.evaluation._routing import Identities, Learner, name_control
from fcml.evaluation._rows import Rows, Source, take
from fcml.evaluation._target import FitLog, Split
from fcml.features import CoherenceFraction, TangentSpace
from fcml.features._tangent import mean_logarithms, reference_of
from fcml.selection import ConfoundRemover, SiteHarmonizer
from fcml.selection._confounds import centred_design, confound_slopes
from fcml.selection._harmonizer import adjusted, combat, describe_unharmonised, recodes_label, sites_of


class UnusualFoldError(Exception):
    """The fast fits do not cover this fold. scikit-learn is to fit it, and to give its own errors and warnings."""


@dataclass(frozen=True)
class FoldFeatures:
    """The table that reaches a classifier: the `parts` side by side, passed through the `corrections`."""

    parts: Sequence[Part]
    corrections: Sequence[Deconfounding | Harmonising] = ()

    @property
    def fixed(self) -> AnyArray | None:
        """The table, if no fold learns any of it."""
        first, *others = (*self.parts, *self.corrections)
        return first if isinstance(first, np.ndarray) and not others else None

    @property
    def reads_labels(self) -> bool:
        return any(each.reads_labels for each in (*self.parts, *self.corrections) if not isinstance(each, np.ndarray))

    def table(self, codes: IntArray, split: Split, log: FitLog) -> AnyArray:
        """Learn from the split's training rows. The table has all of the cohort's rows, but only the split's count."""
        tables = [part if isinstance(part, np.ndarray) else _table_of(part, codes, split) for part in self.parts]
        table = np.hstack(tables) if len(tables) > 1 else tables[0]
        for correction in self.corrections:
            table = correction.apply(table.astype(float, copy=False), codes, split, log)
        return table


# Features that are learnt from samples


def _table_of(part: Tangents | Fractions, codes: IntArray, split: Split) -> FloatArray:
    rows = np.union1d(*split)
    found = part.fitted(codes, split[0]).transform(take(part.source.X, rows))
    table = np.zeros((len(codes), found.shape[1]))
    table[rows] = found
    return table


class Tangents:
    """`TangentSpace`, whose reference in every fold comes from one set of logarithms."""

    reads_labels = False

    def __init__(self, step: TangentSpace, source: Source, learner: Learner) -> None:
        self.source = source
        self._step = clone(step).set_output(transform="default").fit(take(source.X, np.arange(1)))
        self.names = self._step.get_feature_names_out()

    @cached_property
    def _logarithms(self) -> ComplexArray:
        return mean_logarithms(self.source.X)

    def fitted(self, codes: IntArray, train: IntArray) -> TangentSpace:
        step = copy(self._step)
        step.reference_ = reference_of(self._logarithms[train])
        return step


class Fractions:
    """`CoherenceFraction`, whose thresholds in every fold come from one set of means over time."""

    reads_labels = True

    def __init__(self, step: CoherenceFraction, source: Source, learner: Learner) -> None:
        self.source, self._step = source, clone(step).set_output(transform="default")
        rows, identities = np.arange(len(learner.y)), Identities(learner.table, learner.people, learner.target)
        name_control(self._step, Rows(rows), learner.y, identities)
        controls = rows[identities.labels == self._step.control]
        if not len(controls):
            raise ValueError("No row has the controls' label.")
        self._control = learner.target.strata[learner.people.of_row[controls[0]]]
        self.names = self._step.fit(take(source.X, rows[:1]), [self._step.control]).get_feature_names_out(source.names)

    @cached_property
    def _means(self) -> FloatArray:
        """The thresholds that each row would give if it were the only control."""
        step, rows = clone(self._step), np.arange(len(self.source.X))
        return np.array([step.fit(take(self.source.X, row), [step.control]).thresholds_ for row in rows[:, None]])

    def fitted(self, codes: IntArray, train: IntArray) -> CoherenceFraction:
        step = copy(self._step)
        step.thresholds_ = self._means[train[codes[train] == self._control]].mean(axis=0)
        return step


Part: TypeAlias = AnyArray | Tangents | Fractions


# Corrections of a table


class _Covariates:
    """Some covariates of every row, as numbers."""

    def __init__(self, known: pd.DataFrame) -> None:
        self.known, levels = known, levels_of(known)
        self._design = centred_design(known, levels, np.zeros(1))
        self._categories = design_matrix(known, {name: own for name, own in levels.items() if own is not None})

    def are_all_in(self, rows: IntArray) -> bool:
        return bool(self._categories[rows].any(axis=0).all())

    def design(self, train: IntArray) -> FloatArray:
        """Give the design matrix of every row. It has NaN for a category that these training rows lack."""
        return self._design if self.are_all_in(train) else design_matrix(self.known, levels_of(self.known.iloc[train]))


class Deconfounding:
    """`ConfoundRemover`."""

    reads_labels = False

    def __init__(self, step: ConfoundRemover, learner: Learner) -> None:
        known = as_covariates(learner.table.confounds, len(learner.y))
        self._confounds = _Covariates(step._chosen(known))

    def apply(self, table: FloatArray, codes: IntArray, split: Split, log: FitLog) -> FloatArray:
        design = self._confounds.design(train := split[0])
        means = design[train].mean(axis=0)
        design = np.nan_to_num(design - means)
        explained = np.dot(design, confound_slopes(table[train], design[train], means))
        return np.subtract(table, explained, out=explained)


class Harmonising:
    """`SiteHarmonizer`. It reads the labels only to refuse a kept covariate that gives them away."""

    def __init__(self, step: SiteHarmonizer, learner: Learner) -> None:
        known = as_covariates(learner.table.confounds, len(learner.y))
        if (sites := sites_of(learner.table.site_names, known)) is None:
            raise ValueError("There are no sites.")
        self._sites, self._kept = sites, _Covariates(step._kept_covariates(known))
        self._columns = [column for _, column in self._kept.known.items()]
        self._names, self._site_of_row = np.unique(sites.to_numpy(), return_inverse=True)
        self._units = learner.people.unit_of_row
        self._visits = self._units * len(self._names) + self._site_of_row
        self.reads_labels = bool(self._columns)

    def apply(self, table: FloatArray, codes: IntArray, split: Split, log: FitLog) -> FloatArray:
        train = split[0]
        if any(recodes_label(each.take(train), codes[train], len(set(self._units[train]))) for each in self._columns):
            raise UnusualFoldError
        weights = 1 / np.bincount(visits := self._visits[train])[visits]
        sizes = np.bincount(self._site_of_row[train], weights, len(self._names))
        is_learnt = sizes >= 1.5
        if not (is_learnt.all() and self._kept.are_all_in(train)):
            learnt, lone = self._names[is_learnt].tolist(), self._names[~is_learnt & (sizes > 0)].tolist()
            levels = levels_of(self._kept.known.iloc[train])
            for rows in split:
                sites, kept = self._sites.iloc[rows], self._kept.known.iloc[rows]
                log.warnings += describe_unharmonised(
                    {"sites": learnt, "lone_sites": lone, "levels": levels}, sites, kept
                )
        if is_learnt.sum() < 2:
            return table
        at_site, design = np.eye(len(sizes))[self._site_of_row][:, is_learnt], self._kept.design(train)
        rows = train[counts := is_learnt[self._site_of_row[train]]]
        effects = combat(table[rows], at_site[rows], design[rows], weights[counts], list(self._kept.known))
        return adjusted(effects, table, at_site, np.nan_to_num(design - effects["means"]))
