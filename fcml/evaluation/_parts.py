"""The parts of an estimator, and what each declares or needs."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator


def is_estimator(value: Any) -> bool:
    return hasattr(value, "get_params") and hasattr(value, "fit") and not isinstance(value, type)


def is_label_free(step: Any) -> bool:
    return getattr(step, "label_free", False) is True


def declared_needs(step: Any) -> list[str]:
    """Which of "covariates", "sites" and "groups" the step asks for, by `needs_covariates` and the like."""
    if isinstance(step, FrozenEstimator):  # it answers for the step within, but takes none of its arguments
        return []
    return [name for name in ("covariates", "sites", "groups") if getattr(step, f"needs_{name}", False) is True]


def needs_control(step: Any) -> bool:
    return getattr(type(step), "_needs_control", False) is True


def is_search(step: Any) -> bool:
    return hasattr(step, "estimator") and (hasattr(step, "param_grid") or hasattr(step, "param_distributions"))


def has_inner_folds(step: Any) -> bool:
    cv = getattr(step, "__dict__", {}).get("cv", "none")
    return cv is None or isinstance(cv, int | float | np.integer) or (hasattr(cv, "split") and not isinstance(cv, str))


def estimators_in(value: Any) -> Iterator[Any]:
    """Also within lists, and within grids of candidates."""
    if type(value) in (list, tuple, dict):
        for item in value.values() if type(value) is dict else value:
            yield from estimators_in(item)
    elif is_estimator(value):
        yield value


def with_estimators(value: Any, change: Callable[[Any], Any]) -> Any:
    if type(value) in (list, tuple):
        return type(value)(with_estimators(item, change) for item in value)
    return change(value) if is_estimator(value) else value


def parts_within(step: Any) -> Iterator[Any]:
    """At any depth. A label-free or frozen step is taken whole."""
    if is_estimator(step) and not is_label_free(step) and not isinstance(step, FrozenEstimator):
        for child in estimators_in(step.get_params(deep=False)):
            yield from parts_of(child)


def parts_of(step: Any) -> list[Any]:
    return [step, *parts_within(step)]


def uses_identity(part: Any) -> bool:
    return is_label_free(part) or has_inner_folds(part) or needs_control(part) or bool(declared_needs(part))
