"""The files of a cross-validation or an external test."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

import fcml
from fcml._support import table_text, versions
from fcml.evaluation import Result
from fcml.report._appraisal import Appraisal
from fcml.report._evaluation import evaluation_report
from fcml.report._page import Background


@dataclass(frozen=True)
class RunRecord:
    """What a workflow knows beyond the result. `curves` maps a key to a title and a table; `recipe` is TOML."""

    background: Background
    recipe: str | None = None
    curves: Mapping[str, tuple[str, pd.DataFrame]] = field(default_factory=dict)
    has_permutations: bool = False


def result_files(result: Result) -> dict[str, str]:
    run = result._run or RunRecord(_background_of(result), has_permutations=result.p_value is not None)
    tables = {"predictions": result.predictions, "baselines": result.baselines.rename_axis("baseline").reset_index()}
    tables |= {} if run.background.trained else {"drivers": result.drivers}
    tables |= {} if result.by_site is None else {"sites": result.by_site.reset_index()}
    tables |= {} if result.by_class is None else {"classes": result.by_class.reset_index()}
    tables |= {} if result.tuning.empty else {"tuning": result.tuning.map(lambda v: "None" if v is None else v)}
    tables |= {f"curve-{key}": curve.reset_index() for key, (_, curve) in run.curves.items()}
    appraisal = Appraisal(result, run.background)
    tables |= appraisal.tables()
    files = {f"{stem}.csv": table_text(table) for stem, table in tables.items()}
    files |= {"permutations.csv": permutations_text(result.null_scores)} if run.has_permutations else {}
    files |= {} if run.recipe is None else {"recipe.toml": run.recipe}
    files |= run.background.key_file()
    return files | {
        "metrics.json": metrics_text(result.metrics),
        "report.html": evaluation_report(appraisal, dict(run.curves.values())),
    }


def metrics_text(metrics: pd.DataFrame) -> str:
    return json.dumps(metrics.to_dict("index"), indent=2) + "\n"


def permutations_text(null_scores: object) -> str:
    scores = pd.Series(null_scores, dtype=float)
    return table_text(pd.DataFrame({"permutation": scores.index + 1, "score": scores}))


def _background_of(result: Result) -> Background:
    """For a result of `fcml.evaluate`, which is told nothing of the recordings."""
    n_people = result.predictions["subject"].nunique()
    return Background(
        cohort=f"{n_people} people",
        recipe=None,
        simulated=False,
        flow=pd.DataFrame({"people": ["Tested"], "all": [n_people]}),
        excluded=pd.DataFrame(),
        demographics=pd.DataFrame(),
        notes=[],
        methods=f"The estimator was {' '.join(result._estimator.split())}. It was cross-validated over people, by "
        f"{result.scheme}. Every step of it that learns from data was fitted inside the folds. Intervals came from "
        f"resampling people. The analysis used fcml {fcml.__version__}.",
        versions=versions(),
        command=None,
    )
