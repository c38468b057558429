"""A user's own estimator in a model file, through skops."""

import io
import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

from fcml import features, selection
from fcml._support import MAX_UNPACKED_BYTES, FloatArray, IntArray, check_archive, listing
from fcml.classifiers._linear import flat_steps
from fcml.features._base import SignalTransformer
from fcml.features._samples import BiasWarning

# A file may name these types, as well as fcml's public estimators and those that skops trusts by itself.
_TRUSTED = (
    "collections.OrderedDict",
    "fcml.classifiers._neighbours.BalancedNeighbours",
    "fcml.classifiers._resampling.SmallClassSMOTE",
    "fcml.classifiers._ridge.TunedRidge",
    "fcml.classifiers._temperature.TemperatureScaled",
    "imblearn.pipeline.Pipeline",
    "imblearn.under_sampling._prototype_selection._random_under_sampler.RandomUnderSampler",
    "numpy.dtype",
    "sklearn.calibration._CalibratedClassifier",
    "sklearn.calibration._SigmoidCalibration",
    "sklearn.calibration._TemperatureScaling",
    "sklearn.feature_selection._univariate_selection.f_classif",
    "sklearn.feature_selection._univariate_selection.f_regression",
    "sklearn.metrics._classification.accuracy_score",
    "sklearn.metrics._classification.balanced_accuracy_score",
    "sklearn.metrics._ranking.roc_auc_score",
    "sklearn.metrics._regression.mean_absolute_error",
    "sklearn.metrics._regression.mean_squared_error",
    "sklearn.metrics._regression.r2_score",
    "sklearn.metrics._scorer._PassthroughScorer",
    "sklearn.metrics._scorer._Scorer",
    "sklearn.model_selection._split.KFold",
    "sklearn.model_selection._split.StratifiedKFold",
    "sklearn.utils._bunch.Bunch",
)


class RefusedFileError(ValueError):
    """A model file is sound, but is from a later fcml or names a type that is not trusted."""


def _type_name(kind: str | type) -> str:
    return kind if isinstance(kind, str) else f"{kind.__module__}.{kind.__qualname__}"


def dump_estimator(estimator: BaseEstimator) -> bytes:
    import skops.io

    if not hasattr(estimator, "fit") or isinstance(estimator, type):
        raise ValueError(f"save_model takes a fitted scikit-learn estimator, got {type(estimator).__name__}.")
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        raise ValueError("The estimator is not fitted: call fit before save_model.") from None
    try:
        return bytes(skops.io.dumps(estimator))
    except Exception as error:  # skops has errors of its own for what it cannot store.
        raise ValueError(f"The estimator cannot be saved without pickle: {error}") from error


def load_estimator(content: bytes, trusted: Iterable[str | type]) -> BaseEstimator:
    import skops.io

    check_archive(io.BytesIO(content), MAX_UNPACKED_BYTES)
    public = (getattr(module, name) for module in (features, selection) for name in module.__all__)
    allowed = {*_TRUSTED, *(_type_name(kind) for kind in public if isinstance(kind, type)), *map(_type_name, trusted)}
    needed = skops.io.get_untrusted_types(data=content)
    if refused := sorted(set(needed) - allowed):
        raise RefusedFileError(
            f"it names types that are not trusted: {listing(refused, 30)}. Loading them could run code. If you "
            "trust where the file came from, list them in load_model(path, trusted=[...])."
        )
    return skops.io.loads(content, trusted=needed)


def synthetic_input(estimator: BaseEstimator) -> IntArray | None:
    """Make noise that the estimator accepts, for the self-check. This gives None if fcml cannot guess its input."""
    first, rng = _first_step(estimator), np.random.default_rng(0)
    if isinstance(first, SignalTransformer):
        # Trials must match the fitted time grid. Other epochs must be long enough for 7 cycles at 1 Hz.
        times = getattr(first, "times_", None)
        seconds = 8 if times is None else 2 * times[-1] - times[0] - times[max(0, len(times) - 2)]
        n_epochs = max(2, getattr(first, "draw_size", 0) if getattr(first, "n_draws", 0) else 0)
        shapes = [(1, n_epochs, len(first.ch_names_), round(s * first.sfreq_)) for s in (seconds, 30)]
        candidates: Iterable[IntArray] = (rng.integers(-50, 50, shape, dtype=np.int8) for shape in shapes)
    elif hasattr(first, "n_features_in_"):
        candidates = [rng.integers(1, 50, (3, first.n_features_in_), dtype=np.int8)]
    else:
        return None
    for candidate in candidates:
        try:
            output_on(estimator, candidate)
        except (ValueError, TypeError):
            continue
        return candidate
    return None


def _first_step(estimator: BaseEstimator) -> BaseEstimator:
    """Find the step that reads the input, looking inside unions, ensembles and calibrated classifiers."""
    first = flat_steps(estimator)[0]
    inner = [part for _, part in getattr(first, "transformer_list", ())]
    inner = inner or list(getattr(first, "named_estimators_", {}).values())
    inner = inner or [each.estimator for each in getattr(first, "calibrated_classifiers_", ())]
    return _first_step(inner[0]) if inner and flat_steps(inner[0]) else first


def output_on(estimator: BaseEstimator, noise: IntArray) -> FloatArray:
    """Apply the estimator to the noise from `synthetic_input`, through the first method that gives numbers."""
    first, values = _first_step(estimator), noise / 50
    X: ArrayLike = values
    if isinstance(first, SignalTransformer) and first.sfreq is None:
        import mne

        info, tmin = mne.create_info(first.ch_names_, first.sfreq_, "eeg"), getattr(first, "times_", [0])[0]
        X = [mne.EpochsArray(values[0], info, tmin=tmin, verbose="error")]
    elif hasattr(first, "feature_names_in_"):
        X = pd.DataFrame(values, columns=first.feature_names_in_)
    with warnings.catch_warnings(action="ignore", category=BiasWarning):  # The noise is not the user's signal.
        for method in ("decision_function", "predict_proba", "transform"):
            if hasattr(estimator, method):
                return np.asarray(getattr(estimator, method)(X)).real.astype(float)
        predicted = estimator.predict(X)
        return (
            np.searchsorted(estimator.classes_, predicted) if hasattr(estimator, "classes_") else np.asarray(predicted)
        )
