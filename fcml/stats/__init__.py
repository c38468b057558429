"""Group statistics over named columns, as tidy DataFrames. Each row of `X` must be one person."""

from fcml.stats._anova import ancova, anova
from fcml.stats._corrections import correct
from fcml.stats._demographics import demographics
from fcml.stats._differences import effect_sizes, mixed_model, posthoc_t
from fcml.stats._ranks import kruskal, mann_whitney, shapiro, spearman
from fcml.stats._table import fisher_z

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
