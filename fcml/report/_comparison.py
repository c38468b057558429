"""The results of group statistics."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fcml._support import AnyArray, counted, full_name
from fcml.stats import other_columns


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """Where groups differ, as `fcml.workflows.compare` returns it.

    Attributes
    ----------
    features : DataFrame
        A row for each person, with the mean of their recordings.
    y : array
        Each person's group.
    tests : DataFrame
        Each feature's test over all groups, with ``p`` and ``p_corrected``.
    test_name, correction, contrast_correction : str
        In words: the test, its correction, and the correction of the contrasts.
    alpha : float
        A corrected p passes if it is below this.
    effects : DataFrame
        The unadjusted effect sizes, from `fcml.stats.effect_sizes`.
    contrasts, mean_contrasts : DataFrame
        Each patient group against the controls, in each feature and in each column of ``band_means``.
    band_means : DataFrame
        For each person, the mean of each measure and band over pairs or channels.
    group_means : DataFrame
        Each group's mean of each feature and band mean, with its 95% interval.
    further : dict
        The title and the table of each further test, under the stem of its file, such as "posthoc".
    components : DataFrame or None
        The components of the network-based statistic, if that was the correction.
    adjusted_for : str
        The names of the covariates, or an empty string.
    fisher_z : bool
        Whether any feature was tested as Fisher's z.
    score : Series or None
        Each person's clinical score, if one was named.
    class_names : dict
        The full names of the groups, where they are known.
    warnings, notes, methods : list of str
        The audit's findings, the tests that could not be made, and the sentences of the report's methods.
    """

    features: pd.DataFrame
    y: AnyArray
    tests: pd.DataFrame
    test_name: str
    correction: str
    alpha: float
    effects: pd.DataFrame
    further: dict[str, tuple[str, pd.DataFrame]]
    warnings: list[str]
    methods: list[str]
    contrasts: pd.DataFrame
    mean_contrasts: pd.DataFrame
    contrast_correction: str
    band_means: pd.DataFrame
    group_means: pd.DataFrame
    adjusted_for: str
    fisher_z: bool
    score: pd.Series | None
    class_names: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    components: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return "\n".join([self.summary, *(f"Warning: {warning}" for warning in self.warnings)])

    def name_of(self, label: Any) -> str:
        return full_name(label, self.class_names)

    @property
    def n_groups(self) -> int:
        return len(set(self.y))

    @property
    def pairs(self) -> list[tuple[Any, Any]]:
        return list(self.contrasts[["first", "second"]].drop_duplicates().itertuples(index=False, name=None))

    @property
    def passing_components(self) -> pd.DataFrame | None:
        return None if self.components is None else self.components[self.components["p_corrected"] < self.alpha]

    @property
    def summary(self) -> str:
        if (passing := self.passing_components) is not None:
            return self._summary_of_components(passing)
        n_passing = int((self.tests["p_corrected"] < self.alpha).sum())
        return (
            f"{n_passing:,} of {len(self.tests):,} features differ between the groups of {len(self.y)} people, "
            f"by {self.test_name} at p < {self.alpha:g} {self.correction}."
        )

    def _summary_of_components(self, passing: pd.DataFrame) -> str:
        held = f" ({counted(int(passing['n_connections'].sum()), 'connection')})" if len(passing) else ""
        text = (
            f"{counted(len(passing), 'component')}{held} {'differs' if len(passing) == 1 else 'differ'} between the "
            f"groups of {len(self.y)} people, by {self.test_name} at p < {self.alpha:g} {self.correction}. "
            "The inference is on components, not on single connections."
        )
        if len(others := other_columns(self.tests)):
            n_passing = int((others["p_corrected"] < self.alpha).sum())
            text += (
                f" Of {len(others):,} other features, {n_passing:,} differ after their own max-statistic correction."
            )
        return text
