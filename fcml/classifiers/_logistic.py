"""Logistic regression on unscaled columns, which may be in any unit."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn import linear_model
from sklearn.utils import check_array

from fcml._support import AnyArray

# Below this spread the penalty or the solver's tolerance leaves nothing learnt. Above it the solver stalls.
_USUAL_SPREADS = (1e-2, 1e4)


def unusual_spread(table: AnyArray) -> float | None:
    """Give the spread of the widest column, if the table is too small or too large to be fitted as it is."""
    spread = float(table.std(axis=0, dtype=float).max())
    return None if spread == 0 or _USUAL_SPREADS[0] <= spread <= _USUAL_SPREADS[1] else spread


class LogisticRegression(linear_model.LogisticRegression):
    """scikit-learn's regression, which fits a very small or large table as if its widest column had a spread of 1.

    The weights are given in the table's own unit. The class keeps its parent's name, since pipelines name steps by it.
    """

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        table = check_array(X, accept_sparse="csr")
        if issparse(table) or (spread := unusual_spread(table)) is None:
            return super().fit(X, y, sample_weight)
        super().fit(np.divide(X, spread), y, sample_weight)
        self.coef_ /= spread
        return self
