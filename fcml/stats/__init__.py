"""Group statistics over named columns, as tidy DataFrames. Each row of `X` must be one person."""

from fcml.stats._components import component_table as component_table, other_columns as other_columns
from fcml.stats._corrections import correct
from fcml.stats._demographics import demographics
from fcml.stats._estimates import adjusted_differences as adjusted_differences, group_means as group_means
from fcml.stats._linear import CORRECTIONS as CORRECTIONS, ancova, anova
from fcml.stats._mixed import MOST_PAIRS as MOST_PAIRS, mixed_model
from fcml.stats._pairwise import effect_sizes, posthoc_t
from fcml.stats._ranks import kruskal, mann_whitney, shapiro, spearman
from fcml.stats._spread import spreads_differ as spreads_differ
from fcml.stats._table import fisher_z, leave_out as leave_out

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
