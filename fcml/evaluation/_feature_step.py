"""Refusing signals that no step of the estimator could turn into a table."""

from typing import Any

from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import FunctionTransformer

from fcml.evaluation._parts import parts_of
from fcml.evaluation._signal_facts import holds_signals

_FOR_TABLES = ("sklearn.", "imblearn.", "fcml.classifiers.", "fcml.selection.")
_FOR_ANYTHING = (DummyClassifier, DummyRegressor, FrozenEstimator, FunctionTransformer)


def check_feature_step(estimator: Any, X: Any) -> None:
    parts = parts_of(estimator)
    needs_a_table = all(type(p).__module__.startswith(_FOR_TABLES) and not isinstance(p, _FOR_ANYTHING) for p in parts)
    if needs_a_table and holds_signals(X):
        raise ValueError(
            "X holds signals, but the estimator takes a table and has no feature step. Put one of fcml.features "
            "first, as in make_pipeline(BandPower(), estimator)."
        )
