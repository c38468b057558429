"""One record for each kind of classifier, with all that is special to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from fcml import classifiers
from fcml._support import FloatArray
from fcml.classifiers import ridge_regression
from fcml.classifiers._decisions import class_margins, tournament
from fcml.classifiers._neighbours import neighbour_votes
from fcml.classifiers._pipelines import best_columns_regression, pca_regression


class LastStep(NamedTuple):
    """A fitted last step as a model file holds it. `weights` and `offset` map a row to its linear outputs.

    `link` names how those become probabilities, and `extras` holds whatever else that needs, as it is in the file.
    """

    link: str
    weights: FloatArray
    offset: FloatArray
    extras: dict[str, Any]


def _export_linear(fitted: BaseEstimator) -> LastStep:
    return LastStep("softmax", fitted.coef_.T, fitted.intercept_, {})


def _export_svm(fitted: BaseEstimator) -> LastStep:
    return LastStep("duels" if len(fitted.classes_) > 2 else "softmax", fitted.coef_.T, fitted.intercept_, {})


def _softmax(step: LastStep, outputs: FloatArray, margin_scale: float) -> FloatArray:
    outputs = tournament(outputs) if step.link == "duels" else outputs
    return softmax(margin_scale * (class_margins(outputs)[0] if len(outputs) == 1 else outputs))


def _export_neighbours(fitted: BaseEstimator) -> LastStep:
    n_columns = fitted.rows_.shape[1]
    extras = {"rows": fitted.rows_, "votes": fitted.votes_, "n_neighbors": fitted.n_neighbors, "shares_place": True}
    return LastStep("neighbours", np.eye(n_columns), np.zeros(n_columns), extras)


def _votes(step: LastStep, outputs: FloatArray, margin_scale: float) -> FloatArray:
    rows, votes, n_neighbors = (step.extras[key] for key in ("rows", "votes", "n_neighbors"))
    return neighbour_votes(outputs[None], rows, votes, n_neighbors, step.extras.get("shares_place", False))[0]


class ColumnCurve(NamedTuple):
    """A curve of the score against the columns kept. It tries each of `values` for the classifier's `key`."""

    key: str
    title: str
    values: tuple[float, ...]


class RegressionForm(NamedTuple):
    """The linear regression that predicts a score in a classifier's place. Its fields are as in `ClassifierKind`."""

    factory: Callable[..., Pipeline]
    wording: str
    tunable: Mapping[str, str]


@dataclass(frozen=True, kw_only=True)
class ClassifierKind:
    """All that recipes, models and reports need to know of one value of `classifier.kind`.

    `factory` gets each key of the recipe that it takes, and `wording`, for the methods, can name those keys. `tunable`
    maps keys to the pipeline's parameters. A saved model predicts through `export` and `probabilities`.
    """

    factory: Callable[..., Pipeline]
    wording: str
    tunable: Mapping[str, str]
    curve: ColumnCurve | None = None
    has_probabilities: bool = True
    export: Callable[[BaseEstimator], LastStep] = _export_linear
    probabilities: Callable[[LastStep, FloatArray, float], FloatArray] = _softmax
    regression: RegressionForm | None = None


_BEST_COLUMNS = ColumnCurve("k", "columns kept", (5, 10, 20, 30, 50, 100))

CLASSIFIER_KINDS = {
    "pca": ClassifierKind(
        factory=classifiers.pca_multinomial,
        wording="PCA keeping {variance:.0%} of the variance, followed by {logistic} regression",
        tunable={"variance": "pca__n_components", "C": "logisticregression__C"},
        curve=ColumnCurve("variance", "variance kept", (0.7, 0.8, 0.9, 0.95, 0.99)),
        regression=RegressionForm(
            pca_regression,
            "PCA keeping {variance:.0%} of the variance, followed by ridge regression",
            {"variance": "pca__n_components"},
        ),
    ),
    "ridge": ClassifierKind(
        factory=classifiers.ridge_logistic,
        wording="ridge-penalised {logistic} regression on standardised features",
        tunable={"C": "logisticregression__C"},
        regression=RegressionForm(ridge_regression, "ridge regression on standardised features", {}),
    ),
    "svm": ClassifierKind(
        factory=classifiers.wilcoxon_svm,
        wording="a linear SVM on the {k} features with the highest {ranking} score, standardised",
        tunable={"k": "wilcoxonselector__k", "C": "svc__C"},
        curve=_BEST_COLUMNS,
        has_probabilities=False,
        export=_export_svm,
        regression=RegressionForm(
            best_columns_regression,
            "ridge regression, in place of the recipe's SVM, on the {k} features most correlated with the score, "
            "standardised",
            {"k": "selectkbest__k"},
        ),
    ),
    "knn": ClassifierKind(
        factory=classifiers.wilcoxon_knn,
        wording="{n_neighbors} nearest neighbours on the {k} features with the highest {ranking} score, standardised",
        tunable={"k": "wilcoxonselector__k", "n_neighbors": "balancedneighbours__n_neighbors"},
        curve=_BEST_COLUMNS,
        export=_export_neighbours,
        probabilities=_votes,
    ),
}
