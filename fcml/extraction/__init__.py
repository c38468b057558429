"""From a cohort and a recipe to features, through the cache and the workers. Internal: nothing here is public."""

from fcml.extraction._cache import Cache, cache_folder
from fcml.extraction._columns import (
    confounds_of,
    control_of,
    demographics_of,
    labels_of,
    named_columns_of,
    people_of,
    sites_of,
)
from fcml.extraction._features import Extracted, describe_interpolation, each_recording, extract, plan_features
from fcml.extraction._headers import OpenedCohort, Runner, UnusableError, open_cohort
from fcml.extraction._reading import as_paths, excluded_table, read_cohort

__all__ = [
    "Cache",
    "Extracted",
    "OpenedCohort",
    "Runner",
    "UnusableError",
    "as_paths",
    "cache_folder",
    "confounds_of",
    "control_of",
    "demographics_of",
    "describe_interpolation",
    "each_recording",
    "excluded_table",
    "extract",
    "labels_of",
    "named_columns_of",
    "open_cohort",
    "people_of",
    "plan_features",
    "read_cohort",
    "sites_of",
]
