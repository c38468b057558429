"""Setting up an experiment: a checked design meets an estimator and its input, which is read once and audited."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils import check_random_state

from fcml._support import Label
from fcml.cohort import table_from_arrays
from fcml.evaluation._audit import audit
from fcml.evaluation._cost import check_folds_fit
from fcml.evaluation._design import Design, check_design
from fcml.evaluation._joint_model import JoinPredictors
from fcml.evaluation._precompute import Inspection, SignalFacts, precompute
from fcml.evaluation._regression import predicts_scores
from fcml.evaluation._routing import Learner
from fcml.evaluation._rows import Data, Source, as_rows, count_rows
from fcml.evaluation._splits import Cv, Folds, Scheme, make_folds
from fcml.evaluation._threshold import Threshold, Wish


@dataclass(frozen=True)
class Experiment:
    """A learner and its folds, ready for any number of cross-validations. `warnings` are the audit's."""

    learner: Learner
    scheme: Scheme
    folds: Folds
    inspection: Inspection
    warnings: list[str]
    n_jobs: int | None

    @property
    def design(self) -> Design:
        return Design(self.learner.table, self.learner.people, self.learner.target, self.scheme, self.folds)

    def with_threshold(self, stage: Wish | Threshold | None) -> "Experiment":
        """Let any threshold decide, after all other stages."""
        if stage is None:
            return self
        return replace(self, learner=replace(self.learner, stages=(*self.learner.stages, stage)))


def experiment_from_arrays(
    estimator: BaseEstimator,
    X: Data,
    y: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    cv: Cv = None,
    control: Label = None,
    covariates: pd.DataFrame | None = None,
    sites: ArrayLike | None = None,
    diagnoses: ArrayLike | None = None,
    predictors: pd.DataFrame | None = None,
    random_state: int | np.random.RandomState | None = 0,
    n_jobs: int | None = None,
    min_sensitivity: float | None = None,
    min_specificity: float | None = None,
) -> Experiment:
    """Set up an experiment from the arguments of `evaluate`."""
    rows = as_rows(X)
    is_score = predicts_scores(estimator)
    if diagnoses is not None and not is_score:
        raise ValueError(
            "diagnoses goes with a regressor, whose y is a score. For a classifier, y holds the diagnoses."
        )
    table = table_from_arrays(
        X, count_rows(rows), y, groups, covariates, sites, control, is_score, diagnoses, predictors
    )
    seed = random_state if isinstance(random_state, int) else check_random_state(random_state).randint(2**31 - 1)
    scheme = Scheme(list(cv) if isinstance(cv, Iterator) else cv, int(seed))
    design = check_design(table, scheme)
    if wish := Wish.of(min_sensitivity, min_specificity):
        wish.check(design.target)
    return set_up_experiment(estimator, rows, design, n_jobs).with_threshold(wish)


def set_up_experiment(
    estimator: BaseEstimator, X: Data, design: Design, n_jobs: int | None, facts: Sequence[SignalFacts] | None = None
) -> Experiment:
    """Run the label-free steps and the audit. `facts` are those of each row's recording, if they are already known."""
    table, target, scheme, folds = design.table, design.target, design.scheme, design.folds
    target.check_estimator(estimator)
    stages = () if table.predictors is None else (JoinPredictors(),)
    learner = Learner(clone(estimator), Source(X), table, design.people, target, stages)
    learner.check_needs()

    inspection = precompute(learner.estimator, learner.source, facts)
    check_folds_fit(learner, folds.folds, n_jobs)
    people, warnings = audit(table, target, inspection, folds_are_given=scheme.is_users, has_baselines=True)
    # A user's splitter may hold a random generator. Its second draw is the one that released versions score.
    if len(people.first_of_units) < len(people) or (scheme.is_users and hasattr(scheme.cv, "split")):
        try:
            folds = make_folds(scheme, table, people, target)
        except ValueError as error:  # The design had folds before the copies were joined.
            raise ValueError(f"{warnings[0]} Too few different recordings are left: {error}") from error
    return Experiment(replace(learner, people=people), scheme, folds, inspection, warnings, n_jobs)
