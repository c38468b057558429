"""The report of predicting a score."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from fcml.report._appraisal import Appraisal
from fcml.report._explanations import explanations, shown_drivers, weighted_drivers
from fcml.report._page import picture, render
from fcml.viz import plot_curve, plot_permutations, plot_predicted, plot_residuals

_TITLES = {"mae": "Mean absolute error", "rmse": "Root mean squared error", "r2": "R²", "spearman": "Spearman"}
_MOST_ERRORS = 5


def regression_report(appraisal: Appraisal, curves: Mapping[str, pd.DataFrame]) -> str:
    result = appraisal.result
    plots: list[tuple[Any, str]] = [
        (partial(plot_predicted, result), "A dot is a person, at the mean of their test predictions."),
        (partial(plot_residuals, result), "Errors. A slope or a funnel shows scores that the model fits less well."),
    ]
    if result.p_value is not None:
        plots.append((partial(plot_permutations, result), "The whole cross-validation, with shuffled scores."))
    for name, curve in curves.items():
        plots.append((partial(plot_curve, curve, chance=0), f"R² against {name}, with 95% intervals."))
    return render(
        "regression.html",
        appraisal.about,
        appraisal=appraisal,
        result=result,
        n_people=result.predictions["subject"].nunique(),
        titles=_TITLES,
        pictures=[picture(*plot) for plot in plots],
        worst=_largest_errors(result.predictions),
        **shown_drivers(weighted_drivers(result), "prediction"),
        **explanations(result),
    )


def _largest_errors(predictions: pd.DataFrame) -> pd.DataFrame:
    people = predictions.groupby("subject")[["label", "prediction"]].mean()
    worst = (people["label"] - people["prediction"]).abs().nlargest(_MOST_ERRORS).index
    return people.loc[worst].reset_index().set_axis(["person", "true", "predicted"], axis=1)
