"""A recipe, trained: what `fcml train` saves and `fcml predict` uses."""

import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fcml._support import (
    AnyArray,
    FloatArray,
    as_covariates,
    check_complete,
    documented,
    find_column,
    full_name,
    listing,
    names_a_site,
)
from fcml.classifiers import log_probabilities
from fcml.cleaning import STAMP, Layout, cleaning_stamp, prepare
from fcml.cohort import Cohort, LazySamples, as_sources
from fcml.evaluation import Result
from fcml.extraction import Runner
from fcml.features import as_samples, is_mne, naming_sample
from fcml.models._applicability import unseen_categories
from fcml.models._arrays import linear_outputs, probabilities
from fcml.models._predicting import predict_people
from fcml.models._recalibration import calibrated
from fcml.readers import from_raw, open_recording
from fcml.recipes import FEATURE_KINDS, FeaturePlan, as_toml, recipe_from


class TrainedModel:
    """A classifier, or a model of a score, from ``fcml train``, as `fcml.load_model` returns it. For research only.

    Attributes
    ----------
    classes_ : array of str
        The classes, in the order of the probabilities. It is empty for a model of a score.
    target : str or None
        The name of the score that the model predicts, or None for a classifier.
    ch_names : list of str
        The channels that the model reads.
    sfreq : float
        The sampling rate that the model works at, in Hz.
    metrics : DataFrame
        The scores of the cross-validation on the training cohort, as `fcml.evaluate` gives them.
    warnings : list of str
        What the audit found in the training cohort.
    recipe : str
        The recipe, as TOML.
    result : Result or None
        The whole cross-validation, for a model that `fcml.workflows.train` has just made. It is not saved.

    See Also
    --------
    fcml.load_model : Load a saved model.
    fcml.workflows.train : Fit a recipe to everyone.

    Examples
    --------
    >>> from fcml import load_model
    >>> model = load_model("ad-control")
    >>> model.metrics.columns.tolist()
    ['estimate', 'low', 'high']
    """

    def __init__(self, state: dict[str, Any]) -> None:
        self._state = state
        self._recipe, self._layout = recipe_from(state["recipe"]), Layout(**state["layout"])
        self.classes_ = np.array(state["classes"], dtype=object)
        self.target: str | None = state["score"]["name"] if "score" in state else None
        self.ch_names, self.sfreq = list(self._layout.channels), self._layout.sfreq
        self.metrics = pd.DataFrame.from_dict(state["metrics"], orient="index")
        self.warnings: list[str] = list(state["warnings"])
        self.recipe = as_toml(self._recipe)
        self.result: Result | None = None

    def __repr__(self) -> str:
        if self.target is None:
            title, score = "balanced accuracy", self.metrics.loc["balanced_accuracy"]
            people = listing(f"{name} {n}" for name, n in zip(self.classes_, self._state["class_sizes"], strict=True))
        else:
            title, score, people = f"{self.target} with R²", self.metrics.loc["r2"], self._state["score"]["n_people"]
        return (
            f"Model of the recipe {self._recipe.name}, trained on {'simulated ' if self._state['simulated'] else ''}"
            f"people ({people}): {title} {score['estimate']:.2f} ({score['low']:.2f} to {score['high']:.2f}) "
            f"by {self._state['scheme']}"
        )

    @cached_property
    def _plan(self) -> FeaturePlan:
        return FeaturePlan(self._recipe, self._layout)

    def _self_check_output(self, sample: FloatArray) -> FloatArray:
        """Outputs before the link, which cannot saturate as probabilities do, and each block's relative spread."""
        blocks = self._plan.compute(sample)
        rows = [FEATURE_KINDS[kind].summary(block) for kind, block in blocks.items()]
        outputs = [linear_outputs(member, blocks, None) for member in self._state["members"]]
        spreads = [row.std() / (np.abs(row).mean() or 1) for row in rows]
        return np.concatenate([*outputs, spreads, self._probabilities(blocks, None)])

    def _probabilities(self, blocks: dict[str, AnyArray], confounds: pd.DataFrame | None) -> FloatArray:
        found = probabilities(self._state["members"], self._recipe.classifier.kind, blocks, confounds)
        calibration = self._state["calibration"]
        return found if calibration is None else calibrated(log_probabilities(found), calibration)

    def _full_name(self, label: str) -> str:
        return full_name(label, self._state["class_names"])

    @documented
    def predict_proba(self, X: Any, covariates: pd.DataFrame | None = None) -> FloatArray:
        """Give each sample's probability of each class, under equal priors.

        It gives none of the cautions of ``predict_cohort``. A model of a score has no probabilities.

        Parameters
        ----------
        {model_samples}
        {model_covariates}

        Returns
        -------
        array of shape (n_samples, n_classes)
            The probabilities, in the order of ``classes_``.
        """
        if self.target is not None:
            raise ValueError(f"This model predicts {self.target}, and has no probabilities: use predict.")
        return self._outputs(X, covariates)

    def _outputs(self, X: Any, covariates: pd.DataFrame | None) -> FloatArray:
        X = X.X if isinstance(X, Cohort) else X
        X = X.cleaned_as(self._layout, self._recipe.settings) if isinstance(X, LazySamples) else X
        samples = as_samples([X] if isinstance(X, str | os.PathLike) else X)
        confounds = self._confounds(covariates, len(samples))
        for caution in unseen_categories(self._state["members"], confounds):
            warnings.warn(caution, stacklevel=3)
        rows = []
        for index, sample in enumerate(samples):
            with naming_sample(index):
                blocks = self._plan.compute(self._cleaned(sample))
            rows.append(self._probabilities(blocks, confounds.iloc[[index]]))
        return np.array(rows)

    @documented
    def predict(self, X: Any, covariates: pd.DataFrame | None = None) -> AnyArray:
        """Give the likeliest class of each sample, or its score.

        Parameters
        ----------
        {model_samples}
        {model_covariates}

        Returns
        -------
        array of shape (n_samples,)
            The classes or, for a model of a score, the scores.
        """
        outputs = self._outputs(X, covariates)
        return self.classes_[outputs.argmax(axis=1)] if self.target is None else outputs[:, 0]

    def _confounds(self, covariates: Any, n_samples: int) -> pd.DataFrame:
        """Under the recipe's names, whether or not the site's column is called as it was in training."""
        names, sites = self._recipe.classifier.needed_columns, self._recipe.cohort.sites
        given, found = as_covariates(covariates if names else None, n_samples), pd.DataFrame(index=range(n_samples))
        for name in names:
            aliases = [*filter(None, [sites]), *filter(names_a_site, given)] if name == "site" else []
            if (column := find_column(given, name, *aliases)) is None:
                raise ValueError(f"This model needs each person's {listing(names)}: give them in covariates.")
            found[name] = given[column]
        check_complete(found, names)
        return found

    def _cleaned(self, sample: Any) -> Any:
        if isinstance(sample, str | os.PathLike):
            recording = open_recording(Path(sample), self._recipe.read)
        elif is_mne(sample, "BaseRaw"):
            recording = from_raw(sample)
        else:
            self._check_cleaning(sample)
            return sample
        return prepare(recording, self._layout, self._recipe.settings).epochs

    def _check_cleaning(self, sample: Any) -> None:
        stamp = (sample.info["description"] or "") if is_mne(sample, "BaseEpochs") else ""
        if not stamp.startswith(STAMP):
            return
        # The average or the Laplacian of other channels is another reference.
        mixes_all = self._recipe.clean.reference in ("average", "laplacian")
        is_alike = not mixes_all or set(sample.ch_names) == set(self._layout.outputs)
        if stamp != cleaning_stamp(self._recipe.settings) or not is_alike:
            raise ValueError(
                f"it was cleaned by another recipe, or with other channels, than this model's ({self._recipe.name}). "
                "Give the cohort itself, its X or the files, which are then cleaned as in training."
            )

    def predict_cohort(self, path: Any, *, settings: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """Clean and classify recordings as ``fcml predict`` does.

        Parameters
        ----------
        path : path, DataFrame, Cohort, or a list of these
            A BIDS folder, a table of files, or recordings.
        settings : dict, optional
            How to read the files, such as ``{"read.sfreq": 256}``.

        Returns
        -------
        DataFrame
            A row for each person: ``subject``, ``prediction``, any ``p_<class>``... and ``warnings``. Its
            ``attrs["notes"]`` lists who was left out.
        """
        return predict_people(self, as_sources(path), settings or {}, Runner()).table()
