"""The memory that `wavelet-fraction` needs for each further person. The recordings are simulated."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import fcml
from experiments.benchmarks.measuring import run_module
from fcml.datasets import simulate_resting
from fcml.recipes import make_estimator

_RECIPE, _FEW, _MANY = "wavelet-fraction", 8, 24


def table() -> pd.DataFrame:
    """Peak resident memory of whole commands, with the features in the cache. Nothing is timed."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        many = simulate_resting({"control": _MANY // 2, "AD": _MANY // 2}, n_epochs=120, sfreq=128).write(folder)
        pd.read_csv(many).groupby("group").head(_FEW // 2).to_csv(few := folder / "few.csv", index=False)

        def megabytes(command: str, cohort: Path, *more: object) -> float:
            options = ["--label", "group", "--recipe", _RECIPE, "--out", folder / f"{command}-{cohort.stem}", *more]
            return run_module(["fcml", command, cohort, *options], folder / "cache").megabytes

        run_module(["fcml", "features", many, "--recipe", _RECIPE, "--out", folder / "means.csv"], folder / "cache")
        rows = []
        for command, *more in (("evaluate", "--cv", 2, "--permutations", 5), ("compare",)):
            low, high = (megabytes(command, cohort, *more) for cohort in (few, many))
            peaks = {f"peak MB, {_FEW} people": low, f"peak MB, {_MANY} people": high}
            job = f"`fcml {command}`, `{_RECIPE}`, recordings of 120 s"
            rows.append({"job": job, **peaks, "MB for each further person": (high - low) / (_MANY - _FEW)})
        _check(few, pd.read_csv(folder / "evaluate-few" / "predictions.csv"))
    return pd.DataFrame(rows)


def _check(table: Path, found: pd.DataFrame) -> None:
    """Compare with the plain pipeline, which holds the time courses in memory and in double precision."""
    cohort = fcml.read_cohort(table, label="group", recipe=_RECIPE)
    plain = fcml.evaluate(make_estimator(_RECIPE, cohort), cohort.X, cohort.y, groups=cohort.groups, cv=2).predictions
    np.testing.assert_allclose(found.sort_values("subject")["p_AD"], plain.sort_values("subject")["p_AD"], atol=1e-3)
