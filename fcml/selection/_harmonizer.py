"""Harmonising: bringing the features of several sites to one level and spread, by ComBat."""

import warnings
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from fcml._support import (
    AnyArray,
    FloatArray,
    Levels,
    TakesNames,
    as_covariates,
    as_sites,
    check_complete,
    design_matrix,
    documented,
    is_number,
    levels_of,
    listing,
    names_a_site,
    per_row,
    quoted,
    suggestion,
    unknown_categories,
    warn_misaligned,
)
from fcml.selection._confounds import centred_design

# A numeric covariate is taken for a set of categories if it has this many people for each value.
_PEOPLE_IN_A_CATEGORY = 4
_ROUNDING = 1e-10
_MAX_ROUNDS = 1000


class Learnt(TypedDict):
    """The sites and the categories that training had. Nothing is learnt of `lone_sites`, which had one person each."""

    sites: list[str]
    lone_sites: list[str]
    levels: Levels


class Estimates(TypedDict):
    """A row is expected at `mean`, plus `coef` times its kept covariates, centred on `means`.

    Each site adds its `shift` and multiplies what is left by its `scale`.
    """

    means: FloatArray
    coef: FloatArray
    mean: FloatArray
    shift: FloatArray
    scale: FloatArray


class SiteEffects(Learnt, Estimates):
    """ComBat's estimates. Saved models hold this dict, so no key may change its meaning."""


class SiteHarmonizer(TakesNames, OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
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
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sites: ArrayLike | None = None,
        covariates: pd.DataFrame | ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Learn each site's shift and scale.

        Parameters
        ----------
        {feature_rows}
        {guarded_y}
        {sites}
        {covariates}
        {groups}

        Returns
        -------
        {returns_self}
        """
        warn_misaligned(X=X, y=y, sites=sites, covariates=covariates, groups=groups)
        table = validate_data(self, X, dtype=np.float64)
        known = as_covariates(covariates, len(table))
        kept, found = self._kept_covariates(known), sites_of(sites, known)
        persons = np.arange(len(table)) if groups is None else pd.factorize(per_row(groups, len(table), "groups"))[0]
        for name in kept:
            if y is not None and recodes_label(kept[name], per_row(y, len(table), "y"), len(set(persons))):
                raise ValueError(
                    f"{name} cannot be kept: it is the label or gives it away, so harmonising would write each "
                    "test person's class into their features. Leave it out of the covariates to keep."
                )
        self._has_sites = found is not None
        found = pd.Series([""] * len(table)) if found is None else found
        weights = 1 / found.groupby([found.to_numpy(), persons]).transform("size").to_numpy(float)
        self.effects_ = _learn_site_effects(table, found, kept, weights)
        self.sites_ = list(self.effects_["sites"]) if self._has_sites else []
        return self

    @documented
    def transform(
        self, X: ArrayLike, sites: ArrayLike | None = None, covariates: pd.DataFrame | ArrayLike | None = None
    ) -> FloatArray:
        """Bring the features to the training sites' common level and spread.

        Parameters
        ----------
        {feature_rows}
        {sites}
        {covariates}

        Returns
        -------
        {returns_harmonised}
        """
        check_is_fitted(self)
        warn_misaligned(X=X, sites=sites, covariates=covariates)
        table = validate_data(self, X, dtype=np.float64, reset=False)
        known = as_covariates(covariates, len(table))
        if (found := sites_of(sites, known)) is None:
            if self._has_sites:
                raise ValueError("SiteHarmonizer was fitted with sites, so it needs each row's site: give sites=.")
            return table.copy()
        harmonised = remove_site_effects(self.effects_, table, found, known)
        for caution in describe_unharmonised(self.effects_, found, known):
            self._warn(caution)
        return harmonised

    @documented
    def fit_transform(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sites: ArrayLike | None = None,
        covariates: pd.DataFrame | ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> FloatArray:
        """Fit to the rows, and then transform them.

        Parameters
        ----------
        {feature_rows}
        {guarded_y}
        {sites}
        {covariates}
        {groups}

        Returns
        -------
        {returns_harmonised}
        """
        return self.fit(X, y, sites, covariates, groups).transform(X, sites, covariates)

    def _warn(self, caution: str) -> None:
        """Warn the caller of `transform`. `fcml.evaluate` replaces this method, to collect all folds' warnings."""
        warnings.warn(caution, stacklevel=4)  # One of these frames is scikit-learn's wrapper of `transform`.

    def _kept_covariates(self, known: pd.DataFrame) -> pd.DataFrame:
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


def sites_of(sites: ArrayLike | None, known: pd.DataFrame) -> pd.Series | None:
    """Return each row's site, from `sites` or else from a covariate that is named like a site."""
    if sites is not None:
        return as_sites(pd.Series(per_row(sites, len(known), "sites")))
    if (name := next(filter(names_a_site, known), None)) is None:
        return None
    check_complete(known, [name])
    return known[name]


def recodes_label(covariate: pd.Series, y: AnyArray, n_people: int) -> bool:
    """Say whether a covariate is the label under other names, with classes merged or divided, or in other units."""
    values, labels = pd.factorize(covariate)[0], pd.factorize(y)[0]
    n_values, n_labels, n_pairs = len(set(values)), len(set(labels)), len(set(zip(values, labels, strict=True)))
    if min(n_values, n_labels) < 2:
        return False
    # A column with a value of its own for nearly everyone, such as age, tells any label without being a copy of it.
    merges = n_pairs == n_labels and 2 * n_labels <= n_people
    divides = n_pairs == n_values and (2 if not is_number(covariate) else _PEOPLE_IN_A_CATEGORY) * n_values <= n_people
    scores = pd.Series(y).infer_objects()
    return merges or divides or (is_number(covariate) and is_number(scores) and abs(covariate.corr(scores)) > 1 - 1e-9)


def _learn_site_effects(table: FloatArray, sites: pd.Series, kept: pd.DataFrame, weights: FloatArray) -> SiteEffects:
    """Fit ComBat. The `weights` of a person's rows at a site sum to 1, so that each person counts once."""
    is_lone = pd.Series(weights).groupby(sites.to_numpy()).transform("sum").to_numpy() < 1.5
    names, levels = sorted(set(sites[~is_lone])), levels_of(kept)
    design, n_columns = centred_design(kept, levels, np.zeros(1)), table.shape[1]
    effects: SiteEffects = {
        "sites": names,
        "lone_sites": sorted(set(sites[is_lone])),
        "levels": levels,
        "means": np.zeros(design.shape[1]),
        "coef": np.zeros((design.shape[1], n_columns)),
        "mean": np.zeros(n_columns),
        "shift": np.zeros((len(names), n_columns)),
        "scale": np.ones((len(names), n_columns)),
    }
    if len(names) < 2:
        return effects

    at_site = _membership(sites[~is_lone], names)
    return {**effects, **combat(table[~is_lone], at_site, design[~is_lone], weights[~is_lone], list(levels))}


def combat(
    table: FloatArray, at_site: FloatArray, design: FloatArray, weights: FloatArray, kept: list[str]
) -> Estimates:
    """Estimate the effects of two sites or more, each with two people or more. `kept` names the design's covariates."""
    sizes = weights @ at_site
    site_mean = at_site.T * weights / sizes[:, None]
    mean, means = weights @ table / weights.sum(), weights @ design / weights.sum()
    rest, coef = table - mean, np.zeros((0, table.shape[1]))
    if design.size:
        roots = np.sqrt(weights)[:, None]
        overall, within = (roots * (design - each) for each in (means, at_site @ (site_mean @ design)))
        units = np.where(np.ptp(design, axis=0) > 0, np.linalg.norm(overall, axis=0), np.inf)
        if np.linalg.matrix_rank(within / units, 1e-8) < np.linalg.matrix_rank(overall / units, 1e-8):
            raise ValueError(
                f"The effect of {listing(kept)} cannot be told from that of the sites, since it changes only from "
                "site to site. Keep only covariates that vary within a site."
            )
        # Least squares within the sites gives the slopes of a model with a term for each site.
        coef = (np.linalg.pinv(within / units, 1e-8) * roots.T) @ rest / units[:, None]
        rest -= np.dot(design - means, coef)
    shift = site_mean @ rest
    rest -= at_site @ shift
    variances, scale = site_mean @ np.square(rest, out=rest), np.ones_like(shift)
    pooled = np.sqrt(np.average(variances, 0, sizes))
    # A column without spread within sites is only shifted, and has no say in the priors.
    if (varies := pooled > _ROUNDING * np.abs(table, out=rest).max(axis=0)).any():
        unit = pooled[varies]
        for site, size in enumerate(sizes):
            location, variance = _posterior(shift[site, varies] / unit, variances[site, varies] / unit**2, size)
            shift[site, varies], scale[site, varies] = location * unit, np.sqrt(variance)
    return {"means": means, "coef": coef, "mean": mean, "shift": shift, "scale": scale}


def _posterior(means: FloatArray, variances: FloatArray, n: float) -> tuple[FloatArray, FloatArray]:
    """Shrink the means and variances of one site's `n` people, in each standardised column, by empirical Bayes.

    The priors, normal and inverse gamma, are matched to the moments over the columns. The formulas are multiplied out
    so that a prior without spread, as that of a single column, divides nothing by zero.
    """
    unbiased, ddof = variances * n / (n - 1), min(1, len(means) - 1)
    centre, spread = means.mean(), means.var(ddof=ddof)
    usual, scatter = unbiased.mean(), unbiased.var(ddof=ddof)
    if usual < _ROUNDING:
        return means, np.ones(len(means))
    variance = np.full(len(means), usual)
    for _ in range(_MAX_ROUNDS):
        location = (n * spread * means + variance * centre) / (n * spread + variance)
        squares, previous = n * (variances + (means - location) ** 2), variance
        variance = (scatter * (squares / 2 + usual) + usual**3) / (scatter * (n / 2 + 1) + usual**2)
        if np.abs(variance / previous - 1).max() < _ROUNDING:
            break
    return location, variance


def _membership(sites: pd.Series, names: list[str]) -> FloatArray:
    """Return a matrix (n_rows, n_sites) with a 1 at each row's site. A row from another site is all 0."""
    return np.nan_to_num(design_matrix(sites.to_frame("site"), {"site": names}))


def remove_site_effects(effects: SiteEffects, table: FloatArray, sites: pd.Series, kept: pd.DataFrame) -> FloatArray:
    design = centred_design(kept, effects["levels"], effects["means"])
    return adjusted(effects, table, _membership(sites, effects["sites"]), design)


def remove_blended_effects(effects: SiteEffects, row: FloatArray) -> FloatArray:
    """Harmonise a row for a saved model's self-check. An uneven blend of sites and covariates tests every array."""
    shares = 0.5 ** np.linspace(1, 2, len(effects["sites"])) / max(1, len(effects["sites"]))
    return adjusted(effects, row, shares, np.linspace(1, 2, len(effects["means"])) - effects["means"])


def adjusted(effects: Estimates, table: FloatArray, at_site: FloatArray, design: FloatArray) -> FloatArray:
    # This is shifted + (shifted - expected) * stretch, in as few passes over the table as will give it.
    shifted = table - at_site @ effects["shift"]
    residuals = shifted - effects["mean"]
    if design.size:
        residuals -= np.dot(design, effects["coef"])
    residuals *= at_site @ (1 / effects["scale"] - 1)
    return np.add(shifted, residuals, out=shifted)


def describe_unharmonised(effects: Learnt, sites: pd.Series, kept: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence for each site or category that training gave no estimate for.

    The sentences do not list the training sites, so that every fold words them alike.
    """
    table = sites.to_frame("site")
    unseen = unknown_categories(table, {"site": [*effects["sites"], *effects["lone_sites"]]})
    for found in unknown_categories(table, {"site": effects["sites"]}):
        cause = "was not in training" if found in unseen else "had only one person in training"
        yield f"The site {found[1]} {cause}, so its rows are not harmonised."
    for name, value in unknown_categories(kept, effects["levels"]):
        yield f"The {name} {value} was not in training, so it counts as average in harmonising."
