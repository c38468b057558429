"""The group statistics of a recipe, in words."""

from collections.abc import Collection, Iterator

from fcml._support import listing
from fcml.recipes._schema import Recipe

_CORRECTIONS: dict[str | None, str] = {
    "holm": "after Holm's correction",
    "fdr": "after correction for the false discovery rate (Benjamini-Hochberg)",
}


def describe_statistics(recipe: Recipe, n_groups: int, unequal: str | None, done: Collection[str]) -> Iterator[str]:
    """`unequal` says why equal variances were not assumed, if they were not.

    `done` holds the stems of the tables that were made, and any of "averaged", "fisher_z" and "controls" that apply.
    """
    stats, covariates = recipe.stats, listing(recipe.cohort.covariates)
    adjusted = f", adjusted for {covariates}" if recipe.cohort.covariates else ""
    if "averaged" in done:
        yield "Features were averaged over each person's recordings."
    if "fisher_z" in done:
        yield "Connectivity was transformed by Fisher's z before the groups were compared."
    if "normality" in done:
        yield "Normality was examined in each group by the Shapiro-Wilk test."
    level = f"p < {stats.alpha:g} {name_of_correction(recipe, not unequal)}"
    test = name_of_test(recipe, n_groups, not unequal)
    if stats.correction == "nbs":
        yield f"Each connection was compared between the groups by {test}."
        yield from _describe_components(recipe, not unequal)
    else:
        resamples = f" ({stats.permutations} resamples)" if stats.correction == "permutation" else ""
        yield f"Each feature was compared between the groups by {test}, at {level}{resamples}."
        yield "The mean over pairs or channels in each band was tested likewise, as a separate family."
    if unequal:
        yield f"Equal variances were not assumed, since {unequal}."
        if not uses_ranks(recipe) and recipe.cohort.covariates:
            yield "The ANCOVA used a sandwich variance and Johansen's approximation to F."
        yield (
            "Degrees of freedom were conservative: the fewest that Welch's formula gave with any one group's variance "
            "at its upper 99% limit."
        )
    yield from _describe_contrasts(recipe, n_groups, not unequal, "controls" in done)
    if "posthoc" in done:
        tests = "Welch's t-tests" if unequal else "t-tests"
        yield f"Features that passed were also compared between each two groups by uncorrected {tests}{adjusted}."
    if "mixed" in done:
        yield (
            f"In each band, the groups were contrasted within pairs in a model of group by pair{adjusted}, "
            "with an unstructured covariance in each group."
        )
    if "score" in done:
        rho = f"Spearman's {'partial ' if adjusted else ''}rho{adjusted}"
        sandwich = ", tested with a sandwich variance (HC3)" if unequal or adjusted else ""
        yield f"Band means were correlated with {stats.score} by {rho}{sandwich}, with Holm's correction over bands."
    if "score_within" in done:
        yield f"This was repeated within each {'patient ' if 'controls' in done else ''}group."
        if "controls" in done and n_groups > 2:
            yield "The correlation within all patients was adjusted for their group, and used the sandwich variance."


def _describe_contrasts(recipe: Recipe, n_groups: int, equal_var: bool, has_controls: bool) -> Iterator[str]:
    if n_groups > 2:
        who = "Each patient group was compared with the controls" if has_controls else "Each two groups were compared"
        if uses_ranks(recipe):
            test = name_of_test(recipe, 2, equal_var)
        else:
            test = f"two-sided {'' if equal_var else 'Welch '}t-tests of that model's contrasts"
        yield f"{who} by {test}, {name_of_contrast_correction(recipe, n_groups, equal_var)}."
    if recipe.cohort.covariates:
        yield (
            "Effect sizes (adjusted g) were the adjusted differences over the model's residual standard deviation, "
            "with Hedges' correction."
        )
    else:
        yield "Effect sizes were Hedges' g."
    yield "Means and their differences are given with 95% t intervals."


def uses_ranks(recipe: Recipe) -> bool:
    return recipe.stats.test != "anova" and not recipe.cohort.covariates


def correction_of_contrasts(recipe: Recipe) -> str | None:
    """Among three or more groups, resampling tests only that some differ, so their contrasts get Holm's."""
    return "holm" if recipe.stats.correction in ("permutation", "nbs") else recipe.stats.correction


def name_of_contrast_correction(recipe: Recipe, n_groups: int, equal_var: bool) -> str:
    if n_groups == 2 or (method := correction_of_contrasts(recipe)) is None:
        return name_of_correction(recipe, equal_var)
    return f"{_CORRECTIONS[method]} over all features and contrasts"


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
    names: dict[str | None, str] = {
        **_CORRECTIONS,
        "permutation": f"after a max-statistic {'permutation' if equal_var else 'wild bootstrap'} correction",
        "nbs": f"with the network-based statistic (primary threshold p < {recipe.stats.threshold:g})",
        None: "without correction",
    }
    return names[recipe.stats.correction]
