"""A recipe, trained: what `fcml train` saves and `fcml predict` uses."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import AnyArray, FloatArray, as_covariates, listing
from fcml.cleaning import Layout, prepare
from fcml.extraction import OpenedCohort, Runner, UnusableError, as_paths, confounds_of, extract, open_cohort
from fcml.features import as_samples, is_mne, naming_sample
from fcml.models._applicability import cautions
from fcml.models._arrays import linear_outputs, probabilities
from fcml.readers import from_raw, open_recording
from fcml.recipes import CohortSettings, FeaturePlan, Recipe, as_toml, changed, recipe_from, summary


class TrainedModel:
    """A classifier from `fcml train`, as `fcml.load_model` returns it. For research only.

    Attributes
    ----------
    classes_ : array of str
    ch_names : list of str
    sfreq : float
    metrics : DataFrame
        Of the cross-validation on the training cohort, as `fcml.evaluate` gives them.
    warnings : list of str
        What the audit found in the training cohort.
    recipe : str
        As TOML.
    """

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state
        self._recipe, self._layout = recipe_from(state["recipe"]), Layout(**state["layout"])
        self.classes_ = np.array(state["classes"], dtype=object)
        self.ch_names, self.sfreq = list(self._layout.channels), self._layout.sfreq
        self.metrics = pd.DataFrame.from_dict(state["metrics"], orient="index")
        self.warnings: list[str] = list(state["warnings"])
        self.recipe = as_toml(self._recipe)

    def __repr__(self) -> str:
        score = self.metrics.loc["balanced_accuracy"]
        people = listing(f"{name} {size}" for name, size in zip(self.classes_, self._state["class_sizes"], strict=True))
        return (
            f"Model of the recipe {self._recipe.name}, trained on {'simulated ' if self._state['simulated'] else ''}"
            f"people ({people}): balanced accuracy {score['estimate']:.2f} ({score['low']:.2f} to {score['high']:.2f}) "
            f"by {self._state['scheme']}"
        )

    @cached_property
    def _plan(self) -> FeaturePlan:
        return FeaturePlan(self._recipe, self._layout)

    def _self_check_output(self, sample: FloatArray) -> FloatArray:
        """Outputs before the link, which cannot saturate as probabilities do, and each block's relative spread."""
        blocks = self._plan.compute(sample)
        rows = [summary(kind, block) for kind, block in blocks.items()]
        outputs = [linear_outputs(member, blocks, None) for member in self._state["members"]]
        spreads = [row.std() / (np.abs(row).mean() or 1) for row in rows]
        return np.concatenate([*outputs, spreads, probabilities(self._state["members"], blocks, None)])

    def predict_proba(self, X: Any, covariates: pd.DataFrame | None = None) -> FloatArray:
        """Probabilities of `classes_` under equal priors, with none of the cautions of `predict_cohort`.

        `X` is a sequence of samples. A file's path or an `mne.io.Raw` is cleaned as in training. Epochs and
        arrays, such as those of `fcml.read_cohort`, count as clean. `covariates` holds any confounds.
        """
        samples = as_samples([X] if isinstance(X, str | os.PathLike) else X)
        names = self._recipe.classifier.confounds
        if names and (covariates is None or not set(names) <= set(covariates)):
            raise ValueError(f"This model removes {listing(names)}: give them in covariates.")
        confounds = as_covariates(covariates, len(samples)) if names else None
        rows = []
        for index, sample in enumerate(samples):
            with naming_sample(index):
                blocks = self._plan.compute(self._cleaned(sample))
            rows.append(
                probabilities(self._state["members"], blocks, None if confounds is None else confounds.iloc[[index]])
            )
        return np.array(rows)

    def predict(self, X: Any, covariates: pd.DataFrame | None = None) -> AnyArray:
        """The likeliest class of each sample. Arguments are those of `predict_proba`."""
        return self.classes_[self.predict_proba(X, covariates).argmax(axis=1)]

    def _cleaned(self, sample: Any) -> Any:
        if isinstance(sample, str | os.PathLike):
            recording = open_recording(Path(sample), self._recipe.read)
        elif is_mne(sample, "BaseRaw"):
            recording = from_raw(sample)
        else:
            return sample
        return prepare(recording, self._layout, self._recipe.settings).epochs

    def predict_cohort(
        self, path: str | Path | Sequence[str | Path], *, settings: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Clean and classify recordings as `fcml predict` does.

        Parameters
        ----------
        path : path, or list of paths
            A BIDS folder, a table of files, or recordings.
        settings : dict, optional
            How to read the files, such as {"read.sfreq": 256}.

        Returns
        -------
        DataFrame
            A row for each person: `subject`, `prediction`, `p_<class>`... and `warnings`. Its `attrs["notes"]`
            lists who was left out.
        """
        return predict_people(self, as_paths(path), settings or {}, Runner())


def predict_people(
    model: TrainedModel, sources: Sequence[Path], changes: Mapping[str, Any], runner: Runner
) -> pd.DataFrame:
    opened = _open_new_people(model, sources, changes, runner)
    table, trained = opened.listed.table, model._recipe
    confounds = confounds_of(table, trained.classifier.confounds, trained.cohort.sites)
    by_person: dict[str, tuple[list[FloatArray], dict[str, None]]] = {}
    for row, extracted in extract(opened, model._plan):
        found, warned = by_person.setdefault(table.at[row, "subject"], ([], {}))
        found.append(probabilities(model._state["members"], extracted.blocks, confounds.loc[[row]]))
        warned |= dict.fromkeys(cautions(model._state["training"], extracted))
    pooled = np.array([np.mean(found, axis=0) for found, _ in by_person.values()])
    result = pd.DataFrame({"subject": list(by_person), "prediction": model.classes_[pooled.argmax(axis=1)]})
    result[[f"p_{name}" for name in model.classes_]] = pooled
    result["warnings"] = [" ".join(warned) for _, warned in by_person.values()]
    result.attrs["notes"] = opened.listed.notes
    return result


def _open_new_people(
    model: TrainedModel, sources: Sequence[Path], changes: Mapping[str, Any], runner: Runner
) -> OpenedCohort:
    choosing = ("read", "epochs.duration", "epochs.annotation", "epochs.conditions")
    if fixed := [key for key in changes if not key.startswith(choosing)]:
        raise ValueError(f"{listing(fixed)} was fixed in training. Only these can be set: {listing(choosing)}.")
    trained = replace(model._recipe, cohort=CohortSettings(), read=replace(model._recipe.read, skip_unusable=False))
    # How the training files were laid out says nothing of files that speak for themselves.
    fresh = replace(
        trained, read=replace(trained.read, sfreq=None, channels=(), axes=(), variable=None, session=None, run=None)
    )

    def attempt(recipe: Recipe) -> OpenedCohort:
        return open_cohort(sources, changed(recipe, changes), runner, layout=model._layout)

    try:
        return attempt(fresh)
    except UnusableError as error:
        if "does not state" not in str(error) or (trained.read.sfreq is None and not trained.read.channels):
            raise
    opened = attempt(replace(trained, read=replace(trained.read, session=None, run=None)))
    opened.listed.notes.append(
        "Files that state no rate or channels were read with the --sfreq and --channels of training."
    )
    return opened
