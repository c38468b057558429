"""What `evaluate` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fcml._support import FloatArray
from fcml.evaluation._breakdown import Breakdown
from fcml.evaluation._display import notebook_html
from fcml.evaluation._importances import describe_importances
from fcml.evaluation._tuning import describe_tuning, no_tuning


@dataclass(repr=False, eq=False, kw_only=True)
class Result:
    """The outcome of `fcml.evaluate`. Every count and score is of people.

    Attributes
    ----------
    metrics : DataFrame
        Rows ``accuracy``, ``balanced_accuracy``, ``auc``, ``sensitivity`` and ``specificity`` (if the controls are
        known) and ``recall_<class>``; columns ``estimate``, and ``low`` and ``high`` of a 95% interval.
    predictions : DataFrame
        ``subject``, ``repeat``, ``fold``, ``label``, ``prediction``, ``p_<class>``..., and for a classifier without
        probabilities of its own, ``margin_<class>``..., from which the AUC is taken.
    confusion : DataFrame
        True classes down, predicted across, averaged over the times that each person was tested.
    p_value : float or None
        The p-value of the balanced accuracy, or None without permutations.
    warnings : list of str
        The audit's findings.
    null_scores : array of shape (n_permutations,)
        The balanced accuracy under each permutation.
    baselines : DataFrame
        Rows ``chance``, and where there is input for them ``band power`` and ``demographics``, on the same folds.
        Columns ``estimate``, ``low`` and ``high`` of balanced accuracy, ``auc``, the model's lead ``difference``
        with its interval from ``difference_low`` to ``difference_high``, and
        its ``p``: that of ``compare_models``, or for chance ``p_value``, and NaN without permutations.
    brier : float
        The Brier score of the predicted probabilities, which is lower for a better model.
    calibration : DataFrame
        The ``predicted`` and ``observed`` share of each ``class``, in five bins. Both weight the classes equally.
    drivers : DataFrame
        For each ``feature``, averaged over folds: how often it was ``selected``, and for linear models its
        ``weight``, its activation ``pattern`` and its ``correlation`` with the score ``towards`` a class.
        Strongest first; ``sort_index()`` gives the columns' own order. On request, also its permutation
        ``importance``, by which a model without weights is sorted.
    control : label or None
        The healthy class, if it is known.
    scheme : str
        The cross-validation, in words.
    by_site : DataFrame or None
        Where sites are given, a row for each, under its name as text: its ``people``, their ``balanced_accuracy`` with
        ``low`` and ``high``, and the other metrics. With ``cv="sites"``, no model saw the site that it is scored on.
    notes : list of str
        What was assumed, and how the scores were taken where that is not the usual way.
    tuning : DataFrame
        For each ``repeat`` and ``fold``, the value that its model chose for each tuned parameter. Empty if
        nothing is tuned. ``tuning.attrs["grids"]`` has the candidates.
    target : str or None
        The name of the score that a regressor predicted. None for a classifier.
    by_class : DataFrame or None
        For a regressor with ``diagnoses``, a row for each class: its ``people``, ``r2`` against the class's own mean
        with ``low`` and ``high``, and the other metrics.

    See Also
    --------
    fcml.evaluate : Cross-validate any estimator over people.
    compare_models : Test whether two results differ.

    Notes
    -----
    For a regressor, ``metrics`` has the rows ``mae``, ``rmse``, ``r2`` and ``spearman``, and R² stands wherever
    balanced accuracy does above. ``predictions`` has the true score as ``label``, and any ``diagnosis``. ``baselines``
    has ``mae`` for ``auc``, and the further rows ``training mean`` and ``diagnosis``. ``confusion`` and ``calibration``
    are empty, and ``brier`` is NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from fcml import evaluate
    >>> from fcml.classifiers import ridge_logistic
    >>> y = np.repeat(["control", "AD"], 10)
    >>> X = np.random.default_rng(0).normal(size=(20, 3)) + (y == "AD")[:, None]
    >>> result = evaluate(ridge_logistic(), X, y, cv=2)
    >>> result.control, result.confusion.shape
    ('control', (2, 2))
    """

    metrics: pd.DataFrame
    predictions: pd.DataFrame
    confusion: pd.DataFrame
    p_value: float | None
    warnings: list[str]
    null_scores: FloatArray
    baselines: pd.DataFrame
    brier: float
    calibration: pd.DataFrame
    drivers: pd.DataFrame
    control: Any
    scheme: str
    by_site: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    _estimator: str = ""
    _run: Any = None
    tuning: pd.DataFrame = field(default_factory=no_tuning)
    target: str | None = None
    by_class: pd.DataFrame | None = None
    _breakdown: Breakdown | None = None

    @property
    def _headline(self) -> str:
        """The row of `metrics` that permutations, baselines and comparisons go by."""
        if self.target is not None:
            return "r2"
        return "balanced_accuracy" if "balanced_accuracy" in self.metrics.index else "accuracy"

    def __repr__(self) -> str:
        baselines = ", ".join(f"{name} {value:.3f}" for name, value in self.baselines["estimate"].items())
        lines = [
            f"{self.predictions['subject'].nunique()} people, {self.scheme}; 95% intervals",
            self.metrics.to_string(float_format="{:.3f}".format),
            f"{'Balanced accuracy' if self.target is None else 'R²'} of baselines: {baselines}",
        ]
        if self.p_value is not None:
            lines.append(f"Permutation test: p = {self.p_value:.3g} ({len(self.null_scores)} permutations)")
        if self.by_site is not None and len(self.by_site) > 1:
            lines.append(self.by_site.iloc[:, :4].to_string(float_format="{:.3f}".format))
        if self.by_class is not None:
            lines.append(self.by_class.to_string(float_format="{:.3f}".format))
        lines += [*describe_tuning(self.tuning), *describe_importances(self.drivers)]
        lines += [f"Note: {note}" for note in self.notes]
        return "\n".join(lines + [f"Warning: {warning}" for warning in self.warnings])

    def _repr_html_(self) -> str:
        tables = {"Scores, with 95% intervals": self.metrics, "Baselines, on the same folds": self.baselines}
        tables |= {} if self.by_site is None or len(self.by_site) < 2 else {"By site": self.by_site}
        tested = "" if self.p_value is None else f"; p = {self.p_value:.3g} by {len(self.null_scores)} permutations"
        headline = f"{self.predictions['subject'].nunique()} people, {self.scheme}{tested}"
        return notebook_html(headline, tables, self.notes, self.warnings)

    def save(self, folder: str | Path) -> None:
        """Write report.html, metrics.json and the tables, as ``fcml evaluate`` does.

        Parameters
        ----------
        folder : path
            The folder, which is made if need be. An earlier run in it that had other files is moved to
            ``earlier-run-1``.
        """
        # The one import from a higher part: reports draw results, and a result offers to write its own.
        from fcml.report import write_run

        write_run(Path(folder), self._files())

    def _files(self) -> dict[str, str]:
        from fcml.report import result_files

        return result_files(self)
