"""Logistic regression on unscaled columns, which may be in any unit."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn import linear_model
from sklearn.utils import check_array

# Below this spread the penalty or the solver's tolerance leaves nothing learnt. Above it the solver stalls.
_USUAL_SPREADS = (1e-2, 1e4)


class LogisticRegression(linear_model.LogisticRegression):
    """scikit-learn's regression, which fits a very small or large table as if its widest column had a spread of 1.

    The weights are given in the table's own unit. The class keeps its parent's name, since pipelines name steps by it.
    """

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        table = check_array(X, accept_sparse="csr")
        spread = 0.0 if issparse(table) else float(table.std(axis=0, dtype=float).max())
        if spread == 0 or _USUAL_SPREADS[0] <= spread <= _USUAL_SPREADS[1]:
            return super().fit(X, y, sample_weight)
        super().fit(np.divide(X, spread), y, sample_weight)
        self.coef_ /= spread
        return self
