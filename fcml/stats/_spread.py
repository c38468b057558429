"""Whether people's spreads may be taken as equal."""

from typing import Any

import numpy as np
from scipy import stats

from fcml.stats._design import Design, basis_beyond, explained_share, f_statistic, people_in_groups, residuals

_ALPHA = 0.05
# By chance Levene's test rejects in 5% to 10% of the columns in small groups.
_MOST_REJECTED = 0.15
_HARMLESS_RATIO = 1.2


def spreads_differ(X: Any, y: Any, covariates: Any = None) -> bool:
    """Levene's test of the residuals against groups and covariates: in many columns, or in their mean."""
    people = people_in_groups(X, y, covariates)
    basis = people.design.basis
    kept = 1 - np.sum(basis**2, axis=1)
    # Someone who is alone at a site has no residual.
    free = kept > 1e-9
    distances = np.abs(residuals(people.design.adjusted(people.table.to_numpy()), basis))[free]
    distances = distances[:, distances.any(axis=0)] / np.sqrt(kept[free, None])
    if not distances.size:
        return False
    distances /= distances.mean(axis=0)
    distances = np.column_stack([distances, distances.mean(axis=1)])

    constant = np.full((free.sum(), 1), free.sum() ** -0.5)
    levene = Design(constant, basis_beyond(basis[free], constant), people.design.members[free])
    share = explained_share(levene.adjusted(distances), levene.tested, constant)
    rejected = stats.f.sf(f_statistic(share, levene), levene.tested.shape[1], levene.df_residual) < _ALPHA
    typical = distances[:, -1] - residuals(distances[:, -1], levene.basis)
    overall = rejected[-1] and typical.max() > _HARMLESS_RATIO * typical.min()
    return bool(overall or rejected[:-1].mean() > _MOST_REJECTED)
