"""Who is in a cohort, and where their recordings are. Use it through `fcml.read_cohort`."""

from fcml.cohort._cohort import Cohort, LazySamples as LazySamples
from fcml.cohort._column_types import as_covariate as as_covariate
from fcml.cohort._manifest import ListedCohort as ListedCohort, list_cohort as list_cohort, listed_files as listed_files

__all__ = ["Cohort"]
