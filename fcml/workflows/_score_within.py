"""The correlation with a score among patients, where a difference from the controls cannot produce it."""

from typing import Any

import numpy as np
import pandas as pd

from fcml import stats
from fcml._support import AnyArray, find_control

_ALL_PATIENTS = "all patients"
# People beyond the number of covariates. With fewer, a partial rho comes near 1 or -1 by chance.
_FEWEST = 5


def score_within_groups(
    means: pd.DataFrame, score: pd.Series, y: AnyArray, covariates: pd.DataFrame, control: Any, equal_var: bool
) -> tuple[pd.DataFrame | None, list[str]]:
    """`spearman` in each patient `group`, and in all patients given their group; and why any was not computed."""
    classes = np.unique(y).tolist()
    healthy = find_control(classes, control)
    patients = [name for name in classes if name != healthy]
    subsets = [(name, y == name, covariates) for name in patients]
    if healthy is not None and len(patients) > 1:
        # Longer than any covariate's name, so that it replaces none.
        column = "_".join(["group", *map(str, covariates)])
        subsets.insert(0, (_ALL_PATIENTS, y != healthy, covariates.assign(**{column: [f"g{each}" for each in y]})))
    tables, notes = [], []
    for name, members, known in subsets:
        rows = members & np.isfinite(score.to_numpy(float))
        if 0 < rows.sum() < _FEWEST + known.shape[1]:
            notes.append(f"The score was not correlated within {name}, where too few people have one.")
            continue
        try:
            table = stats.spearman(
                means[rows], score[rows], covariates=known[rows], equal_var=equal_var and known.columns.empty
            )
        except ValueError as error:
            reason = error if rows.any() else "No one there has a score."
            notes.append(f"The score was not correlated within {name}. {reason}")
        else:
            table.insert(1, "group", name)
            tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else None, notes
