"""Bringing the features of several sites to one level and spread."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import (
    FloatArray,
    as_covariates,
    as_sites,
    check_complete,
    documented,
    is_number,
    names_a_site,
    per_row,
    quoted,
    suggestion,
)
from fcml.selection._combat import describe_unharmonised, learn_site_effects, remove_site_effects

_PEOPLE_IN_A_CATEGORY = 4


class SiteHarmonizer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Remove each site's shift and scale from each column by ComBat, as learnt from the training rows.

    In a pipeline given to `fcml.evaluate`, it is fed that call's ``sites``, ``covariates`` and ``groups``. Elsewhere
    pass them to ``fit`` and ``transform``; with metadata routing it asks for them by default.

    Parameters
    ----------
    keep : list of str, optional
        Covariates, such as age, whose linear effect is to be preserved although the sites differ in them.
        By default none. The label is refused, and so is a covariate that recodes it, since ``transform`` would
        write it into the features of the test people.

    Attributes
    ----------
    sites_ : list of str
        The sites that are harmonised: those with two training people or more.
    effects_ : dict
        The estimates. Its "shift" and "scale" have the shape (n_sites, n_features).

    Warns
    -----
    UserWarning
        ``transform`` names each site that is not among ``sites_``, and passes its rows on unchanged.
        `fcml.evaluate` puts that in ``result.warnings`` instead.

    See Also
    --------
    ConfoundRemover : Removes the linear effect of covariates.

    Notes
    -----
    This is parametric empirical Bayes ComBat (Johnson et al. 2007; Fortin et al. 2018). Where the sites differ
    in their shares of the classes, part of the difference between the classes is removed with them. Fitted to
    one site, or without sites, it changes nothing.

    References
    ----------
    Johnson, Li and Rabinovic (2007). Adjusting batch effects in microarray expression data using empirical Bayes
    methods.

    Examples
    --------
    >>> from fcml.selection import SiteHarmonizer
    >>> X, sites = [[1.0], [3.0], [11.0], [13.0]], ["Oslo", "Oslo", "Rome", "Rome"]
    >>> SiteHarmonizer().fit(X, sites=sites).transform([[2.0], [12.0]], sites=["Oslo", "Rome"]).round(9).tolist()
    [[7.0], [7.0]]
    """

    needs_covariates: ClassVar[bool] = True
    needs_groups: ClassVar[bool] = True
    needs_sites: ClassVar[bool] = True
    __metadata_request__fit: ClassVar = {"sites": True, "covariates": True, "groups": True}
    __metadata_request__transform: ClassVar = {"sites": True, "covariates": True}

    def __init__(self, keep: Sequence[str] | None = None) -> None:
        self.keep = keep

    @documented
    def fit(self, X: Any, y: Any = None, sites: Any = None, covariates: Any = None, groups: Any = None) -> Self:
        """Learn each site's shift and scale.

        Parameters
        ----------
        {feature_rows}
        y : array of shape (n_rows,), optional
            The labels, which are read only to refuse a kept covariate that gives them away.
        {sites}
        {covariates}
        {groups}

        Returns
        -------
        self
            The fitted transformer.
        """
        table = validate_data(self, X, dtype=np.float64)
        known = as_covariates(covariates, len(table))
        kept, found = self._kept(known), _sites_of(sites, known)
        persons = np.arange(len(table)) if groups is None else pd.factorize(per_row(groups, len(table), "groups"))[0]
        for name in kept if y is not None else ():
            if _recodes(kept[name], per_row(y, len(table), "y"), len(set(persons))):
                raise ValueError(
                    f"{name} cannot be kept: it is the label or gives it away, so harmonising would write each "
                    "test person's class into their features. Leave it out of the covariates to keep."
                )
        self._has_sites = found is not None
        found = pd.Series([""] * len(table)) if found is None else found
        weights = 1 / found.groupby([found.to_numpy(), persons]).transform("size").to_numpy(float)
        self.effects_ = learn_site_effects(table, found, kept, weights)
        self.sites_ = list(self.effects_["sites"]) if self._has_sites else []
        return self

    @documented
    def transform(self, X: Any, sites: Any = None, covariates: Any = None) -> FloatArray:
        """Bring the features to the training sites' common level and spread.

        Parameters
        ----------
        {feature_rows}
        {sites}
        {covariates}

        Returns
        -------
        array of shape (n_rows, n_features)
            The harmonised features. Once the step is fitted, each row depends on no other row of ``X``.
        """
        check_is_fitted(self)
        table = validate_data(self, X, dtype=np.float64, reset=False)
        known = as_covariates(covariates, len(table))
        if (found := _sites_of(sites, known)) is None:
            if self._has_sites:
                raise ValueError("SiteHarmonizer was fitted with sites, so it needs each row's site: give sites=.")
            return table.copy()
        harmonised = remove_site_effects(self.effects_, table, found, known)
        for caution in describe_unharmonised(self.effects_, found, known):
            self._warn(caution)
        return harmonised

    @documented
    def fit_transform(
        self, X: Any, y: Any = None, sites: Any = None, covariates: Any = None, groups: Any = None
    ) -> FloatArray:
        """Fit to the rows, and then transform them.

        Parameters
        ----------
        {feature_rows}
        y : array of shape (n_rows,), optional
            The labels, which are read only to refuse a kept covariate that gives them away.
        {sites}
        {covariates}
        {groups}

        Returns
        -------
        array of shape (n_rows, n_features)
            The harmonised features. Once the step is fitted, each row depends on no other row of ``X``.
        """
        return self.fit(X, y, sites, covariates, groups).transform(X, sites, covariates)

    def _warn(self, caution: str) -> None:
        warnings.warn(caution, stacklevel=4)  # scikit-learn wraps `transform`

    def _kept(self, known: pd.DataFrame) -> pd.DataFrame:
        names = [self.keep] if isinstance(self.keep, str) else [] if self.keep is None else list(self.keep)
        for name in names:
            if not isinstance(name, str):
                raise ValueError(f"keep takes the names of covariates, got {quoted(name)}.")
            if names_a_site(name):
                raise ValueError(f"{name} cannot be kept: the sites are what harmonising removes.")
            if name not in known:
                raise ValueError(
                    f"keep names {quoted(name)}, which is not among the covariates. {suggestion(name, known)}"
                )
        check_complete(known, names)
        return known[list(dict.fromkeys(names))]


def _sites_of(sites: Any, known: pd.DataFrame) -> pd.Series | None:
    if sites is not None:
        return as_sites(pd.Series(per_row(sites, len(known), "sites")))
    if (name := next(filter(names_a_site, known), None)) is None:
        return None
    check_complete(known, [name])
    return known[name]


def _recodes(covariate: pd.Series, y: Any, n_people: int) -> bool:
    """Whether it is the label under other names, with classes merged or divided, or in other units."""
    values, labels = pd.factorize(covariate)[0], pd.factorize(y)[0]
    n_values, n_labels, n_pairs = len(set(values)), len(set(labels)), len(set(zip(values, labels, strict=True)))
    if min(n_values, n_labels) < 2:
        return False
    # A column with a value of its own for nearly everyone, such as age, tells any label without being a copy of it.
    merges = n_pairs == n_labels and 2 * n_labels <= n_people
    divides = n_pairs == n_values and (2 if not is_number(covariate) else _PEOPLE_IN_A_CATEGORY) * n_values <= n_people
    scores = pd.Series(y).infer_objects()
    return merges or divides or (is_number(covariate) and is_number(scores) and abs(covariate.corr(scores)) > 1 - 1e-9)
