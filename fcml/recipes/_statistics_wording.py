"""The group statistics of a recipe, in words."""

from collections.abc import Iterator

from fcml._support import listing
from fcml.recipes._schema import Recipe


def describe_statistics(recipe: Recipe, n_groups: int, unequal: str | None) -> Iterator[str]:
    """`unequal` says why equal variances were not assumed, if they were not."""
    stats, covariates = recipe.stats, listing(recipe.cohort.covariates)
    adjusted = f", adjusted for {covariates}" if recipe.cohort.covariates else ""
    yield "A person's recordings were averaged."
    if stats.fisher_z:
        yield "Connectivity was transformed by Fisher's z."
    level = f"p < {stats.alpha:g} {name_of_correction(recipe, not unequal)}"
    test = name_of_test(recipe, n_groups, not unequal)
    if stats.correction == "nbs":
        yield f"Each connection was compared between the groups by {test}."
        yield from _describe_components(recipe, not unequal)
    else:
        yield f"Each feature was compared between the groups by {test}, at {level}."
    if unequal:
        yield f"Equal variances were not assumed, since {unequal}."
        yield "Degrees of freedom were the fewest that Welch's formula gave with any one variance at its upper limit."
    if stats.posthoc:
        tests = "Welch's t-tests" if unequal else "t-tests"
        yield f"Features that passed were compared between each two groups by {tests}{adjusted}."
    if stats.mixed:
        yield (
            f"In each band, the groups were contrasted within pairs in a model of group by pair{adjusted}, "
            "with an unstructured covariance in each group."
        )
    if stats.score:
        rho = f"Spearman's {'partial ' if adjusted else ''}rho{adjusted}"
        sandwich = ", tested with a sandwich variance" if unequal or adjusted else ""
        yield f"The mean over pairs or channels in each band was correlated with {stats.score} by {rho}{sandwich}."


def _describe_components(recipe: Recipe, equal_var: bool) -> Iterator[str]:
    stats = recipe.stats
    resamples = "permutations of the residuals (Freedman-Lane)" if equal_var else "sign flips of the residuals"
    yield (
        f"Connections with an uncorrected p < {stats.threshold:g}, in either direction, were joined into components "
        "within each measure, band and window (the network-based statistic; Zalesky et al. 2010)."
    )
    yield (
        "Each component's number of connections, with ties decided by their mean strength, was compared with the "
        f"largest in any graph in each of {stats.permutations} {resamples}, at a family-wise p < {stats.alpha:g}."
    )
    yield "The inference is on components, not on single connections."
    yield "Band means, and any features that are no connection, each formed a family with a max-statistic correction."


def name_of_test(recipe: Recipe, n_groups: int, equal_var: bool) -> str:
    if recipe.cohort.covariates:
        return f"{'' if equal_var else 'unequal-variance '}ANCOVA with {listing(recipe.cohort.covariates)}"
    if recipe.stats.test == "anova":
        return "ANOVA" if equal_var else "Welch's ANOVA"
    if n_groups == 2:
        return "the Mann-Whitney test" if equal_var else "the Brunner-Munzel test"
    return "the Kruskal-Wallis test" if equal_var else "Bonferroni-combined Brunner-Munzel tests of each two groups"


def name_of_correction(recipe: Recipe, equal_var: bool) -> str:
    return {
        "holm": "after Holm's correction",
        "fdr": "after correction for the false discovery rate",
        "permutation": f"after a max-statistic {'permutation' if equal_var else 'wild bootstrap'} correction",
        "nbs": f"with the network-based statistic (primary threshold p < {recipe.stats.threshold:g})",
        None: "without correction",
    }[recipe.stats.correction]
