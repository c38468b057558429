"""Which estimators have fast folds, and which fast models stand in for them.

A subclass has none, nor has a step with an argument that the fast fits do not follow.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from numbers import Integral, Real
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.decomposition import PCA
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import (
    GridSearchCV,
    ParameterGrid,
    ParameterSampler,
    RandomizedSearchCV,
    StratifiedKFold,
)
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from fcml._support import MAX_RESAMPLES, AnyArray, Label
from fcml.classifiers import pca_multinomial, ridge_logistic, wilcoxon_knn, wilcoxon_svm
from fcml.classifiers._temperature import (
    TemperatureScaled,
)
from fcml.evaluation._fast_search import SCORINGS, FastPipeline, FastSearch, Head, Search, TableModel, table_model
from fcml.evaluation._fast_steps import Deconfounding, FoldFeatures, Fractions, Harmonising, Part, Tangents
from fcml.evaluation._routing import Learner, has_inner_folds, is_label_free
from fcml.evaluation._rows import Data, Source, column_names
from fcml.features import CoherenceFraction, TangentSpace
from fcml.selection import ConfoundRemover, SiteHarmonizer, WilcoxonSelector

FastModel: TypeAlias = TableModel | FastPipeline | FastSearch
StepPath: TypeAlias = tuple[str, ...]
_Step = TypeVar("_Step")

_LEARNT: dict[type, Callable[..., Tangents | Fractions]] = {TangentSpace: Tangents, CoherenceFraction: Fractions}
_CORRECTIONS: dict[type, Callable[..., Deconfounding | Harmonising]] = {
    ConfoundRemover: Deconfounding,
    SiteHarmonizer: Harmonising,
}
_SOFT_VOTE = VotingClassifier([], voting="soft")
# The ready classifiers' functions set these arguments.
_FREE = ("C", "class_weight", "n_components", "k", "n_bootstrap", "random_state", "n_neighbors", "balanced")
# With values beyond this, sums of squares could overflow.
_LARGEST_VALUE = 1e100


class NotFastError(Exception):
    """Its message names what has no fast folds."""


def why_not_fast(learner: Learner) -> str | None:
    """Name in a short phrase what keeps the learner from fast folds, or return None if it has them."""
    try:
        members_of(learner)
    except NotFastError as error:
        return str(error)
    return None


class _Member(NamedTuple):
    """One ready classifier, or the `heads` among which a search chooses, and the features that reach it."""

    features: FoldFeatures
    names: tuple[str, ...]
    heads: list[Head]
    search: Search | None = None
    path: StepPath = ()

    @property
    def gives_margins(self) -> bool:
        return type(self.heads[0][-1]) is SVC

    def model(self, learner: Learner, folds_recur: bool) -> FastModel:
        if self.search is not None:
            return FastSearch(self.search, self.features, len(self.names), self.heads, learner)
        if (table := self.features.fixed) is not None:
            return table_model(self.heads[0], table, learner, folds_recur)
        return FastPipeline(self.features, len(self.names), self.heads, learner, folds_recur)


def members_of(learner: Learner) -> list[_Member]:
    """List the models whose mean output is the estimator's."""
    estimator = learner.estimator
    if is_calibrated := type(estimator) is TemperatureScaled and type(estimator.cv) in (int, StratifiedKFold):
        estimator = estimator.estimator
    if is_vote := _is_like(estimator, _SOFT_VOTE, "estimators") and _are_named(estimator.estimators):
        members = [_member(each, learner, (name,)) for name, each in estimator.estimators]
    else:
        members = [_member(estimator, learner, ())]
    # A vote and a temperature need probabilities, so scikit-learn is left to raise its error.
    if (is_calibrated or is_vote) and any(each.gives_margins for each in members):
        raise NotFastError("a vote or a calibration of an SVM")
    return members


def _member(estimator: BaseEstimator, learner: Learner, path: StepPath) -> _Member:
    *ahead, (path, last) = _steps(estimator, path)
    if type(last) not in (GridSearchCV, RandomizedSearchCV):
        steps = [step for _, step in ahead] + [last]
        n_own = _count_own(steps)
        return _Member(*_features(steps[:-n_own], learner), [steps[-n_own:]])
    within = list(_steps(last.estimator))
    n_own = _count_own([step for _, step in within])
    candidates = _candidates(last)
    heads = [_with_parameters(within[-n_own:], each) for each in candidates]
    features, names = _features([step for _, step in ahead + within[:-n_own]], learner)
    learns_ahead = not all(is_label_free(step) for _, step in ahead) and features.fixed is None
    if learns_ahead and len(within) > n_own:
        raise NotFastError("learnt steps both ahead of a search and within it")
    member = _Member(features, names, heads, Search(last, candidates, learns_ahead), path)
    if last.scoring == "roc_auc" and learner.target.strata.max() > 1:
        raise NotFastError("scoring='roc_auc' with more than two classes")
    if last.scoring == "neg_log_loss" and member.gives_margins:
        raise NotFastError("scoring='neg_log_loss' with an SVM")
    return member


def _count_own(steps: list[BaseEstimator]) -> int:
    """Count the last steps, which must be those of a ready classifier."""
    if len(steps) >= 3 and _is_ranked(*steps[-3:]):
        return 3
    if len(steps) >= 2 and _is_logistic(*steps[-2:]):
        return 2
    # The step at fault is the last that differs from the ready classifier which this is most like.
    ready = [
        [step for _, step in each().steps] for each in (ridge_logistic, pca_multinomial, wilcoxon_svm, wilcoxon_knn)
    ]
    pairs = max(
        (list(zip(steps[::-1], each[::-1], strict=False)) for each in ready),
        key=lambda own: sum(type(step) is type(usual) for step, usual in own),
    )
    for step, usual in pairs:
        if type(step) is not type(usual):
            raise NotFastError(_phrase(step))
        if changed := _changed(step, usual, *_FREE):
            raise NotFastError(_phrase(step, changed))
        if type(step) is WilcoxonSelector and step.n_bootstrap and not _is_count(step.random_state, 0):
            raise NotFastError(_phrase(step, "random_state"))
    raise NotFastError(f"this use of {type(steps[-1]).__name__}")


def _phrase(step: BaseEstimator, argument: str | None = None) -> str:
    name = step if isinstance(step, str) else type(step).__name__
    if argument is None:
        return f"the step {name}"
    value = getattr(step, argument)
    return f"{name}'s {argument}" + (f"={value!r}" if isinstance(value, str | Real | None) else "")


def _candidates(search: BaseEstimator) -> list[dict[str, object]]:
    """List the parameters that a search tries, in its order."""
    is_grid = type(search) is GridSearchCV
    free = ("estimator", "param_grid", "param_distributions", "n_iter", "random_state", "scoring", "cv", "error_score")
    if changed := _changed(search, type(search)(None, {}), *free, "n_jobs", "return_train_score"):
        raise NotFastError(_phrase(search, changed))
    if not (isinstance(search.scoring, str | None) and search.scoring in SCORINGS):
        raise NotFastError(_phrase(search, "scoring"))
    if not has_inner_folds(search):
        raise NotFastError(_phrase(search, "cv"))
    if not (is_grid or _is_count(search.random_state, 0)):
        raise NotFastError(_phrase(search, "random_state"))
    try:
        if is_grid:
            candidates = list(ParameterGrid(search.param_grid))
        else:
            candidates = list(
                ParameterSampler(search.param_distributions, search.n_iter, random_state=search.random_state)
            )
    except (TypeError, ValueError):
        candidates = []
    if not candidates:
        raise NotFastError(f"{type(search).__name__}'s grid")
    return candidates


def _with_parameters(steps: list[tuple[StepPath, BaseEstimator]], parameters: dict[str, object]) -> Head:
    """Make a candidate of a search, which may change only the classifier's own steps."""
    head = {"__".join(path): clone(step) for path, step in steps}
    for key, value in parameters.items():
        owner, _, name = str(key).rpartition("__")
        if owner not in head or name not in vars(head[owner]):
            raise NotFastError(f"the search over {key}")
        setattr(head[owner], name, value)
    _count_own(list(head.values()))
    return list(head.values())


def _features(steps: list[BaseEstimator], learner: Learner) -> tuple[FoldFeatures, tuple[str, ...]]:
    """Prepare the steps ahead of a classifier, and name the columns that they give."""
    corrections: list[Deconfounding | Harmonising] = []
    while steps and type(steps[-1]) in _CORRECTIONS:
        *steps, last = steps
        corrections.insert(0, _prepared(_CORRECTIONS[type(last)], last, learner))
    parts, names = _parts(steps, learner.source, learner)
    n_columns = sum(part.shape[1] if isinstance(part, np.ndarray) else len(part.names) for part in parts)
    if len(parts) > 1 and all(isinstance(part, np.ndarray) for part in parts):
        parts = [np.hstack([np.asarray(part) for part in parts])]
    return FoldFeatures(parts, corrections), tuple(map(str, column_names(names, n_columns)))


def _parts(steps: list[BaseEstimator], source: Source, learner: Learner) -> tuple[list[Part], Collection[Label] | None]:
    """Give the tables that these steps put side by side, and the names of their columns if they have any."""
    names = getattr(source.X, "columns", None)
    while steps and is_label_free(steps[0]):
        source, steps = source.output_of(steps[0]), steps[1:]
        names = source.names
    if not steps:
        if (table := _numbers(source.X)) is None:
            raise NotFastError("a table that is sparse, or holds more than finite numbers")
        return [table], names
    first, *others = steps
    if not (_is_union(first) or type(first) in _LEARNT):
        # A correction is in order in itself, so what follows it is at fault.
        raise NotFastError(_phrase(next((step for step in steps if type(step) not in _CORRECTIONS), first)))
    if others:
        raise NotFastError(_phrase(others[0]))
    if type(first) in _LEARNT:
        part = _prepared(_LEARNT[type(first)], first, source, learner)
        return [part], part.names
    found = {name: _parts([step for _, step in _steps(each)], source, learner) for name, each in first.transformer_list}
    parts, united = [part for own, _ in found.values() for part in own], list[Label]()
    for name, (_, own) in found.items():
        if own is None:
            return parts, None
        united += [f"{name}__{each}" if first.verbose_feature_names_out else each for each in own]
    return parts, united if first.verbose_feature_names_out or len(set(united)) == len(united) else None


def _prepared(kind: Callable[..., _Step], step: BaseEstimator, *more: Source | Learner) -> _Step:
    """Prepare a learnt step. If it refuses its input, scikit-learn's path is left to raise the error."""
    try:
        return kind(step, *more)
    except (TypeError, ValueError):
        raise NotFastError(f"the input of {type(step).__name__}") from None


def _steps(estimator: BaseEstimator, path: StepPath = ()) -> Iterator[tuple[StepPath, BaseEstimator]]:
    """Yield the steps of nested pipelines, each with the names that lead to it."""
    # imbalanced-learn's pipeline is opened too, so that its sampler is named as the step at fault.
    is_plain = type(estimator) is Pipeline and _is_like(estimator, Pipeline([]), "steps")
    resamples = isinstance(estimator, Pipeline) and any(hasattr(step, "fit_resample") for _, step in estimator.steps)
    if (is_plain or resamples) and _are_named(estimator.steps):
        for name, step in estimator.steps:
            yield from _steps(step, (*path, name))
    else:
        yield path, estimator


def _is_like(step: BaseEstimator, usual: BaseEstimator, *free: str) -> bool:
    """Say whether the step differs from `usual` in no more than the `free` arguments."""
    return type(step) is type(usual) and not is_label_free(step) and _changed(step, usual, *free) is None


def _changed(step: BaseEstimator, usual: BaseEstimator, *free: str) -> str | None:
    """Name the first argument, other than the `free` ones, in which the step differs from `usual`."""
    for name, value in usual.get_params(deep=False).items():
        if name not in free and not (type(own := getattr(step, name)) is type(value) and own == value):
            return name
    return None


def _are_named(parts: Sequence[tuple[str, BaseEstimator]]) -> bool:
    """Say whether the parts have valid names. If not, scikit-learn is left to raise its error."""
    names = [name for name, _ in parts]
    return 0 < len(names) == len(set(names)) and all(isinstance(name, str) and "__" not in name for name in names)


def _is_logistic(reducer: BaseEstimator, logistic: BaseEstimator) -> bool:
    """Say whether these are the last two steps of `ridge_logistic` or of `pca_multinomial`."""
    usual = [ridge_logistic()[-1], *([pca_multinomial()[-1]] if type(reducer) is PCA else [])]
    if not any(_is_like(logistic, each, "C", "class_weight") for each in usual):
        return False
    if not (_is_between(logistic.C, 0, np.inf) and logistic.class_weight in ("balanced", None)):
        return False
    if _is_like(reducer, PCA(svd_solver="full"), "n_components"):
        return _is_between(reducer.n_components, 0, np.inf if isinstance(reducer.n_components, Integral) else 1)
    return _is_like(reducer, StandardScaler())


def _is_ranked(selector: BaseEstimator, scaler: BaseEstimator, last: BaseEstimator) -> bool:
    """Say whether these are the steps of `wilcoxon_svm` or of `wilcoxon_knn`."""
    if not (_is_like(selector, WilcoxonSelector(), "k", "n_bootstrap", "random_state") and _is_count(selector.k, 1)):
        return False
    # Without a number for a seed, each fit would draw other resamples.
    is_seeded = _is_count(selector.random_state, 0) and selector.random_state < 2**32
    draws = is_seeded and _is_count(selector.n_bootstrap, 2) and selector.n_bootstrap <= MAX_RESAMPLES
    if not (_is_like(scaler, StandardScaler()) and (draws or selector.n_bootstrap in (0, "exact"))):
        return False
    if _is_like(last, wilcoxon_svm()[-1], "C", "class_weight"):
        return _is_between(last.C, 0, np.inf) and last.class_weight in ("balanced", None)
    return _is_like(last, wilcoxon_knn()[-1], "n_neighbors", "balanced") and _is_count(last.n_neighbors, 1)


def _is_count(value: object, least: int) -> bool:
    return isinstance(value, Integral) and _is_between(value, least - 1, np.inf)


def _is_between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high


def _is_union(step: BaseEstimator) -> bool:
    is_plain = _is_like(step, FeatureUnion([]), "transformer_list", "verbose_feature_names_out")
    return is_plain and _are_named(step.transformer_list)


def _numbers(X: Data | None) -> AnyArray | None:
    """Return `X` if it is a dense table of finite numbers. Anything else is for scikit-learn to convert or refuse."""
    if isinstance(X, pd.DataFrame):
        is_plain = all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in X.dtypes)
        X = X.to_numpy() if is_plain and X.columns.is_unique and len(set(map(type, X.columns))) == 1 else None
    if not (type(X) is np.ndarray or type(X) is np.memmap) or X.ndim != 2 or not X.size:
        return None
    if X.dtype.kind not in "iu" and X.dtype not in (np.float32, np.float64):
        return None
    return np.asarray(X) if float(X.min()) > -_LARGEST_VALUE and float(X.max()) < _LARGEST_VALUE else None
