"""`fcml evaluate`: from a cohort and its recipes to cross-validated results and their files."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from fcml._support import documented, write_text
from fcml.evaluation import Result, on_same_folds
from fcml.workflows._cohort_features import extract_cohorts
from fcml.workflows._outputs import write_outputs
from fcml.workflows._recipe_run import RecipeRun
from fcml.workflows._request import Request, requested
from fcml.workflows._several_recipes import RecipeComparison, comparing, folder_names, named_recipes


@documented
def evaluate(
    cohort: Any,
    *,
    recipe: str | Path | Sequence[str | Path] | None = None,
    out: str | Path | None = None,
    before_permutations: Callable[[Any], object] | None = None,
    **options: Any,
) -> Result | RecipeComparison:
    """Cross-validate one recipe or several, as ``fcml evaluate`` does.

    Parameters
    ----------
    {cohort}
        One table with no column of files is a table of features, and only the recipe's classifier is used.
    recipe : str, path, or a list of these, optional
        The names of built-in recipes, or TOML files. By default it is that of a ``Cohort``, or else "default".
    out : path, optional
        Write the report and the tables to this folder, once before any permutations and again after them.
    before_permutations : callable, optional
        If there are permutations, it is given the result so far before they start, as ``print`` could be.
    {options}

    Returns
    -------
    Result or RecipeComparison
        A ``Result`` for one recipe. For several, a ``RecipeComparison``: it has each recipe's ``results`` by name, a
        ``table`` of their scores, the paired tests ``pairs``, the ``metrics`` and ``choices`` of picking the best in
        inner folds, and the lists ``notes`` and ``warnings``.

    {evaluate_options}

    See Also
    --------
    train : Fit a recipe to everyone.
    fcml.evaluate : Cross-validate any estimator over people.

    Examples
    --------
    {example_cohort}
    >>> from fcml.workflows import evaluate
    >>> evaluate(table, label="group", cv=2, permutations=0).confusion.shape
    (2, 2)
    """
    names = [recipe] if recipe is None or isinstance(recipe, str | os.PathLike) else list(recipe)
    if not names:
        raise ValueError("The list of recipes is empty.")
    with requested("evaluate", cohort, out, options, names) as request:
        recipes, notes = named_recipes(request, names)
        cohorts = dict(zip(recipes, extract_cohorts(request, list(recipes.values())), strict=True))
        experiments = on_same_folds({name: each.experiment() for name, each in cohorts.items()})
        folders = folder_names(list(recipes)) if len(recipes) > 1 else dict.fromkeys(recipes, "")
        runs = {name: RecipeRun.of(request, cohorts[name], experiments[name], folders[name]) for name in recipes}
        so_far = comparing(request, runs, notes) if len(runs) > 1 else next(iter(runs.values())).result
        return _permuted(request, runs, so_far, before_permutations)


def _permuted(
    request: Request,
    runs: Mapping[str, RecipeRun],
    so_far: Callable[[], Result | RecipeComparison],
    show: Callable[[Any], object] | None,
) -> Result | RecipeComparison:
    notes: list[str] = []

    def written() -> Result | RecipeComparison:
        outcome = so_far()
        if request.out is not None:
            notes.extend(write_outputs(request.out, outcome._files()))
        outcome.notes.extend(notes)
        return outcome

    outcome = written()
    if not any(run.permutations.wanted for run in runs.values()):
        return outcome
    if show is not None:
        show(outcome)
    try:
        for run in runs.values():
            run.permutations.run(partial(_write_scores, request.out, run.folder))
    finally:  # an interrupted run reports those that it has finished
        outcome = written()
    return outcome


def _write_scores(out: Path | None, folder: str, scores: list[float]) -> None:
    if out is not None:
        from fcml.report import permutations_text

        write_text(out / folder / "permutations.csv", permutations_text(scores))
