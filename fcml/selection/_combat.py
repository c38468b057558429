"""ComBat's estimates as plain arrays: learning them, and applying them to new rows.

Saved models hold these dicts, so no key may change its meaning. A row is expected at `mean`, plus `coef` times its
kept covariates (`levels`, centred on `means`). Each of `sites` adds its `shift` and multiplies what is left by its
`scale`. Nothing is learnt of `lone_sites`, which had one person each.
"""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from fcml._support import FloatArray, design_matrix, levels_of, listing, unknown_categories
from fcml.selection._confounds import centred_design

SiteEffects: TypeAlias = dict[str, Any]

_ROUNDING = 1e-10
_MAX_ROUNDS = 1000


def learn_site_effects(table: FloatArray, sites: pd.Series, kept: pd.DataFrame, weights: FloatArray) -> SiteEffects:
    """The `weights` of a person's rows at a site sum to 1."""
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

    table, design, weights = table[~is_lone], design[~is_lone], weights[~is_lone]
    at_site = _membership(sites[~is_lone], names)
    sizes = weights @ at_site
    site_mean = at_site.T * weights / sizes[:, None]
    mean, means = np.average(table, 0, weights), np.average(design, 0, weights)
    overall, within = (np.sqrt(weights)[:, None] * (design - each) for each in (means, at_site @ (site_mean @ design)))
    units = np.where(np.ptp(design, axis=0) > 0, np.linalg.norm(overall, axis=0), np.inf)
    if np.linalg.matrix_rank(within / units, 1e-8) < np.linalg.matrix_rank(overall / units, 1e-8):
        raise ValueError(
            f"The effect of {listing(levels)} cannot be told from that of the sites, since it changes only from "
            "site to site. Keep only covariates that vary within a site."
        )
    # Least squares within the sites gives the slopes of a model with a term for each site.
    coef = np.linalg.lstsq(within / units, np.sqrt(weights)[:, None] * (table - mean), rcond=1e-8)[0] / units[:, None]
    rest = table - mean - (design - means) @ coef
    shift = site_mean @ rest
    variances = site_mean @ (rest - at_site @ shift) ** 2
    pooled = np.sqrt(np.average(variances, 0, sizes))
    # A column without spread within sites is only shifted, and has no say in the priors.
    if (varies := pooled > _ROUNDING * np.abs(table).max(axis=0)).any():
        unit = pooled[varies]
        for site, size in enumerate(sizes):
            location, variance = _shrunk(shift[site, varies] / unit, variances[site, varies] / unit**2, size)
            shift[site, varies], effects["scale"][site, varies] = location * unit, np.sqrt(variance)
    return effects | {"means": means, "coef": coef, "mean": mean, "shift": shift}


def _shrunk(means: FloatArray, variances: FloatArray, n: float) -> tuple[FloatArray, FloatArray]:
    """One site's posterior means and variances, from those of its `n` people in each standardised column.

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
    """(n_rows, n_sites) of 0 and 1. A row from none of them is all 0."""
    return np.nan_to_num(design_matrix(sites.to_frame("site"), {"site": names}))


def remove_site_effects(effects: SiteEffects, table: FloatArray, sites: pd.Series, kept: pd.DataFrame) -> FloatArray:
    design = centred_design(kept, effects["levels"], effects["means"])
    return _adjusted(effects, table, _membership(sites, effects["sites"]), design)


def remove_blended_effects(effects: SiteEffects, row: FloatArray) -> FloatArray:
    """For a self-check: as if from an uneven blend of sites and covariates, so that every array has a say."""
    shares = 0.5 ** np.linspace(1, 2, len(effects["sites"])) / max(1, len(effects["sites"]))
    return _adjusted(effects, row, shares, np.linspace(1, 2, len(effects["means"])) - effects["means"])


def _adjusted(effects: SiteEffects, table: FloatArray, at_site: FloatArray, design: FloatArray) -> FloatArray:
    shifted = table - at_site @ effects["shift"]
    return shifted + (shifted - effects["mean"] - design @ effects["coef"]) * (at_site @ (1 / effects["scale"] - 1))


def describe_unharmonised(effects: SiteEffects, sites: pd.Series, kept: pd.DataFrame) -> Iterator[str]:
    """The sentences do not list the training sites, so that every fold words them alike."""
    table = sites.to_frame("site")
    unseen = unknown_categories(table, {"site": [*effects["sites"], *effects["lone_sites"]]})
    for found in unknown_categories(table, {"site": effects["sites"]}):
        cause = "was not in training" if found in unseen else "had only one person in training"
        yield f"The site {found[1]} {cause}, so its rows are not harmonised."
    for name, value in unknown_categories(kept, effects["levels"]):
        yield f"The {name} {value} was not in training, so it counts as average in harmonising."
