"""The report of a cross-validation."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pandas as pd

from fcml import viz
from fcml.evaluation import Result
from fcml.report._appraisal import Appraisal
from fcml.report._explanations import explanations, shown_drivers, weighted_drivers
from fcml.report._page import Picture, picture, render
from fcml.report._regression import regression_report
from fcml.viz import metric_title

_BY_SITE = ("auc", "sensitivity", "specificity", "accuracy")
_OFTEN_WRONG = 0.8


def evaluation_report(appraisal: Appraisal, curves: Mapping[str, pd.DataFrame]) -> str:
    result = appraisal.result
    if result.target is not None:
        return regression_report(appraisal, curves)
    drivers, towards = _leading_drivers(result)
    return render(
        "evaluation.html",
        appraisal.about,
        appraisal=appraisal,
        result=result,
        score=result.metrics.loc[result._headline],
        score_title=metric_title(result._headline),
        n_people=result.predictions["subject"].nunique(),
        metrics=result.metrics.rename(index=metric_title),
        site_metrics={name: metric_title(name) for name in _BY_SITE if name in result.metrics.index},
        pictures=_pictures(result, curves),
        towards=towards,
        misclassified=_often_misclassified(result.predictions),
        **shown_drivers(drivers, "score"),
        **explanations(result),
    )


def _pictures(result: Result, curves: Mapping[str, pd.DataFrame]) -> list[Picture]:
    plots: list[tuple[Any, str]] = [
        (partial(viz.plot_confusion, result), "Confusion matrix, averaged over the times that each person was tested."),
        (
            partial(viz.plot_roc, result),
            "ROC curve of the pooled test predictions, with a pointwise 95% band from resampling people.",
        ),
        (
            partial(viz.plot_calibration, result),
            f"Calibration, with classes weighted equally. Brier score {result.brier:.3f}; lower is better.",
        ),
    ]
    plots = plots if "auc" in result.metrics.index else plots[:1]
    if result.p_value is not None:
        plots.append((partial(viz.plot_permutations, result), "The whole cross-validation, with shuffled labels."))
    chance = result.baselines.loc["chance", "estimate"]
    for name, curve in curves.items():
        plots.append((partial(viz.plot_curve, curve, chance=chance), f"Accuracy against {name}, with 95% intervals."))
    # Only the confusion matrix has the classes' names on its axes.
    return [picture(*plots[0]), *(picture(*plot, box=(0.16, 0.15, 0.81, 0.82)) for plot in plots[1:])]


def _leading_drivers(result: Result) -> tuple[pd.DataFrame, Any]:
    """Those of one score: with several classes, that of the best-recognised patients."""
    if (drivers := weighted_drivers(result)).empty:
        return drivers, None
    patients = [name for name in drivers["towards"].unique() if name != result.control]
    towards = max(patients, key=lambda name: result.metrics.loc[f"recall_{name}", "estimate"])
    return drivers[drivers["towards"] == towards], towards


def _often_misclassified(predictions: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for subject, own in predictions.groupby("subject"):
        wrong = own["prediction"][own["prediction"] != own["label"]]
        if len(wrong) >= _OFTEN_WRONG * len(own):
            rows.append((subject, own["label"].iloc[0], wrong.mode().iloc[0], f"{len(wrong)} of {len(own)}"))
    return pd.DataFrame(rows, columns=["person", "label", "taken for", "times wrong"])
