"""One record for each kind of classifier, with all that is special to it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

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

# The kind of a recipe whose classifier is an estimator that the user gives in Python.
OWN = "own"
# The link of a step that is not linear: its outputs are those of the trees in its extras.
TREES = "trees"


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


def _export_regression(fitted: BaseEstimator) -> LastStep:
    return LastStep("identity", fitted.coef_[:, None], np.array([fitted.intercept_]), {})


def _export_trees(fitted: BaseEstimator) -> LastStep:
    return LastStep(TREES, np.zeros((fitted.n_features_in_, 0)), np.zeros(0), fitted.trees_)


def _unchanged(step: LastStep, outputs: FloatArray, margin_scale: float) -> FloatArray:
    return outputs


def _not_given() -> NoReturn:
    raise ValueError(
        f"This recipe's classifier.kind is {OWN}, which stands for an estimator from Python. Give it to "
        "fcml.workflows.evaluate as classifier=, or set another classifier.kind."
    )


class ColumnCurve(NamedTuple):
    """A curve of the score against the columns kept. It tries each of `values` for the classifier's `key`."""

    key: str
    title: str
    values: tuple[float, ...]


class RegressionForm(NamedTuple):
    """The regression that predicts a score in a classifier's place. Most fields are as in `ClassifierKind`."""

    factory: Callable[..., Pipeline]
    wording: str
    tunable: Mapping[str, str]
    chooses_penalty: bool = True
    export: Callable[[BaseEstimator], LastStep] = _export_regression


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
_FOREST_KEYS, _NET_KEYS = ("n_estimators", "max_features", "min_samples_leaf"), ("penalty", "l1_ratio")
_FOREST = (
    "a random forest of {n_estimators} trees, with a minimum leaf size of {min_samples_leaf} and {tried} of "
    "features tried at each split"
)
_NET = (
    "regression on standardised features, with a penalty that was {penalty:g} of the smallest that keeps no feature, "
    "and of which {l1_ratio:g} was the lasso's"
)
_GIVEN = "an estimator given in Python"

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
    "forest": ClassifierKind(
        factory=classifiers.random_forest,
        wording=_FOREST,
        tunable={key: f"forestclassifier__{key}" for key in _FOREST_KEYS},
        export=_export_trees,
        probabilities=_unchanged,
        regression=RegressionForm(
            classifiers.random_forest_regression,
            _FOREST,
            {key: f"forestregressor__{key}" for key in _FOREST_KEYS},
            chooses_penalty=False,
            export=_export_trees,
        ),
    ),
    "elastic-net": ClassifierKind(
        factory=classifiers.elastic_net,
        wording="elastic-net {logistic} " + _NET,
        tunable={key: f"elasticnetclassifier__{key}" for key in _NET_KEYS},
        curve=ColumnCurve("penalty", "penalty", (0.02, 0.05, 0.1, 0.2, 0.5, 0.8)),
        regression=RegressionForm(
            classifiers.elastic_net_regression,
            "elastic-net " + _NET,
            {key: f"elasticnetregressor__{key}" for key in _NET_KEYS},
            chooses_penalty=False,
        ),
    ),
    OWN: ClassifierKind(
        factory=_not_given,
        wording=_GIVEN,
        tunable={},
        regression=RegressionForm(_not_given, _GIVEN, {}, chooses_penalty=False),
    ),
}
