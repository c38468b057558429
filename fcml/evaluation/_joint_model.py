"""The joint model: a small regression on the clinical predictors and on what the EEG model says.

Joined to thousands of EEG columns, a few clinical ones would drown. So the EEG enters as one score, that of its own
model, and the predictors stand beside that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import helmert
from scipy.special import log_softmax, softmax

from fcml._support import AnyArray, FloatArray, IntArray, design_matrix, levels_of
from fcml.evaluation._design import Design
from fcml.evaluation._routing import Learner
from fcml.evaluation._target import Predictions

# This is added to probabilities, so that a model that is certain has finite log-odds.
_NEAREST_TO_NEVER = 1e-3
# The ridge penalties of the scaled predictors, strongest first. The EEG's weight always has the weakest.
_PENALTIES = (512.0, 128.0, 32.0, 8.0, 2.0, 0.5)
# At this scale, two categories of equal size weigh as much as one standardised number.
_CATEGORY_SCALE = 0.5**0.5
# A new person's EEG score is held within this many times the widest of the training people.
_EEG_REACH = 2.0
_TINY = 1e-9
_MOST_STEPS = 50


@dataclass(frozen=True)
class JointModel:
    """A fitted linear model of the predictors and the EEG score, which predicts with NumPy alone.

    `levels` has the categories of each predictor, or None for a number, and so gives the columns of `design_matrix`.
    `means` (n_columns,) centre those, and stand in for a missing cell or an unknown category. `weights` are
    (n_columns, n_outputs), and `intercepts` and `eeg_means` are (n_outputs,). There is an output for each class, or
    one for a score. A model of the predictors alone has an `eeg_weight` of 0.
    """

    levels: dict[str, list[str] | None]
    means: FloatArray
    weights: FloatArray
    intercepts: FloatArray
    eeg_means: FloatArray
    eeg_limit: float
    eeg_weight: float

    def outputs(self, eeg_outputs: FloatArray, predictors: pd.DataFrame) -> FloatArray:
        """Give each class's probability, or the score. Both arguments have a row for each person."""
        eeg = np.clip(eeg_scores(eeg_outputs) - self.eeg_means, -self.eeg_limit, self.eeg_limit)
        columns = np.nan_to_num(design_matrix(predictors, self.levels) - self.means)
        linear = self.intercepts + columns @ self.weights + self.eeg_weight * eeg
        return linear if linear.shape[1] == 1 else softmax(linear, axis=1)

    def apply(self, learner: Learner, predictions: Predictions) -> Predictions:
        outputs = self.outputs(predictions.outputs, predictors_of(learner, predictions.person))
        return replace(predictions, **learner.target.decide(outputs)._asdict())


@dataclass(frozen=True)
class JoinPredictors:
    """The `Stage` that fits a `JointModel`."""

    def fit(self, learner: Learner, held_out: Predictions) -> JointModel:
        joint = _fit(learner, held_out.person, eeg_scores(held_out.outputs))
        # An EEG model that points the wrong way does so by chance, so it is left out and not turned round.
        return joint if joint.eeg_weight > 0 else fit_clinical_model(learner, held_out.person)


def fit_clinical_model(learner: Learner, persons: IntArray) -> JointModel:
    """Fit the same kind of model to the predictors alone."""
    return _fit(learner, persons, np.zeros_like(target_columns(learner)[persons]))


def predictors_of(learner: Learner | Design, persons: IntArray) -> pd.DataFrame:
    """Give a row for each of these people, with the mean of a number and the first category of their recordings."""
    table = learner.table
    assert table.predictors is not None
    by_person = table.predictors if len(table) == len(learner.people) else table.per_person(table.predictors)
    return by_person.iloc[persons]


def target_columns(learner: Learner | Design) -> FloatArray:
    """Give each person a 0/1 column for each class, or their score as the only column."""
    values: AnyArray = learner.target.values
    return 1.0 * (values[:, None] == np.unique(values)) if learner.target.name is None else values[:, None]


def eeg_scores(outputs: FloatArray) -> FloatArray:
    """Turn probabilities into log-odds that sum to 0 over the classes. A predicted score stays as it is."""
    if outputs.shape[1] == 1:
        return outputs
    logs = np.log(outputs + _NEAREST_TO_NEVER)
    return logs - logs.mean(axis=1, keepdims=True)


def standardised(predictors: pd.DataFrame) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Give the scaled columns of `design_matrix`, with 0 where missing, and then their means and their scales."""
    levels = levels_of(predictors)
    columns = design_matrix(predictors, levels)
    n_known = np.maximum(np.isfinite(columns).sum(axis=0), 1)
    means = np.nansum(columns, axis=0) / n_known
    centred = np.nan_to_num(columns - means)
    spreads = np.sqrt(np.sum(centred**2, axis=0) / n_known)
    is_number = [level is None for own in levels.values() for level in ([None] if own is None else own)]
    # A category is not scaled by its own spread, which would free a rare one from the penalty.
    scales = np.where(spreads > _TINY * np.abs(means), np.where(is_number, spreads, _CATEGORY_SCALE), np.inf)
    return centred / scales, means, scales


def _fit(learner: Learner, persons: IntArray, eeg: FloatArray) -> JointModel:
    """Fit by ridge regression, with the penalty under which these people's targets are likeliest."""
    predictors, truth = predictors_of(learner, persons), target_columns(learner)[persons]
    columns, means, scales = standardised(predictors)
    eeg_means, n_outputs = eeg.mean(axis=0), truth.shape[1]
    eeg = eeg - eeg_means
    # The classes' log-odds have one degree of freedom fewer than there are classes, and these axes favour none.
    axes = np.ones((1, 1)) if n_outputs == 1 else helmert(n_outputs)
    spread = np.sqrt(np.mean((eeg @ axes.T) ** 2))
    eeg_scale = spread if spread > _TINY * np.abs(truth).max() else np.inf
    # The design is (n_people, n_outputs, n_coefficients), with the EEG first, then the intercepts, then the predictors.
    clinical = np.einsum("pc,ao->poca", np.column_stack([np.ones(len(persons)), columns]), axes)
    design = np.concatenate([eeg[..., None] / eeg_scale, clinical.reshape(len(persons), n_outputs, -1)], axis=2)
    solve = _linear if n_outputs == 1 else _logistic
    found: FloatArray = np.zeros(design.shape[2])
    fits = []
    for penalty in _PENALTIES:
        penalties = np.r_[_PENALTIES[-1], np.full(len(axes), _TINY), np.full(columns.shape[1] * len(axes), penalty)]
        found, cost, curvature = solve(design, truth, penalties, found)
        # This is Laplace's approximation to the marginal likelihood, which needs no further folds.
        fits.append((cost + (np.linalg.slogdet(curvature)[1] - np.log(penalties).sum()) / 2, found))
    best = min(fits, key=lambda fit: fit[0])[1]
    weights = best[1:].reshape(-1, len(axes)) @ axes
    return JointModel(
        levels=levels_of(predictors),
        means=means,
        weights=weights[1:] / scales[:, None],
        intercepts=weights[0],
        eeg_means=eeg_means,
        eeg_limit=float(_EEG_REACH * np.abs(eeg).max()),
        eeg_weight=float(best[0] / eeg_scale),
    )


# Each solver gives the coefficients, their negative log posterior, and its second derivatives.


def _linear(
    design: FloatArray, truth: FloatArray, penalties: FloatArray, start: FloatArray
) -> tuple[FloatArray, float, FloatArray]:
    X, mean = design[:, 0], truth.mean()
    y = truth[:, 0] - mean
    curvature = X.T @ X + np.diag(penalties)
    found = np.linalg.solve(curvature, X.T @ y)
    squares = np.sum((y - X @ found) ** 2) + penalties @ found**2
    found[1] += mean
    return found, (len(y) - 1) / 2 * np.log(max(squares, np.finfo(float).tiny)), curvature


def _logistic(
    design: FloatArray, truth: FloatArray, penalties: FloatArray, start: FloatArray
) -> tuple[FloatArray, float, FloatArray]:
    """Take Newton's steps, with the classes weighted equally. scikit-learn cannot share one weight among classes."""
    weights = truth @ (len(truth) / truth.shape[1] / truth.sum(axis=0))
    flat = design.reshape(-1, design.shape[2])

    def cost_at(at: FloatArray) -> tuple[float, FloatArray]:
        logs = log_softmax(design @ at, axis=1)
        return penalties @ at**2 / 2 - weights @ np.sum(truth * logs, axis=1), np.exp(logs)

    found, (cost, stated) = start, cost_at(start)
    for _ in range(_MOST_STEPS):
        slope = flat.T @ (weights[:, None] * (stated - truth)).ravel() + penalties * found
        centred = (design - stated[:, None] @ design).reshape(flat.shape)
        curvature = (centred.T * (weights[:, None] * stated).ravel()) @ centred + np.diag(penalties)
        step = np.linalg.solve(curvature, slope)
        if slope @ step < _TINY:
            break
        while (tried := cost_at(found - step))[0] > cost + _TINY:
            step /= 2
        found, (cost, stated) = found - step, tried
    return found, cost, curvature
