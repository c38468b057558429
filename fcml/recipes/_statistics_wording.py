"""The group statistics of a recipe, in words."""

from collections.abc import Iterator

from fcml._support import listing
from fcml.recipes._schema import Recipe


def describe_statistics(recipe: Recipe) -> Iterator[str]:
    stats = recipe.stats
    yield "A person's recordings were averaged."
    if stats.fisher_z:
        yield "Connectivity was transformed by Fisher's z."
    level = f"p < {stats.alpha:g} {name_of_correction(recipe)}"
    yield f"Each feature was compared between the groups by {name_of_test(recipe)}, at {level}."
    if stats.posthoc:
        yield "Features that passed were compared between each two groups by t-tests."
    if stats.mixed:
        yield "In each band, pairs were contrasted in a mixed model of group by pair, with a random intercept."
    if stats.score:
        yield f"The mean over pairs or channels in each band was correlated with {stats.score} by Spearman's rho."


def name_of_test(recipe: Recipe) -> str:
    if recipe.cohort.covariates:
        return f"ANCOVA with {listing(recipe.cohort.covariates)}"
    return "ANOVA" if recipe.stats.test == "anova" else "rank test (Mann-Whitney, or Kruskal-Wallis beyond two groups)"


def name_of_correction(recipe: Recipe) -> str:
    return {
        "holm": "after Holm's correction",
        "fdr": "after correction for the false discovery rate",
        "permutation": "after a max-statistic permutation correction",
        None: "without correction",
    }[recipe.stats.correction]
