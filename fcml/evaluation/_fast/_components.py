"""`pca_multinomial`: principal components from the smaller square matrix, then scikit-learn's own regression.

Its slight penalty lets that solver stop well short of the optimum, so no other solver would give its results.
"""

from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.linalg import eigh
from sklearn.base import clone

from fcml._support import AnyArray, FloatArray, IntArray
from fcml.evaluation._fast._linear_fit import Kept, LinearFit, Split, fit_by_scikit_learn
from fcml.signal import blocks

# A square matrix has half the digits of its table. Variances closer than this share of the total are left to the SVD.
_RESOLVED = 1e-9
# The quickest way to eigenvectors takes two more matrices of memory.
_LARGEST_DIVIDED = 1000


class Components:
    def __init__(self, table: AnyArray, pca: Any, logistic: Any, folds_recur: bool) -> None:
        self.table, self._pca, self._logistic, self._kept = table, pca, logistic, Kept(folds_recur)
        self.side = "people" if len(table) < table.shape[1] else "columns"
        if self.side == "people":
            # Each fold centres this again on its training rows, so the medians only save digits.
            self._gram = np.zeros((len(table), len(table)))
            for block in blocks(table.shape[1], len(table)):
                shifted = table[:, block] - np.median(table[:, block], axis=0).astype(float)
                self._gram += shifted @ shifted.T

    def fit(self, codes: IntArray, splits: Sequence[Split], with_weights: bool) -> list[LinearFit]:
        return [self._fit(codes, split, with_weights) for split in splits]

    def _fit(self, codes: IntArray, split: Split, with_weights: bool) -> LinearFit:
        project = self._by_people if self.side == "people" else self._by_columns
        training, test, *axes = self._kept.get(split, lambda: project(*split) or self._by_svd(*split))
        as_given = partial(np.asarray, dtype=np.float32 if self.table.dtype == np.float32 else float)
        probabilities, weights = fit_by_scikit_learn(
            self._logistic, as_given(training), codes[split[0]], as_given(test)
        )
        if not with_weights:
            return LinearFit(probabilities, None)
        if axes:
            return LinearFit(probabilities, axes[0] @ weights)
        of_rows = training @ (weights / np.einsum("ij,ij->j", training, training)[:, None])
        # The weights are a sum of the training rows. Its terms sum to 0, so these need no centring.
        of_all = np.zeros((len(self.table), weights.shape[1]))
        np.add.at(of_all, split[0], of_rows - of_rows.mean(axis=0))
        return LinearFit(probabilities, (of_all.T @ self.table).T)

    def _by_people(self, train: IntArray, test: IntArray) -> tuple[AnyArray, ...] | None:
        """The training and the test rows' components."""
        training, tested = self._gram[np.ix_(train, train)], self._gram[np.ix_(test, train)]
        size, means = np.trace(training), training.mean(axis=0)
        for products in (training, tested):
            products -= means
            products -= products.mean(axis=1, keepdims=True)
        if (leading := self._leading(training, size)) is None:
            return None
        lengths, vectors = np.sqrt(leading[0]), leading[1]
        return vectors * lengths, tested @ vectors / lengths

    def _by_columns(self, train: IntArray, test: IntArray) -> tuple[AnyArray, ...] | None:
        """The same, and the axes."""
        centred, mean = self._centred(train)
        scatter = centred.T @ centred
        del centred
        if (leading := self._leading(scatter, np.trace(scatter))) is None:
            return None
        del scatter
        axes = np.ascontiguousarray(leading[1])
        del leading
        return self._projected(train, mean, axes), self._projected(test, mean, axes), axes

    def _by_svd(self, train: IntArray, test: IntArray) -> tuple[AnyArray, ...]:
        pca = clone(self._pca).set_output(transform="default")
        return pca.fit_transform(self.table[train]), pca.transform(self.table[test]), pca.components_.T

    def _centred(self, rows: IntArray) -> tuple[FloatArray, FloatArray]:
        centred = self.table[rows].astype(float, copy=False)
        centred -= (mean := centred.mean(axis=0))
        return centred, mean

    def _projected(self, rows: IntArray, mean: FloatArray, axes: FloatArray) -> FloatArray:
        components = np.empty((len(rows), axes.shape[1]))
        for block in blocks(len(rows), len(mean)):
            components[block] = (self.table[rows[block]] - mean) @ axes
        return components

    def _leading(self, square: FloatArray, size: float) -> tuple[FloatArray, FloatArray] | None:
        """The eigenvalues and vectors that PCA keeps, or None if rounding could change which. It spoils `square`."""
        driver = "evd" if len(square) <= _LARGEST_DIVIDED else "evr"
        values, vectors = eigh(square.T, overwrite_a=True, check_finite=False, driver=driver)
        values, wanted, doubt = np.append(np.maximum(values[::-1], 0), 0), self._pca.n_components, _RESOLVED * size
        if isinstance(wanted, Integral):
            n_kept = int(wanted)
        else:
            excess = np.cumsum(values) - wanted * values.sum()
            if np.abs(excess).min() <= doubt:
                return None
            n_kept = 1 + int(np.sum(excess < 0))
        if n_kept >= len(values) or values[n_kept - 1] - values[n_kept] <= doubt:
            return None
        return values[:n_kept], vectors[:, ::-1][:, :n_kept]
