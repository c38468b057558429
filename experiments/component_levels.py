"""How often does the network-based statistic find a component where there is none? All data is simulated."""

import argparse
from collections.abc import Sequence

import numpy as np
import pandas as pd

from experiments.benchmarks.components import simulated
from experiments.common import markdown
from fcml import stats

# Each group's size, the first group's spread, whether age bears on group and features, and `equal_var`.
SCENARIOS = {
    "16 v 16": ((16, 16), 1, False, True),
    "12 v 12 v 12": ((12, 12, 12), 1, False, True),
    "16 v 16, age": ((16, 16), 1, True, True),
    "12 v 24, unequal variances allowed": ((12, 24), 1, False, False),
    "12 v 24, spread 2:1, unequal variances allowed": ((12, 24), 2, False, False),
}


def level(name: str, n_cohorts: int, n_channels: int = 19, n_bands: int = 2) -> float:
    (sizes, spread, aged, equal_var), found = SCENARIOS[name], 0
    y = np.repeat(np.arange(len(sizes)), sizes)
    for cohort in range(n_cohorts):
        rng = np.random.default_rng([list(SCENARIOS).index(name), cohort])
        X, age = simulated(rng, len(y), n_channels, n_bands)[0], rng.normal(size=len(y)) + y
        X = X * np.where(y == 0, spread, 1)[:, None] + aged * age[:, None]
        covariates = {"age": age} if aged else None
        tests = stats.ancova(
            X, y, covariates, equal_var=equal_var, correction="nbs", n_permutations=100, random_state=rng
        )
        found += tests["p_corrected"].min() < 0.05
    return found / n_cohorts


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=1000, help="for each row")
    n_cohorts = parser.parse_args(argv).cohorts
    rows = [(name, level(name, n_cohorts)) for name in SCENARIOS]
    print(markdown(pd.DataFrame(rows, columns=["cohort", "share with a passing component"])))


if __name__ == "__main__":
    main()
