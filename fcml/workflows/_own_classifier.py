"""A user's own estimator in the place of a recipe's classifier."""

from collections.abc import Collection
from dataclasses import replace

from sklearn.base import BaseEstimator, is_regressor

from fcml._support import listing
from fcml.evaluation._routing import is_estimator, parts_of
from fcml.features._base import SignalTransformer
from fcml.recipes._classifier_kinds import CLASSIFIER_KINDS, OWN
from fcml.recipes._recipe import ClassifierSettings, Recipe

# These keys describe the recipe's own classifier. Any other, such as `confounds`, applies to every classifier.
_REPLACED = ("kind", "n_bootstrap", "balance", "tune", *(k for kind in CLASSIFIER_KINDS.values() for k in kind.tunable))
_WRAPPING = ("ensemble", "calibrate")


def for_classifier(recipe: Recipe, estimator: BaseEstimator | None, changed_keys: Collection[str]) -> Recipe:
    """Return the recipe as it is run with this estimator, if there is one. `changed_keys` are those of the call.

    The estimator runs as it is given. It is copied for each measure, or calibrated, only if the call asks for that,
    or a recipe that was written for such an estimator.
    """
    settings = recipe.classifier
    if estimator is None:
        if settings.kind == OWN:
            CLASSIFIER_KINDS[OWN].factory()  # This refuses before the long work.
        return recipe
    _check_estimator(estimator, recipe.cohort.target)
    asked = {key.split(".")[1] for key in changed_keys if key.startswith("classifier.")}
    usual = ClassifierSettings(kind=OWN, balance=None)
    if idle := sorted(key for key in asked & set(_REPLACED) if getattr(settings, key) != getattr(usual, key)):
        raise ValueError(
            f"classifier= takes the place of the recipe's classifier, so {listing(f'classifier.{k}' for k in idle)} "
            "would not be used. Set the estimator's own arguments, and tune them with a search such as GridSearchCV."
        )
    dropped = [*_REPLACED, *(key for key in _WRAPPING if key not in asked and settings.kind != OWN)]
    settings = replace(settings, **{key: getattr(usual, key) for key in dropped})
    wraps = [key for key in _WRAPPING if getattr(settings, key)]
    if wraps and recipe.cohort.target is None and not hasattr(estimator, "predict_proba"):
        raise ValueError(f"classifier.{wraps[0]} needs probabilities, and {type(estimator).__name__} gives none.")
    return replace(recipe, classifier=settings)


def _check_estimator(estimator: BaseEstimator, target: str | None) -> None:
    if isinstance(estimator, str):
        raise ValueError(
            f"classifier= takes an estimator. For a kind, give settings={{'classifier.kind': {estimator!r}}}."
        )
    if not (is_estimator(estimator) and hasattr(estimator, "__sklearn_tags__") and hasattr(estimator, "predict")):
        raise ValueError(
            f"classifier must be a scikit-learn estimator that predicts, such as SVC(), got {estimator!r}."
        )
    if is_regressor(estimator) and target is None:
        raise ValueError("The classifier is a regressor: name the score that it predicts with target=.")
    if not is_regressor(estimator) and target is not None:
        raise ValueError(f"To predict {target}, classifier must be a regressor, got {type(estimator).__name__}.")
    if reading := [type(part).__name__ for part in parts_of(estimator) if isinstance(part, SignalTransformer)]:
        raise ValueError(
            f"The classifier is given the recipe's features, but its {reading[0]} reads signals. Leave that step out, "
            "or use fcml.evaluate."
        )


def replacement_notes(given: Recipe, used: Recipe) -> list[str]:
    """Say what the recipe asked for that was not done."""
    keys = [key for key in (*_WRAPPING, "tune") if getattr(given.classifier, key) != getattr(used.classifier, key)]
    if not keys:
        return []
    return [f"The estimator ran as it was given, without the recipe's {listing(f'classifier.{k}' for k in keys)}."]
