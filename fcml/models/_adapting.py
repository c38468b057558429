"""Adapting a model to a new site, by moving and stretching its log-odds."""

from dataclasses import replace
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax
from sklearn.base import BaseEstimator, ClassifierMixin

from fcml._support import AnyArray, FloatArray, counted
from fcml.classifiers._temperature import log_probabilities, softened_targets
from fcml.evaluation import Result
from fcml.evaluation._routing import Learner
from fcml.models._applicability import with_people
from fcml.models._clinical import recalibrated
from fcml.models._model import TrainedModel
from fcml.models._outcome import train_threshold
from fcml.models._predicting import PredictedCohort
from fcml.models._state import Calibration

# An offset and the log of the scale have normal priors around no change, so that a handful of people cannot overturn a
# model. These are their standard deviations.
_OFFSET_DEVIATION, _SCALE_DEVIATION = 2.0, 0.7


def adapted_model(predicted: PredictedCohort, learner: Learner, result: Result, simulated: bool) -> TrainedModel:
    """Recalibrate a model on all the people of a labelled cohort.

    `result` is the cross-validation of `learner`, a `Recalibrator` of those people, whose scores the new model keeps.
    Recalibrating moves the probabilities, so any threshold is chosen again.
    """
    model, people = predicted.model, predicted.opened.people
    old = model.state.calibration or Calibration(scale=1.0, offset=0.0)
    new = Recalibrator().fit(log_probabilities(predicted.outputs), people.y).calibration_
    scores = model.outcome.quantiles(result.predictions)
    training = with_people(model.state.training, people, predicted.extracted, scores)
    if model.state.training.signatures is None and training.signatures is not None:
        # A model of format 1 does not know its first training people, so the summary covers only the new ones.
        training = replace(training, ages=None, signatures=replace(training.signatures, is_partial=True))
    whom, origin = counted(people.persons.nunique(), "person"), " (simulated)" if simulated else ""
    state = replace(
        model.state,
        calibration=Calibration(scale=new.scale * old.scale, offset=new.scale * old.offset + new.offset),
        threshold=train_threshold(learner),
        metrics=result.metrics.to_dict("index"),
        scheme=f"{result.scheme} on the {whom} that it was recalibrated on{origin}",
        training=training,
    )
    if (stored := state.predictors) is not None:
        # The calibration belongs to the EEG's part, so the joint model takes the change. The clinical model gets its
        # own, or a later test of what the EEG adds would be unfair.
        own = Recalibrator().fit(log_probabilities(predicted.joined_by(stored.clinical)), people.y).calibration_
        stored = replace(stored, joint=recalibrated(stored.joint, new), clinical=recalibrated(stored.clinical, own))
        state = replace(state, calibration=model.state.calibration, predictors=stored)
    return TrainedModel(state)


class Recalibrator(ClassifierMixin, BaseEstimator):
    """A classifier that learns a `Calibration` from a model's log-probabilities, which have a column for each class.

    Without `learns`, it gives the model's own answers, so that both can be scored on the same folds.
    """

    def __init__(self, learns: bool = True) -> None:
        self.learns = learns

    def fit(self, X: FloatArray, y: AnyArray) -> Self:
        self.classes_, codes, sizes = np.unique(y, return_inverse=True, return_counts=True)
        targets = softened_targets(codes, sizes, np.ones(len(codes))) * len(codes) / len(sizes)
        deviations = np.array([_SCALE_DEVIATION, *[_OFFSET_DEVIATION] * len(sizes)])

        def loss(terms: FloatArray) -> float:
            fit = np.sum(targets * log_softmax(np.exp(terms[0]) * X + terms[1:], axis=1))
            return float(np.sum((terms / deviations) ** 2) / 2 - fit)

        terms = minimize(loss, 0 * deviations, method="L-BFGS-B").x if self.learns else 0 * deviations
        self.calibration_ = Calibration(scale=float(np.exp(terms[0])), offset=terms[1:])
        return self

    def predict_proba(self, X: FloatArray) -> FloatArray:
        return self.calibration_.probabilities(X)

    def predict(self, X: FloatArray) -> AnyArray:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]
