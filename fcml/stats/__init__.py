"""Group statistics over named columns, as tidy DataFrames. Each row of `X` must be one person."""

from fcml.stats._anova import ancova, anova
from fcml.stats._corrections import (
    CORRECTIONS as CORRECTIONS,
    component_table as component_table,
    correct,
    other_columns as other_columns,
)
from fcml.stats._demographics import demographics
from fcml.stats._differences import (
    MOST_PAIRS as MOST_PAIRS,
    adjusted_differences as adjusted_differences,
    effect_sizes,
    group_means as group_means,
    mixed_model,
    posthoc_t,
)
from fcml.stats._ranks import kruskal, mann_whitney, shapiro, spearman
from fcml.stats._table import fisher_z, warn_left_out as warn_left_out
from fcml.stats._welch import spreads_differ as spreads_differ

leave_out = warn_left_out  # TRANSITIONAL

__all__ = [
    "ancova",
    "anova",
    "correct",
    "demographics",
    "effect_sizes",
    "fisher_z",
    "kruskal",
    "mann_whitney",
    "mixed_model",
    "posthoc_t",
    "shapiro",
    "spearman",
]
