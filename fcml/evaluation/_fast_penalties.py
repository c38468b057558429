"""Fast fits of `ridge_logistic` under several penalties, to splits that may each have a table of their own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.evaluation._explain import SplitFit
from fcml.evaluation._fast_logistic import _contrasts, _newton, _scale, has_weak_penalty
from fcml.evaluation._fast_steps import UnusualFoldError
from fcml.evaluation._lbfgs import NotConvergedError, SmallDescent
from fcml.evaluation._target import Split

# Under a strong penalty, scikit-learn stops near enough to the optimum to agree on a class that leads by this much.
_LEAST_LEAD = 4e-4


class Standardised(NamedTuple):
    """What a split gives whatever the labels and the penalty are.

    `training` and `tested` are its standardised rows or, for a wide table, their products with the training rows.
    `columns` has the standardised training rows of a wide table. It is empty where nothing will read it.
    """

    training: FloatArray
    tested: FloatArray
    scale: FloatArray
    columns: FloatArray

    @classmethod
    def of(cls, table: AnyArray, split: Split, keep_columns: bool) -> Standardised:
        n_train = len(split[0])
        rows = table[np.concatenate(split)].astype(float, copy=False)
        rows -= (mean := rows[:n_train].mean(axis=0))
        training = rows[:n_train]
        variance = np.einsum("ij,ij->j", training, training) / n_train - training.mean(axis=0) ** 2
        rows *= 1 / (scale := _scale(mean, variance, n_train))
        if len(table) < table.shape[1]:
            rows = (rows @ rows.T)[:, :n_train]
        return cls(rows[:n_train], rows[n_train:], scale, training if keep_columns else np.empty(0))


def fit_penalties(
    logistics: Sequence[LogisticRegression],
    splits: Sequence[Standardised],
    classes: Sequence[IntArray],
    by_people: bool,
    with_weights: bool,
) -> list[list[SplitFit]]:
    """Fit each regression to each split. `classes` has the classes of each split's training rows."""
    n_classes, n_rows = int(classes[0].max()) + 1, max(map(len, classes))
    design = np.zeros((len(splits), n_rows, 1 + max(each.training.shape[1] for each in splits)))
    members = np.zeros((len(splits), n_rows, n_classes))
    for place, ((training, *_), own) in enumerate(zip(splits, classes, strict=True)):
        design[place, : len(own), : training.shape[1]], design[place, : len(own), -1] = training, 1
        members[place, np.arange(len(own)), own] = 1
    sizes, basis = members.sum(axis=1, keepdims=True), _contrasts(n_classes)
    balanced = members * sizes.mean(axis=2, keepdims=True) / sizes

    def report(split: Standardised, unknowns: FloatArray) -> SplitFit:
        own = unknowns[: split.tested.shape[1]]
        # The scores are rounded so that a model which has learnt nothing gives exact ties.
        probabilities = softmax(((split.tested @ own + unknowns[-1]) @ basis).round(12), axis=1)
        if not with_weights:
            return SplitFit(probabilities, None)
        own = split.columns.T @ own if by_people else own
        return SplitFit(probabilities, (own if n_classes == 2 else own @ basis) / split.scale[:, None])

    @cache
    def descent(place: int) -> SmallDescent:
        return SmallDescent(splits[place].training, splits[place].columns if by_people else None, basis)

    def fits_of(logistic: LogisticRegression) -> Iterator[SplitFit]:
        targets = balanced if logistic.class_weight == "balanced" else members
        optima = None if has_weak_penalty(logistic) else _newton(design, logistic.C * targets, by_people)
        for place, split in enumerate(splits):
            fit = None if optima is None else report(split, optima[place])
            # One row that scikit-learn's solver decides otherwise can change what a search chooses.
            if fit is None or (len(logistics) > 1 and np.diff(np.sort(fit.outputs))[:, -1].min() < _LEAST_LEAD):
                fit = report(split, descent(place).solve(logistic, targets[place]))
            yield fit

    try:
        return [list(fits_of(logistic)) for logistic in logistics]
    except NotConvergedError as error:
        raise UnusualFoldError from error
