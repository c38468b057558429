"""The memory that `wavelet-fraction` needs for each further person. The recordings are simulated."""

import gc
import os
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd

import fcml
from experiments.benchmarks.measuring import peak_megabytes
from fcml.datasets import simulate_resting
from fcml.recipes import make_estimator
from fcml.workflows import evaluate

_RECIPE, _FEW = "wavelet-fraction", 6


def table(n_people: int = 16, seconds: int = 120) -> pd.DataFrame:
    """What a whole evaluation allocates, with the features in the cache. Nothing is timed."""
    with TemporaryDirectory() as folder, patch.dict(os.environ, FCML_CACHE=str(Path(folder, "cache"))):
        sizes = {"control": n_people // 2, "AD": n_people // 2}
        many = simulate_resting(sizes, n_epochs=seconds, sfreq=128).write(Path(folder, "cohort"))
        pd.read_csv(many).groupby("group").head(_FEW // 2).to_csv(few := many.with_name("few.csv"), index=False)

        held = {}

        def run(cohort: Path) -> pd.DataFrame:
            def note(_: object) -> None:
                gc.collect()
                held[cohort] = tracemalloc.get_traced_memory()[0] / 1e6

            options = {"label": "group", "cv": 2, "permutations": 1}
            return evaluate(cohort, recipe=_RECIPE, before_permutations=note, **options).predictions

        run(many)
        low, high = peak_megabytes(lambda: run(few)), peak_megabytes(lambda: run(many))
        each_person = (held[many] - held[few]) / (n_people - _FEW)
        # The plain pipeline holds the time courses in memory, and in double precision.
        read = fcml.read_cohort(few, label="group", recipe=_RECIPE)
        plain = fcml.evaluate(make_estimator(_RECIPE, read), read.X, read.y, groups=read.groups, cv=2).predictions
        found, expected = (each.sort_values("subject")["p_AD"].to_numpy() for each in (run(few), plain))
    if not (difference := np.abs(found - expected).max()) <= 1e-3:
        raise AssertionError(f"The probabilities differ from the plain pipeline's by {difference}.")
    row = {
        "job": f"evaluating `{_RECIPE}`, 19 channels for {seconds} s",
        f"peak MB, {_FEW} people": low,
        f"peak MB, {n_people} people": high,
        "MB held for each further person": each_person,
        "check": f"probabilities within {difference:.0e} of the plain pipeline's",
    }
    return pd.DataFrame([row])
