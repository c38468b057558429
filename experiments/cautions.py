"""How often a `portable` model of ds004504, AD v control, warns of people from there and from elsewhere."""

import argparse
import os
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.common import markdown
from fcml.extraction import Cache, Runner, cache_folder
from fcml.models import open_model, predict_people
from fcml.models._applicability import batch_excess, describe_batches, profiles

BATCH, N_SPLITS, HELD_OUT = 10, 20, 13


def warned(references: list, rows: np.ndarray, rng: np.random.Generator, n_batches: int) -> float:
    return np.mean([batch_excess(references, rng.permutation(rows)[:BATCH]) > 1 for _ in range(n_batches)])


def main(data: Path) -> None:
    model, runner, rng = open_model("ad-control"), Runner(Cache(cache_folder())), np.random.default_rng(0)
    stored, home = model.state.training.batches, [data / "ds004504"]
    cohorts = {
        "training people": (home, {"cohort.where.Group": "A,C"}),
        "their first 60 s": (home, {"cohort.where.Group": "A,C", "epochs.duration": 60}),
        "frontotemporal dementia": (home, {"cohort.where.Group": "F"}),
        "their first 8 s": (home, {"cohort.where.Group": "F", "epochs.duration": 8}),
        "students": ([data / "students/cohort.csv"], {}),
    }
    found, rows = {name: predict_people(model, *cohort, runner) for name, cohort in cohorts.items()}, []
    for name, each in found.items():
        own = pd.Series(each.own_warnings())
        batches = warned(stored, profiles(each.extracted), rng, 200)
        called = np.sum(each.table()["prediction"] == "A")
        counts = own.str.contains("Far from").sum(), own.str.contains("passband").sum(), each.in_training.sum()
        rows.append((name, len(own), called, *counts, batches))
    columns = [
        "people",
        "n",
        "called AD",
        "far from training",
        "passband",
        "taken for training people",
        "batches warned of",
    ]
    print(markdown(pd.DataFrame(rows, columns=columns)))
    everyone, labels = (
        profiles(found["training people"].extracted),
        found["training people"].opened.listed.table["Group"],
    )
    shares = []
    for _ in range(N_SPLITS):
        held, kept = np.split(rng.permutation(len(everyone)), [HELD_OUT])
        shares.append(
            warned([describe_batches(everyone[kept], labels.to_numpy(object)[kept])], everyone[held], rng, 10)
        )
    print(f"Batches of ten people held out of training: {np.mean(shares):.3f} of {10 * N_SPLITS} are warned of.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    folder = os.environ.get("FCML_DATA")
    parser.add_argument("--data", type=Path, default=folder, required=not folder, help="holds ds004504 and students")
    main(parser.parse_args().data)
