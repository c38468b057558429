"""Fast folds: the ready classifiers, cross-validated without the work that folds share or that is needless.

They give what scikit-learn's fits give. Only the estimators that `_members_of` recognises take this path: a subclass
does not, nor does a step with an argument that the fast fits do not follow. The fits themselves are in
`_fast_logistic.py` and `_fast_ranked.py`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from numbers import Integral, Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.decomposition import PCA
from sklearn.ensemble import VotingClassifier
from sklearn.model_selection import StratifiedKFold, check_cv
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from fcml._support import MAX_RESAMPLES, AnyArray, FloatArray, IntArray, single_threaded
from fcml.classifiers import pca_multinomial, ridge_logistic, wilcoxon_knn, wilcoxon_svm
from fcml.classifiers._temperature import (
    UNCALIBRATED,
    TemperatureScaled,
    best_scale,
    log_probabilities,
    softened_targets,
)
from fcml.evaluation._classification import check_finite, learn_margin_scale
from fcml.evaluation._explain import FoldReport, SplitFit, split_drivers
from fcml.evaluation._fast_logistic import FastComponents, FastRidge
from fcml.evaluation._fast_ranked import FastRanked
from fcml.evaluation._people import person_means
from fcml.evaluation._routing import Identities, Learner, inner_folds, is_label_free
from fcml.evaluation._rows import Data, Source, column_names
from fcml.evaluation._splits import Fold
from fcml.evaluation._target import Predictions
from fcml.selection import WilcoxonSelector

_Model: TypeAlias = FastRidge | FastComponents | FastRanked

# A batch of folds spans about this many values of the tables, which bounds its memory.
_VALUES_A_BATCH, _MOST_IN_A_BATCH = 2**23, 50
# With values beyond this, sums of squares could overflow.
_LARGEST_VALUE = 1e100


@dataclass(frozen=True)
class FastFolds:
    """The fast fits of a whole estimator: the vote of its members, its calibration, and each person's mean.

    It holds nothing that depends on the labels, so one serves every permutation. Only classifiers have it, so the
    target's strata are the classes.
    """

    models: list[_Model]
    names: list[tuple[str, ...]]
    gives_margins: bool

    @classmethod
    def of(cls, learner: Learner, folds_recur: bool = False) -> FastFolds | None:
        """Prepare the fast fits, or return None if the learner has to be fitted by scikit-learn.

        `folds_recur` says that the same folds will be fitted again to other labels.
        """
        estimator = learner.estimator
        if type(estimator) is TemperatureScaled and type(estimator.cv) in (int, StratifiedKFold):
            estimator = estimator.estimator
        if (members := _members_of(estimator, learner.source)) is None:
            return None
        gives_margins = any(type(each.steps[-1]) is SVC for each in members)
        # A vote and a temperature need probabilities, so scikit-learn is left to raise its error.
        if gives_margins and type(list(_steps(learner.estimator))[-1]) is not SVC:
            return None
        with single_threaded():
            models = [each.model(learner, folds_recur) for each in members]
        return cls(models, [each.names for each in members], gives_margins)

    def batches(self, learner: Learner, folds: list[Fold]) -> list[list[Fold]]:
        """Group the folds that are fitted together. There are no batches if some fold does not train on every class."""
        codes = learner.target.strata[learner.people.of_row]
        if not all(np.bincount(codes[fold.train], minlength=codes.max() + 1).all() for fold in folds):
            return []
        size = min(max(1, _VALUES_A_BATCH // max(model.table.size for model in self.models)), _MOST_IN_A_BATCH)
        return [folds[start : start + size] for start in range(0, len(folds), size)]

    def fit(self, learner: Learner, in_full: bool, folds: list[Fold]) -> list[FoldReport]:
        """Fit a batch of folds, and report on each as if scikit-learn had fitted it.

        Only `in_full` are margins calibrated and the models explained.
        """
        codes, splits = learner.target.strata[learner.people.of_row], [(fold.train, fold.test) for fold in folds]
        with single_threaded():
            by_fold = zip(*(model.fit(codes, splits, in_full) for model in self.models), strict=True)
            report = partial(self._report, learner, codes, in_full)
            return [report(fold, fits) for fold, fits in zip(folds, by_fold, strict=True)]

    def _report(
        self, learner: Learner, codes: IntArray, in_full: bool, fold: Fold, fits: Sequence[SplitFit]
    ) -> FoldReport:
        identities, decide = Identities(learner.table, learner.people, learner.target), learner.target.decide
        persons, owner = learner.people.of_row[fold.test], np.zeros(1, int)
        if len(persons) > 1:
            persons, owner = np.unique(persons, return_inverse=True)
        outputs = np.asarray(sum(fit.outputs for fit in fits)) / len(fits)
        if isinstance(learner.estimator, TemperatureScaled):
            scale = self._temperature(learner.estimator, codes, fold.train, identities)
            outputs = softmax(scale * log_probabilities(outputs), axis=1)
        check_finite(outputs)
        predicted = decide(person_means(outputs, owner))
        if self.gives_margins:
            scale = self._margin_scale(codes, fold.train, identities) if in_full else 1.0
            predicted = predicted._replace(outputs=softmax(scale * predicted.margins, axis=1))
        report = FoldReport(Predictions.in_fold(fold.repeat, fold.number, persons, predicted), identities.log)
        for model, fit, names in zip(self.models, fits, self.names, strict=True) if in_full else ():
            report.drivers.append(split_drivers(model.table, fold.train, fit, names))
            report.members.append(decide(person_means(fit.outputs, owner)))
        return report

    def _margin_scale(self, codes: IntArray, train: IntArray, identities: Identities) -> float:
        def margins_of(rows: IntArray, test: IntArray) -> FloatArray:
            return self.models[0].fit(codes, [(rows, test)], True)[0].outputs

        return learn_margin_scale(identities.target.strata, identities.people, train, margins_of, identities.log)

    def _temperature(self, step: TemperatureScaled, codes: IntArray, train: IntArray, identities: Identities) -> float:
        """Learn the temperature as `TemperatureScaled.fit` does, in the inner folds that a `Carrier` would give it."""
        own, sizes = codes[train], np.bincount(codes[train])
        fresh = TemperatureScaled(step.estimator, deepcopy(step.cv))
        cv = inner_folds(fresh, identities.labels[train], train, identities)
        inner = list(check_cv(cv, own, classifier=True).split(own, own)) if sizes.min() > 2 else []
        if not inner or any(len(np.unique(own[rows])) < len(sizes) for rows, _ in inner):
            return 1.0
        splits = [(train[rows], train[test]) for rows, test in inner]
        try:
            by_member = [[fit.outputs for fit in model.fit(codes, splits, False)] for model in self.models]
        except ValueError:  # The inner folds are too small for a model that the outer one has room for.
            identities.log.warnings.append(UNCALIBRATED)
            return 1.0
        vote = np.mean([np.concatenate(each) for each in by_member], axis=0)
        held_out = np.empty((len(train), len(sizes)))
        held_out[np.concatenate([test for _, test in inner])] = vote
        return best_scale(log_probabilities(held_out), softened_targets(own, sizes, np.ones(len(own))))


# Which estimators have fast folds


def why_not_fast(learner: Learner) -> str | None:
    """Name in a short phrase what keeps the learner from fast folds, or return None if it has them."""
    estimator = learner.estimator
    if type(estimator) is TemperatureScaled:
        estimator = estimator.estimator
    if _members_of(estimator, learner.source) is not None:
        return None
    return f"the step {type(next(step for step in _steps(estimator) if not is_label_free(step))).__name__}"


class _Member(NamedTuple):
    """The steps of one ready classifier, and the table that reaches them."""

    table: AnyArray
    names: tuple[str, ...]
    steps: list[BaseEstimator]

    def model(self, learner: Learner, folds_recur: bool) -> _Model:
        first, last = self.steps[0], self.steps[-1]
        if type(first) is WilcoxonSelector:
            return FastRanked(self.table, first, last, learner.people.of_row)
        if type(first) is PCA:
            return FastComponents(self.table, first, last, folds_recur)
        return FastRidge(self.table, last, int(learner.target.strata.max()) + 1, folds_recur)


def _members_of(estimator: BaseEstimator, source: Source) -> list[_Member] | None:
    """List the models whose mean output is the estimator's, or return None if it is not of that kind."""
    names, steps = getattr(source.X, "columns", None), list(_steps(estimator))
    if _is_like(estimator, VotingClassifier([], voting="soft"), "estimators") and _are_named(estimator.estimators):
        found = [_members_of(each, source) or [] for _, each in estimator.estimators]
        return [each[0] for each in found] if all(len(each) == 1 for each in found) else None
    if len(steps) >= 3 and _is_ranked(*steps[-3:]):
        n_own = 3
    elif len(steps) >= 2 and _is_logistic(*steps[-2:]):
        n_own = 2
    else:
        return None
    while is_label_free(steps[0]):
        source = source.output_of(steps.pop(0))
        names = source.names
    if len(steps) == n_own + 1 and _is_union(steps[0]):
        table, names = _united(steps.pop(0), source)
    else:
        table = _numbers(source.X) if len(steps) == n_own else None
    if table is None:
        return None
    names = column_names(names, table.shape[1])
    return [_Member(table, tuple(map(str, names)), steps)]


def _steps(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    if type(estimator) is Pipeline and _is_like(estimator, Pipeline([]), "steps") and _are_named(estimator.steps):
        for _, step in estimator.steps:
            yield from _steps(step)
    else:
        yield estimator


def _is_like(step: BaseEstimator, usual: BaseEstimator, *free: str) -> bool:
    """Say whether the step differs from `usual` in no more than the `free` arguments."""
    if type(step) is not type(usual) or is_label_free(step):
        return False
    pairs = ((getattr(step, name), value) for name, value in usual.get_params(deep=False).items() if name not in free)
    return all(type(own) is type(value) and own == value for own, value in pairs)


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
    return (
        _is_like(step, FeatureUnion([]), "transformer_list", "verbose_feature_names_out")
        and _are_named(step.transformer_list)
        and all(is_label_free(part) for _, part in step.transformer_list)
    )


def _united(union: FeatureUnion, source: Source) -> tuple[AnyArray | None, list[str] | None]:
    """Join the outputs of a union of label-free steps, and name their columns as the union would."""
    outputs = {name: source.output_of(part) for name, part in union.transformer_list}
    tables = [table for output in outputs.values() if (table := _numbers(output.X)) is not None]
    if len(tables) < len(outputs):
        return None, None
    names: list[str] = []
    for name, output in outputs.items():
        if output.names is None:
            return np.hstack(tables), None
        names += [f"{name}__{each}" if union.verbose_feature_names_out else each for each in output.names]
    return np.hstack(tables), names if union.verbose_feature_names_out or len(set(names)) == len(names) else None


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
