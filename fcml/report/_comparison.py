"""The report of group statistics."""

from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from fcml import viz
from fcml._support import AnyArray, counted
from fcml.report._components import component_pictures
from fcml.report._maps import effect_pictures
from fcml.report._page import Background, picture, render
from fcml.stats import other_columns

_MOST_ROWS = 15
_MOST_DISTRIBUTIONS = 3


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """`effects` is from `effect_sizes`; `further` maps a file's stem to the title and rows of another table."""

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
    notes: list[str] = field(default_factory=list)
    components: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return "\n".join([self.summary, *(f"Warning: {warning}" for warning in self.warnings)])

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


def comparison_report(comparison: Comparison, background: Background) -> str:
    leading = comparison.tests.sort_values("p", kind="stable")
    # Of several contrasts, the figures show the one with the largest effects.
    by_pair = comparison.effects.groupby(["first", "second"], sort=False)
    (first, second), effects = max(by_pair, key=lambda item: item[1]["hedges_g"].abs().median())
    distributions = [
        picture(partial(viz.plot_distributions, comparison.features[name], comparison.y), "Each dot is a person.")
        for name in leading["feature"].head(_MOST_DISTRIBUTIONS)
    ]
    sizes, passing = effects.set_index("feature")["hedges_g"], comparison.passing_components
    return render(
        "comparison.html",
        background,
        comparison=comparison,
        leading=leading.drop(columns=["df_group", "df_residual", "n"], errors="ignore").head(_MOST_ROWS),
        contrast=f"{first} minus {second}",
        effect_pictures=effect_pictures(sizes, "Effect size (Hedges' g)"),
        component_pictures=[] if passing is None else component_pictures(passing, comparison.tests, sizes),
        distributions=distributions,
        further={
            stem: (title, len(table), table.sort_values("p", kind="stable").head(_MOST_ROWS))
            for stem, (title, table) in comparison.further.items()
        },
    )
