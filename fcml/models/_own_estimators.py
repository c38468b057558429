"""A user's own estimator in a model file, through skops."""

import copy
import io
import operator
import warnings
from collections.abc import Iterable, Iterator, MappingView
from contextlib import suppress
from typing import Any

import joblib
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from fcml import features, selection
from fcml._support import MAX_UNPACKED_BYTES, FloatArray, IntArray, check_archive, listing
from fcml.classifiers._linear import flat_steps
from fcml.features._base import SignalTransformer

# A file may name these types, as well as fcml's public estimators and those that skops trusts by itself.
_TRUSTED = (
    "collections.OrderedDict",
    "fcml.classifiers._elastic_net.ElasticNetClassifier",
    "fcml.classifiers._elastic_net.ElasticNetRegressor",
    "fcml.classifiers._forest.ForestClassifier",
    "fcml.classifiers._forest.ForestRegressor",
    "fcml.classifiers._logistic.LogisticRegression",
    "fcml.classifiers._neighbours.BalancedNeighbours",
    "fcml.classifiers._resampling.SmallClassSMOTE",
    "fcml.classifiers._ridge.TunedRidge",
    "fcml.classifiers._temperature.TemperatureScaled",
    "imblearn.pipeline.Pipeline",
    "imblearn.under_sampling._prototype_selection._random_under_sampler.RandomUnderSampler",
    "numpy.dtype",
    "numpy.mean",
    "sklearn._loss.loss.HalfTweedieLossIdentity",
    "sklearn.calibration._CalibratedClassifier",
    "sklearn.calibration._SigmoidCalibration",
    "sklearn.calibration._TemperatureScaling",
    "sklearn.feature_selection._univariate_selection.f_classif",
    "sklearn.feature_selection._univariate_selection.f_regression",
    "sklearn.gaussian_process._gpc._BinaryGaussianProcessClassifierLaplace",
    "sklearn.gaussian_process.kernels.ConstantKernel",
    "sklearn.gaussian_process.kernels.DotProduct",
    "sklearn.gaussian_process.kernels.Matern",
    "sklearn.gaussian_process.kernels.Product",
    "sklearn.gaussian_process.kernels.RBF",
    "sklearn.gaussian_process.kernels.Sum",
    "sklearn.gaussian_process.kernels.WhiteKernel",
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
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.neural_network._stochastic_optimizers.SGDOptimizer",
    "sklearn.utils._bunch.Bunch",
)
# With fewer rows, an estimator that draws classes at random could repeat itself by chance.
_N_ROWS = 20


class RefusedFileError(ValueError):
    """A model file can be read, but is from a later fcml, was altered, or names a type that is not trusted."""


def _type_name(kind: str | type) -> str:
    return kind if isinstance(kind, str) else f"{kind.__module__}.{kind.__qualname__}"


def _not_trusted(needed: Iterable[str], trusted: Iterable[str | type] = ()) -> list[str]:
    public = (getattr(module, name) for module in (features, selection) for name in module.__all__)
    allowed = {*_TRUSTED, *(_type_name(kind) for kind in public if isinstance(kind, type)), *map(_type_name, trusted)}
    return sorted(set(needed) - allowed)


def dump_estimator(estimator: BaseEstimator) -> tuple[bytes, BaseEstimator, list[str]]:
    """Give the estimator's bytes, the estimator that they load as, and the types that a user must trust for that."""
    import skops.io

    if not hasattr(estimator, "fit") or isinstance(estimator, type):
        raise ValueError(f"save_model takes a fitted scikit-learn estimator, got {type(estimator).__name__}.")
    try:
        check_is_fitted(estimator)
    except NotFittedError:
        raise ValueError("The estimator is not fitted: call fit before save_model.") from None
    try:
        content = bytes(skops.io.dumps(_storable(estimator)))
        to_trust = _not_trusted(skops.io.get_untrusted_types(data=content))
        return content, load_estimator(content, to_trust), to_trust
    except Exception as error:  # skops has errors of its own for what it cannot store.
        raise ValueError(f"The estimator cannot be saved without pickle: {error}") from error


def _storable(value: Any) -> Any:
    """Put lists for the containers of names that skops cannot store. Only what holds one of them is copied."""
    is_pandas = isinstance(value, pd.Series | pd.api.extensions.ExtensionArray)
    if isinstance(value, pd.Index | MappingView) or (is_pandas and all(isinstance(each, str) for each in value)):
        return list(value)
    if type(value) in (list, tuple):
        items = [_storable(each) for each in value]
        return value if all(map(operator.is_, items, value)) else type(value)(items)
    is_holder = isinstance(value, BaseEstimator) or type(value).__module__.startswith("sklearn.")
    parts = value if isinstance(value, dict) else getattr(value, "__dict__", {}) if is_holder else {}
    if changed := {key: new for key, old in parts.items() if (new := _storable(old)) is not old}:
        value = copy.copy(value)
        (value if isinstance(value, dict) else vars(value)).update(changed)
    return value


def load_estimator(content: bytes, trusted: Iterable[str | type]) -> BaseEstimator:
    import skops.io

    check_archive(io.BytesIO(content), MAX_UNPACKED_BYTES)
    needed = skops.io.get_untrusted_types(data=content)
    if refused := _not_trusted(needed, trusted):
        raise RefusedFileError(
            f"it names types that are not trusted: {listing(refused, 30)}. Loading them could run code. If you "
            "trust where the file came from, list them in load_model(path, trusted=[...])."
        )
    return skops.io.loads(content, trusted=needed)


def repeatable_output(estimator: BaseEstimator) -> tuple[IntArray, FloatArray] | None:
    """Find noise that the estimator accepts, and its output, for the self-check.

    This gives None if fcml cannot guess the estimator's input, or if its output is random.
    """
    with suppress(Exception):  # A user's estimator may refuse noise, or be built, in any way.
        for noise in _noises(_first_step(estimator)):
            with suppress(ValueError, TypeError):
                before = _global_draws()
                output = output_on(estimator, noise)
                is_repeatable = before == _global_draws() and agrees(output_on(estimator, noise), output)
                return (noise, output) if is_repeatable else None
    return None


def _global_draws() -> str:
    """Describe the state of NumPy's global generator, from which an estimator without a seed draws."""
    return joblib.hash(check_random_state(None).get_state(legacy=False))


def agrees(found: FloatArray, expected: FloatArray) -> bool:
    """Compare two outputs. Noise can lie outside a sound model's range, so NaN agrees with NaN."""
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    return found.shape == expected.shape and np.allclose(found, expected, rtol=1e-5, atol=1e-6 * size, equal_nan=True)


def _reads_signals(step: BaseEstimator) -> bool:
    if isinstance(step, features.RegionMeans):
        return _reads_signals(step.transformer_)
    return isinstance(step, SignalTransformer)


def _noises(first: BaseEstimator) -> Iterator[IntArray]:
    """Yield inputs that the step may take."""
    rng = np.random.default_rng(0)
    if _reads_signals(first):
        # Trials must match the fitted time grid. Other epochs must be long enough for 7 cycles at 1 Hz.
        times = getattr(first, "times_", None)
        seconds = 8 if times is None else 2 * times[-1] - times[0] - times[max(0, len(times) - 2)]
        n_epochs = max(2, getattr(first, "draw_size", 0) if getattr(first, "n_draws", 0) else 0)
        for each in (seconds, 30):
            yield rng.integers(-50, 50, (1, n_epochs, len(first.ch_names_), round(each * first.sfreq_)), dtype=np.int8)
    elif hasattr(first, "n_features_in_"):
        yield rng.integers(1, 50, (_N_ROWS, first.n_features_in_), dtype=np.int8)


def _first_step(estimator: BaseEstimator) -> BaseEstimator:
    """Find the step that reads the input, looking inside unions, ensembles and calibrated classifiers."""
    first = flat_steps(estimator)[0]
    inner = [part for _, part in getattr(first, "transformer_list", ())]
    inner = inner or list(getattr(first, "named_estimators_", {}).values())
    inner = inner or [each.estimator for each in getattr(first, "calibrated_classifiers_", ())]
    return _first_step(inner[0]) if inner and flat_steps(inner[0]) else first


def output_on(estimator: BaseEstimator, noise: IntArray) -> FloatArray:
    """Apply the estimator to the noise from `repeatable_output`, through the first method that gives numbers."""
    first, values = _first_step(estimator), noise / 50
    X: ArrayLike = values
    if _reads_signals(first) and first.sfreq is None:
        import mne

        info, tmin = mne.create_info(first.ch_names_, first.sfreq_, "eeg"), getattr(first, "times_", [0])[0]
        X = [mne.EpochsArray(values[0], info, tmin=tmin, verbose="error")]
    elif hasattr(first, "feature_names_in_"):
        X = pd.DataFrame(values, columns=first.feature_names_in_)
    # A copy does the work, so that a generator inside the estimator stays where it was.
    estimator, methods = copy.deepcopy(estimator), ("decision_function", "predict_proba", "transform")
    method = next((each for each in methods if hasattr(estimator, each)), "predict")
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        output = getattr(estimator, method)(X)
    if method == "predict" and hasattr(estimator, "classes_"):
        output = np.searchsorted(estimator.classes_, output)
    return np.atleast_1d(output).real.astype(float)
