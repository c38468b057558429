"""Each built-in recipe on each public cohort that suits it, by `fcml evaluate` with 10 x 5-fold."""

import argparse
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from experiments.common import interval, markdown
from experiments.leakage import ADHD_CHANNELS
from fcml import workflows

DEMENTIA = {"cohort.label": "Group", "cohort.control": "C"}
TASKS = {
    "AD v control": ("ds004504", DEMENTIA | {"cohort.classes": "A,C"}),
    "FTD v control": ("ds004504", DEMENTIA | {"cohort.classes": "F,C"}),
    "three classes": ("ds004504", DEMENTIA),
    "ADHD, first 60 s": (
        "adhd/cohort.csv",
        {"cohort.label": "group", "epochs.duration": 60, "read.sfreq": 128, "read.channels": ADHD_CHANNELS},
    ),
    "alcoholism v control": ("alcohol-erp/cohort.csv", {"cohort.label": "group"}),
}
RUNS = [
    *(
        (recipe, task)
        for recipe in ("portable", "default", "coherence-pca", "band-power", "network")
        for task in list(TASKS)[:4]
    ),
    *((recipe, "AD v control") for recipe in ("wavelet-fraction", "bipolar-plv")),
    *((recipe, "alcoholism v control") for recipe in ("erp", "tvpac-svm", "p300-wpli")),
]


def main(data: Path, recipes: Sequence[str] | None, cohorts: Sequence[str] | None) -> None:
    rows, scores = [], defaultdict(list)
    for recipe, task in RUNS:
        path, changes = TASKS[task]
        if (recipes and recipe not in recipes) or (cohorts and Path(path).parts[0] not in cohorts):
            continue
        result = workflows.evaluate(data / path, recipe=recipe, settings=changes, jobs=-1)
        rows.append((f"`{recipe}`", task, interval(result), f"{result.metrics.loc['auc', 'estimate']:.3f}"))
        scores[recipe].append(result.metrics.loc["balanced_accuracy", "estimate"])
    print(markdown(pd.DataFrame(rows, columns=["recipe", "task", "balanced accuracy", "AUC"])))
    for recipe, values in scores.items():
        if len(values) == 4:
            print(f"The mean of `{recipe}` over the four tasks: {sum(values) / 4:.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("FCML_DATA")
    parser.add_argument(
        "--data", type=Path, default=folder, required=not folder, help="holds ds004504, adhd and alcohol-erp"
    )
    parser.add_argument("--recipe", action="append", help="run only this recipe; repeatable")
    parser.add_argument("--cohort", action="append", help="run only on this folder, such as adhd; repeatable")
    options = parser.parse_args()
    main(options.data, options.recipe, options.cohort)
