"""Whole commands, from start to exit, with an empty cache."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import mne
import numpy as np
import pandas as pd

from experiments.benchmarks.measuring import Cost, run_module
from fcml.datasets import simulate_resting
from fcml.workflows import predict


def in_turns(commands: Sequence[Sequence[object]], rounds: int) -> list[Cost]:
    costs: list[list[Cost]] = [[] for _ in commands]
    for _ in range(rounds):
        for command, own in zip(commands, costs, strict=True):
            with TemporaryDirectory() as cache:
                own.append(run_module(command, cache))
    return [Cost(median(c.seconds for c in own), median(c.megabytes for c in own), own[0].printed) for own in costs]


def line(name: str, cost: Cost, remark: str = "") -> dict[str, str]:
    return {"job": name, "seconds": f"{cost.seconds:.2f}", "peak MB": f"{cost.megabytes:.0f}", "": remark}


def short_runs(data: Path | None) -> pd.DataFrame:
    rows = [line("`fcml --help`", in_turns([["fcml", "--help"]], 9)[0]), *one_prediction()]
    return pd.DataFrame([*rows, *(() if data is None else beside_the_script(data / "ds004504"))])


def one_prediction() -> Iterator[dict[str, str]]:
    simulated = simulate_resting({"control": 1}, n_epochs=180, sfreq=500, random_state=0)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.edf"
        raw = mne.io.RawArray(np.hstack(simulated.X[0]), mne.create_info(simulated.ch_names, 500, "eeg"), verbose=False)
        mne.export.export_raw(path, raw, verbose="error")
        expected = predict("ad-control", path, no_cache=True)["p_A"][0]  # compiles, if that is still to do
        floor, ours = in_turns([["experiments.benchmarks.bare_imports"], ["fcml", "predict", "ad-control", path]], 5)
    if abs((found := pd.read_csv(io.StringIO(ours.printed))["p_A"][0]) - expected) > 1e-9:
        raise RuntimeError(f"The command gives {found}, and the function {expected}.")
    yield line("only importing pandas, scikit-learn and Numba", floor)
    yield line(
        "`fcml predict ad-control`, a simulated EDF file of 180 s at 500 Hz",
        ours,
        f"{ours.seconds / floor.seconds:.1f}x the time of those imports",
    )


def long_runs(data: Path | None) -> pd.DataFrame:
    rows = []
    if data is None:
        print("Without --data or FCML_DATA, the jobs on ds004504 are left out.\n")
    else:
        rows.append(permuted(data / "ds004504"))
    cost = in_turns([["experiments.benchmarks.published_size"]], 1)[0]
    rows.append(
        line(
            "369 simulated people x 120 epochs, three measures, leave-one-out",
            cost._replace(seconds=float(cost.printed)),
            "one run; the signals are 1,350 MB",
        )
    )
    return pd.DataFrame(rows)


def patients_and_controls(root: Path, recipe: str, out: str) -> list[object]:
    return ["fcml", "evaluate", root, "--label", "Group", "--classes", "A,C", "--recipe", recipe, "--out", out]


def permuted(root: Path) -> dict[str, str]:
    with TemporaryDirectory() as out:
        command = patients_and_controls(root, "portable", out)
        in_turns([[*command, "--permutations", 1]], 1)  # compiles, if that is still to do
        cost = in_turns([[*command, "--permutations", 1000]], 1)[0]
    return line("ds004504 by `fcml evaluate`, `portable`, 1,000 permutations", cost, "one run")


def beside_the_script(root: Path) -> Iterator[dict[str, str]]:
    with TemporaryDirectory() as out:
        command = patients_and_controls(root, "coherence-pca", out)
        in_turns([command], 1)  # compiles, if that is still to do
        ours, theirs = in_turns([command, ["experiments.benchmarks.by_hand", root]], 5)
    scores = [float(re.findall(r"balanced_accuracy +(\S+)", cost.printed)[0]) for cost in (ours, theirs)]
    if abs(scores[0] - scores[1]) > 0.03:
        raise RuntimeError(f"The two jobs disagree: {scores}")
    yield line(
        "ds004504 by hand, with MNE, mne-connectivity and scikit-learn", theirs, f"balanced accuracy {scores[1]:.3f}"
    )
    yield line(
        "ds004504 by `fcml evaluate`, `coherence-pca`",
        ours,
        f"balanced accuracy {scores[0]:.3f}; {theirs.seconds / ours.seconds:.1f}x",
    )


def many_recordings(tenth: int = 100, rounds: int = 1) -> pd.DataFrame:
    with TemporaryDirectory() as name:
        folder = Path(name)
        tables = [
            simulate_resting({"control": tenth}, n_epochs=120, sfreq=200, random_state=seed).write(folder / str(seed))
            for seed in range(10)
        ]
        files = [table.parent / file for table in tables for file in pd.read_csv(table)["file"]]
        pd.DataFrame({"file": files}).to_csv(folder / "all.csv", index=False)

        outs = [folder / f"features-{n}.csv" for n in range(3)]
        commands = [
            ["fcml", "features", tables[0], "--out", outs[0]],
            ["fcml", "features", folder / "all.csv", "--out", outs[1]],
            ["fcml", "features", folder / "all.csv", "--out", outs[2], "--jobs", 2],
        ]
        in_turns(commands[:1], 1)  # compiles, if that is still to do
        few, many, shared = in_turns(commands, rounds)
        if outs[1].read_bytes() != outs[2].read_bytes():
            raise RuntimeError("Two workers wrote another table than one process.")
    return pd.DataFrame(
        [
            line(f"`fcml features`, {tenth:,} simulated recordings of 120 s at 200 Hz", few),
            line(
                f"{len(files):,} of them",
                many,
                f"{1000 * many.seconds / len(files):.0f} ms each; {many.seconds / few.seconds:.1f}x the time, "
                f"{many.megabytes / few.megabytes:.2f}x the memory",
            ),
            line(
                f"{len(files):,}, with `--jobs 2`",
                shared,
                f"{many.seconds / shared.seconds:.2f}x as fast, and the same table; memory of the largest process",
            ),
        ]
    )


def long_recording() -> pd.DataFrame:
    with TemporaryDirectory() as name:
        path = Path(name) / "long_raw.fif"
        data = np.random.default_rng(0).standard_normal((256, 3600 * 500), np.float32)
        info = mne.create_info([f"E{n + 1}" for n in range(256)], 500, "eeg")
        mne.io.RawArray(data, info, verbose="error").save(path, verbose="error")
        command = ["fcml", "features", path, "--out", path.with_name("features.csv"), "--recipe"]
        costs = in_turns([[*command, recipe] for recipe in ("default", "coherence-pca")], 1)
    return pd.DataFrame(
        [
            line("256 channels for an hour at 500 Hz, `default`", costs[0], "one run"),
            line("the same, `coherence-pca`", costs[1], "one run"),
        ]
    )
