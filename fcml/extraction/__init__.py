"""From a cohort and a recipe to features, through the cache and the workers. Internal: nothing here is public."""

from fcml.extraction._cache import Cache, cache_folder
from fcml.extraction._features import Extracted, describe_interpolation, each_recording, extract, plan_features
from fcml.extraction._headers import OpenedCohort, Runner, UnusableError, lines_by_reason, open_cohort
from fcml.extraction._quality import Oddness, QualityPlan, oddness
from fcml.extraction._reading import as_paths, read_cohort

__all__ = [
    "Cache",
    "Extracted",
    "Oddness",
    "OpenedCohort",
    "QualityPlan",
    "Runner",
    "UnusableError",
    "as_paths",
    "cache_folder",
    "describe_interpolation",
    "each_recording",
    "extract",
    "lines_by_reason",
    "oddness",
    "open_cohort",
    "plan_features",
    "read_cohort",
]
