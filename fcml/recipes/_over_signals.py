"""`make_estimator`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from fcml.cleaning import cleaning_stamp
from fcml.cohort import Cohort, LazySamples
from fcml.recipes._estimator import build_estimator
from fcml.recipes._file import load_recipe
from fcml.recipes._inputs import SignalInputs
from fcml.recipes._plan import FeaturePlan


def make_estimator(recipe: str | Path, cohort: Cohort, *, settings: Mapping[str, Any] | None = None) -> Any:
    """Give a recipe's features and classifier as an ordinary scikit-learn estimator over ``cohort.X``.

    Parameters
    ----------
    recipe : str or path
        The name of a built-in recipe, or a TOML file.
    cohort : Cohort
        A cohort from `fcml.read_cohort` with the same recipe, since cleaning happens there. It gives the channels and
        the rate.
    settings : dict, optional
        Changes to the recipe, such as ``{"classifier.C": 0.1}``.

    Returns
    -------
    estimator
        The estimator, not yet fitted. Under `fcml.evaluate`, its features are computed once.

    Warns
    -----
    UserWarning
        If the cohort was cleaned by another recipe.

    See Also
    --------
    fcml.read_cohort : Read a cohort's recordings.
    fcml.evaluate : Cross-validate any estimator over people.

    Examples
    --------
    >>> from fcml import read_cohort
    >>> from fcml.datasets import simulate_resting
    >>> from fcml.recipes import make_estimator
    >>> simulated = simulate_resting({"control": 2, "AD": 2}, n_epochs=30, ch_names=["F3", "F4", "O1", "O2"])
    >>> cohort = read_cohort(simulated.write("simulated"), label="group")
    >>> make_estimator("default", cohort).fit(cohort.X, cohort.y).predict(cohort.X).shape
    (4,)
    """
    if (origin := getattr(cohort, "_origin", None)) is None or not isinstance(cohort.X, LazySamples):
        raise ValueError(f"cohort must be a Cohort from fcml.read_cohort, got {type(cohort).__name__}.")
    loaded, cleaned = load_recipe(recipe, {**origin.changes, **(settings or {})}), cohort.X.settings
    if cleaning_stamp(loaded.settings) != cleaning_stamp(cleaned):
        warnings.warn(
            f"This cohort is not cleaned and cut as the recipe {loaded.name} says, so the results will differ from "
            f"the recipe's own. Read it with fcml.read_cohort(..., recipe={str(recipe)!r}).",
            stacklevel=2,
        )
    plan = FeaturePlan(replace(loaded, clean=cleaned.clean, epochs=cleaned.epochs), cohort.X.layout)
    return build_estimator(loaded, SignalInputs(plan, loaded.cohort.control))
