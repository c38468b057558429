"""The report's sections on drivers, tuning and permutation importances."""

from typing import Any

import pandas as pd

from fcml.evaluation import Result, tuning_counts
from fcml.report._maps import effect_pictures

_MOST_ROWS = 15


def explanations(result: Result) -> dict[str, Any]:
    """What tuning.html and importances.html show."""
    counts = [(name, *each) for name, own in tuning_counts(result.tuning).items() for each in own.items()]
    table = result.drivers.reindex(columns=["feature", "importance"]).dropna().drop_duplicates("feature")
    values = table.sort_index().set_index("feature")["importance"]
    return {
        "tuning": pd.DataFrame(counts, columns=["parameter", "value", "folds that chose it"]),
        "importances": table.sort_values("importance", ascending=False).head(_MOST_ROWS),
        "importance_pictures": effect_pictures(values, "Permutation importance") if values.any() else [],
    }


def weighted_drivers(result: Result) -> pd.DataFrame:
    """Without the importances, and the rows that have nothing else."""
    drivers = result.drivers.drop(columns="importance", errors="ignore")
    return drivers.dropna(subset="selected") if "selected" in drivers else drivers.assign(selected=1.0).iloc[:0]


def shown_drivers(drivers: pd.DataFrame, output: str) -> dict[str, Any]:
    """The table and the figures of what drives the model's `output`."""
    values = drivers.sort_index().set_index("feature")["correlation" if "correlation" in drivers else "selected"]
    label = f"Correlation with the {output}" if "correlation" in drivers else "Share of folds that select it"
    shown = drivers.drop(columns=["towards", *(["selected"] if (drivers["selected"] == 1).all() else [])])
    return {"drivers": shown.head(_MOST_ROWS), "driver_pictures": effect_pictures(values, label) if len(values) else []}
