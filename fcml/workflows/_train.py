"""`fcml train`: cross-validate a recipe, then fit it to everyone."""

from collections.abc import Callable
from pathlib import Path

from fcml._support import documented
from fcml.cohort import CohortLike
from fcml.evaluation import Result
from fcml.models import TrainedModel, save_model, train_model
from fcml.workflows._cohort_features import extract_recordings
from fcml.workflows._description import is_simulated
from fcml.workflows._recipe_run import RecipeRun
from fcml.workflows._request import requested


@documented
def train(
    cohort: CohortLike,
    *,
    recipe: str | Path | None = None,
    out: str | Path | None = None,
    before_permutations: Callable[[Result], object] | None = None,
    **options: object,
) -> TrainedModel:
    """Cross-validate a recipe and fit it to everyone, as ``fcml train`` does.

    Parameters
    ----------
    {cohort}
    {recipe}
    out : path, optional
        Save the model to this file, before any permutations.
    {before_permutations}
    {options}

    Returns
    -------
    TrainedModel
        The fitted model, whose ``result`` holds the cross-validation.

    {train_options}

    See Also
    --------
    predict : Apply a model to new recordings.
    validate : Test a model on a labelled cohort.

    Examples
    --------
    {example_cohort}
    >>> from fcml.workflows import train
    >>> model = train(table, label="group", cv=2, permutations=0)
    >>> sorted(model.classes_)
    ['AD', 'control']
    """
    if "classifier" in options:
        raise TypeError(
            "train() takes no classifier, since it saves only a recipe's own kinds, as plain arrays. Set "
            "classifier.kind, or fit your estimator yourself and save it with fcml.save_model."
        )
    with requested("train", cohort, out, options, [recipe]) as request:
        (ready,) = extract_recordings(request, request.recipes)
        run, simulated = RecipeRun(request, ready, ready.experiment()), is_simulated(ready.listed)
        model = train_model(ready.opened, ready.plan, ready.extracted, run.learner, run.scored, simulated)
        if request.out is not None:
            save_model(model, request.out)
        folder = Path("out")  # The result has no folder until the user saves it, so its command suggests this one.
        if run.n_permutations and before_permutations is not None:
            before_permutations(run.result(folder))
        run.permute()
        model.result = run.result(folder)
        return model
