"""The calls that the workflows make until they use the functions in `_methods`."""  # TRANSITIONAL

from collections.abc import Collection, Iterable, Iterator

from fcml.cleaning import Layout
from fcml.recipes import _methods
from fcml.recipes._recipe import Recipe


def methods_paragraph(recipe: Recipe, layout: Layout | None, analysis: Iterable[str] | None) -> str:  # TRANSITIONAL
    if layout is None:
        return _methods._paragraph(*analysis or ())
    if analysis is None:
        return _methods.quality_methods(recipe, layout)
    return _methods.comparison_methods(recipe, layout, analysis)


def describe_validation(  # TRANSITIONAL
    recipe: Recipe, scheme: str, tuned: Iterable[str] = (), n_classes: int = 2
) -> Iterator[str]:
    yield from _methods.describe_model(recipe, n_classes, True, tuned)
    yield from _methods._cross_validation(recipe, scheme, recipe.evaluation.permutations)


def describe_statistics(  # TRANSITIONAL
    recipe: Recipe, n_groups: int, unequal: str | None, done: Collection[str]
) -> Iterator[str]:
    why = next((key for key, words in _methods._WHY_UNEQUAL.items() if words == unequal), None)
    flags = {"averaged": "averaged" in done, "fisher_z": "fisher_z" in done, "has_controls": "controls" in done}
    return _methods.describe_group_tests(recipe, n_groups, done, unequal=why, **flags)


def uses_ranks(recipe: Recipe) -> bool:  # TRANSITIONAL
    return recipe.uses_ranks


def correction_of_contrasts(recipe: Recipe) -> str | None:  # TRANSITIONAL
    return recipe.stats.contrast_correction
