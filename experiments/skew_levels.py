"""Does the correction for skew hold the level of Welch's tests, and at what cost in power? All data is simulated."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.stats import beta, norm

from experiments.common import markdown
from fcml import stats
from fcml.stats._one_sample import against_zero

ALPHA = 0.05
# A shift in standard deviations, up in a twentieth of the features and down in as many, to measure power.
EFFECT = 1.5
NAMES = [f"coh2:{band}:E{a}~E{b}" for band in ("theta", "alpha") for a, b in combinations(range(15), 2)]
_GRID = np.linspace(-6, 6, 2001)
_BETA = beta.ppf(norm.cdf(_GRID), 1.5, 6)
# Each shape turns standard normal values into values with a mean of 0.
SHAPES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "normal": lambda z: z,
    "log-normal 1": lambda z: np.exp(0.3 * z) - np.exp(0.3**2 / 2),
    "log-normal 3.7": lambda z: np.exp(0.8 * z) - np.exp(0.8**2 / 2),
    "exponential": lambda z: -norm.logsf(z) - 1,
    "beta": lambda z: np.interp(z, _GRID, _BETA) - 0.2,
}
# The shape, each group's size, the first group's spread, and whether age bears on group and features.
SCENARIOS = {
    **{f"{shape}, 8 v 24, spread 2:1": (shape, (8, 24), 2, False) for shape in SHAPES},
    "normal, 20 v 40": ("normal", (20, 40), 1, False),
    "exponential, 20 v 40": ("exponential", (20, 40), 1, False),
    "beta, 30 v 30, spread 2:1": ("beta", (30, 30), 2, False),
    "exponential, 12 v 16 v 24, spread 2:1:1, age": ("exponential", (12, 16, 24), 2, True),
}


def one_cohort(rng: np.random.Generator, name: str) -> dict[tuple[str, str], float]:
    shape, sizes, spread, aged = SCENARIOS[name]
    y = np.repeat(np.arange(len(sizes)), sizes)
    shared = np.repeat(rng.normal(size=(len(y), 2)), len(NAMES) // 2, axis=1)
    noise = SHAPES[shape](np.sqrt(0.3) * shared + np.sqrt(0.7) * rng.normal(size=shared.shape))
    noise *= np.where(y == 0, spread, 1)[:, None]
    age = rng.normal(size=len(y)) + (y == 0)
    X = pd.DataFrame(noise + aged * noise.std() * age[:, None], columns=NAMES)
    covariates = {"age": age} if aged else None
    welch = partial(stats.ancova, y=y, covariates=covariates, equal_var=False, n_permutations=99, random_state=rng)
    shifts = np.resize([1, -1, *[0] * 18], len(NAMES))
    planted = X + EFFECT * np.sqrt(np.mean([noise[y == g].var() for g in set(y)])) * np.outer(y == 0, shifts)
    outcome = {}
    for part, allow_skew in (("uncorrected", False), ("corrected", True)):
        tests, found = (welch(table, allow_skew=allow_skew) for table in (X, planted))
        posthoc = (
            stats.posthoc_t(X, y, covariates=covariates, equal_var=False, allow_skew=allow_skew) if aged else tests
        )
        families = {
            "Holm": tests["p_corrected"],
            "FDR": stats.correct(tests["p"], "fdr"),
            "post-hoc": posthoc["p_corrected"],
            "against zero": against_zero(noise, y, covariates, allow_skew=allow_skew)["p_corrected"],
        }
        if allow_skew:
            flips = against_zero(noise, y, covariates, allow_skew=True, correction="permutation", n_permutations=99)
            families["against zero, flips"] = flips["p_corrected"]
            families |= {
                way: welch(X, allow_skew=True, correction=way)["p_corrected"] for way in ("permutation", "nbs")
            }
        outcome[part, "each"] = np.mean(tests["p"] < ALPHA)
        outcome |= {(part, family): p.min() <= ALPHA for family, p in families.items()}
        for way, sign in (("up", 1), ("down", -1)):
            outcome["power", f"{way}, {part}"] = np.mean(found["p"][shifts == sign] < ALPHA)
            outcome["power", f"{way}, Holm, {part}"] = np.mean(found["p_corrected"][shifts == sign] < ALPHA)
    return outcome


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cohorts", type=int, default=200, help="for each row")
    n_cohorts, rows = parser.parse_args(argv).cohorts, []
    for index, name in enumerate(SCENARIOS):
        rng = np.random.default_rng([100, index])
        rows.append(pd.DataFrame([one_cohort(rng, name) for _ in range(n_cohorts)]).mean())
    table = pd.DataFrame(rows, index=list(SCENARIOS))
    table = table.set_axis(pd.MultiIndex.from_tuples(table.columns), axis=1).round(3)
    for part in (table["uncorrected"], table["corrected"], table["power"].sort_index(axis=1, ascending=False)):
        print(markdown(part.reset_index(names="cohort")))


if __name__ == "__main__":
    main()
