"""Confounds: removing the linear effect of age, sex or site from the features."""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import (
    FloatArray,
    Levels,
    TakesNames,
    as_covariates,
    check_complete,
    design_matrix,
    documented,
    levels_of,
    quoted,
    suggestion,
    warn_misaligned,
)

_ROUNDING = 1e-10


class ConfoundRemover(TakesNames, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Subtract from each column its linear fit on the confounds, as learnt from the training rows.

    In a pipeline given to `fcml.evaluate`, it is fed that call's ``covariates``, and its ``sites`` as the
    confound "site". Elsewhere pass ``covariates`` to ``fit`` and ``transform``.

    Parameters
    ----------
    confounds : list of str, optional
        The covariates to remove. By default all that are given, and so none if none is. A column
        named ``site`` is a category, also where sites are numbered.

    Attributes
    ----------
    coef_ : array of shape (n_terms, n_features)
        The slope of each feature on each term of the confounds.

    See Also
    --------
    SiteHarmonizer : Remove each site's shift and scale.

    Examples
    --------
    >>> from fcml.selection import ConfoundRemover
    >>> age = {"Age": [60, 70, 80]}
    >>> ConfoundRemover().fit_transform([[1.0], [2.0], [3.0]], covariates=age).round(9).ravel().tolist()
    [2.0, 2.0, 2.0]
    """

    needs_covariates: ClassVar[bool] = True

    def __init__(self, confounds: Sequence[str] | None = None) -> None:
        self.confounds = confounds

    @documented
    def fit(self, X: ArrayLike, y: ArrayLike | None = None, covariates: pd.DataFrame | ArrayLike | None = None) -> Self:
        """Learn each column's linear fit on the confounds.

        Parameters
        ----------
        {feature_rows}
        {unused_y_of_rows}
        {covariates}

        Returns
        -------
        {returns_self}
        """
        warn_misaligned(X=X, covariates=covariates)
        table = validate_data(self, X, dtype=np.float64)
        known = as_covariates(covariates, len(table))
        self.levels_ = levels_of(self._chosen(known))
        self.means_ = centred_design(known, self.levels_, np.zeros(1)).mean(axis=0)
        self.coef_ = confound_slopes(table, centred_design(known, self.levels_, self.means_), self.means_)
        return self

    @documented
    def transform(self, X: ArrayLike, covariates: pd.DataFrame | ArrayLike | None = None) -> FloatArray:
        """Subtract the fitted effect of the confounds.

        Parameters
        ----------
        {feature_rows}
        {covariates}

        Returns
        -------
        {returns_deconfounded}
        """
        check_is_fitted(self)
        warn_misaligned(X=X, covariates=covariates)
        table = validate_data(self, X, dtype=np.float64, reset=False)
        return table - centred_design(as_covariates(covariates, len(table)), self.levels_, self.means_) @ self.coef_

    @documented
    def fit_transform(
        self, X: ArrayLike, y: ArrayLike | None = None, covariates: pd.DataFrame | ArrayLike | None = None
    ) -> FloatArray:
        """Fit to the rows, and then transform them.

        Parameters
        ----------
        {feature_rows}
        {unused_y_of_rows}
        {covariates}

        Returns
        -------
        {returns_deconfounded}
        """
        return self.fit(X, y, covariates).transform(X, covariates)

    def _chosen(self, known: pd.DataFrame) -> pd.DataFrame:
        names = [self.confounds] if isinstance(self.confounds, str) else self.confounds
        for name in names or ():
            if name not in known:
                raise ValueError(f"The confound {quoted(name)} is not among the covariates. {suggestion(name, known)}")
        return known if names is None else known[list(dict.fromkeys(names))]


def confound_slopes(table: FloatArray, design: FloatArray, means: FloatArray) -> FloatArray:
    """Fit each column to a design matrix that has been centred on its `means`."""
    # Each term is taken over its own range, so that one in a small unit is not mistaken for rounding.
    ranges = np.ptp(design, axis=0)
    units = np.where(ranges > _ROUNDING * np.abs(means), ranges, np.inf)
    return np.linalg.pinv(design / units, _ROUNDING) @ (table - table.mean(axis=0)) / units[:, None]


def centred_design(covariates: pd.DataFrame, levels: Levels, means: FloatArray) -> FloatArray:
    """Build the design matrix less its training `means`. A category that training never saw counts as average."""
    design = design_matrix(covariates, levels)
    check_complete(covariates, levels)
    return np.nan_to_num(design - means)
