"""From a cohort and a recipe to features, through the cache and the workers. Internal: nothing here is public."""

from fcml.extraction._cache import Cache, cache_folder
from fcml.extraction._cleaning_notes import describe_interpolation
from fcml.extraction._features import each_recording, extract, plan_features
from fcml.extraction._headers import OpenedCohort, Runner, open_cohort
from fcml.extraction._quality import Oddness, QualityPlan, oddness
from fcml.extraction._reading import read_cohort
from fcml.extraction._recording import Extracted
from fcml.extraction._together import extract_together
from fcml.extraction._unusable import UnusableError, lines_by_reason

__all__ = [
    "Cache",
    "Extracted",
    "Oddness",
    "OpenedCohort",
    "QualityPlan",
    "Runner",
    "UnusableError",
    "cache_folder",
    "describe_interpolation",
    "each_recording",
    "extract",
    "extract_together",
    "lines_by_reason",
    "oddness",
    "open_cohort",
    "plan_features",
    "read_cohort",
]
