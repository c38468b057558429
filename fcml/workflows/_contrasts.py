"""Each patient group against the controls, or each two groups if no controls are known."""

from typing import Any

import numpy as np
import pandas as pd

from fcml import stats
from fcml._support import AnyArray, find_control
from fcml.features import pointing_backwards
from fcml.recipes import Recipe, correction_of_contrasts, uses_ranks
from fcml.stats import adjusted_differences


def contrast_table(
    recipe: Recipe,
    features: pd.DataFrame,
    y: AnyArray,
    tests: pd.DataFrame,
    *,
    covariates: pd.DataFrame,
    control: Any,
    equal_var: bool,
) -> pd.DataFrame:
    """The columns of `adjusted_differences`, with `p_corrected` and the `sign` of the change.

    Two groups keep the p of `tests`. With more, that says only that some groups differ, so each contrast is tested.
    """
    table = adjusted_differences(features, y, covariates, equal_var=equal_var, control=control)
    sign = np.sign(table["difference"])
    if not recipe.cohort.covariates:
        table["g"] = stats.effect_sizes(features, y, control=control)["hedges_g"]
        if uses_ranks(recipe):
            ranked = stats.mann_whitney(features, y, equal_var=equal_var, control=control, correction=None)
            table["p"], sign = ranked["p"], np.sign(ranked["rank_biserial"])
    sign = sign * np.resize(_front_to_back(features.columns), len(table))
    if len(set(y)) == 2:
        return table.assign(p=tests["p"], p_corrected=tests["p_corrected"], sign=sign.astype(int))
    if (healthy := find_control(np.unique(y).tolist(), control)) is not None:
        table = table[table["second"] == healthy]
    corrected = stats.correct(table["p"], correction_of_contrasts(recipe))
    return table.assign(p_corrected=corrected, sign=sign.astype(int)).reset_index(drop=True)


def _front_to_back(names: pd.Index) -> AnyArray:
    """-1 for each directed pair that is named from back to front, and else 1."""
    above_any_neutral = pd.DataFrame(np.full((1, len(names)), 2.0), columns=names)
    return np.sign(pointing_backwards(above_any_neutral).to_numpy()[0])
