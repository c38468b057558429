"""Granger causality, wSMI, coupling at rest and means over the lobes, untuned, on each resting cohort.

All use the cleaning and the ridge model of the recipe `default`, and 10 x 5-fold cross-validation. Granger causality
and coherence also use its bands.
"""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from experiments.common import interval, markdown
from experiments.recipes import TASKS
from fcml import workflows

COMMON: dict[str, object] = {"features.measures": None}
_PAC = {"features.kind": "pac", "features.bands": None}
_COHERENCE = {"features.kind": "spectral", "features.measures": "coh2"}
FEATURES: dict[str, dict[str, object]] = {
    "granger": {"features.kind": "granger"},
    "wsmi": {"features.kind": "wsmi", "features.bands": None},
    "pac": {**_PAC, "features.n_surrogates": 0},
    "pac-z": {**_PAC, "features.n_surrogates": 200},
    "coh2": {**_COHERENCE},
    "coh2-lobes": {**_COHERENCE, "features.regions": "lobes"},
}
RESTING_TASKS = list(TASKS)[:4]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("FCML_DATA")
    parser.add_argument("--data", type=Path, default=folder, required=not folder, help="holds ds004504 and adhd")
    parser.add_argument("--features", action="append", choices=FEATURES, help="run only these; repeatable")
    parser.add_argument("--task", action="append", choices=RESTING_TASKS, help="run only this task; repeatable")
    parser.add_argument("--trial", action="store_true", help="try the script on 20 s of each recording, in 2 folds")
    options = parser.parse_args(argv)
    tasks, rows = options.task or RESTING_TASKS, []
    trial = {"epochs.duration": 20, "evaluation.cv": "2"} if options.trial else {}
    for name in options.features or FEATURES:
        results = [
            workflows.evaluate(
                options.data / path,
                recipe="default",
                settings={**COMMON, **changes, **FEATURES[name], **trial},
                jobs=1 if options.trial else -1,
            )
            for path, changes in map(TASKS.__getitem__, tasks)
        ]
        rows.append([f"`{name}`", *map(interval, results)])
        rows.append(["its AUC", *(f"{result.metrics.loc['auc', 'estimate']:.3f}" for result in results)])
    print(markdown(pd.DataFrame(rows, columns=["features", *tasks])))


if __name__ == "__main__":
    main()
