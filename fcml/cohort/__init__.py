"""Who is in a cohort, and where their recordings are. Use it through `fcml.read_cohort`."""

from fcml.cohort._cohort import Cohort, LazySamples as LazySamples, Origin as Origin
from fcml.cohort._column_types import AGE as AGE
from fcml.cohort._feature_tables import FeatureTable as FeatureTable, read_feature_table as read_feature_table
from fcml.cohort._from_arrays import table_from_arrays as table_from_arrays
from fcml.cohort._from_columns import SEX as SEX, score_column as score_column, table_from_columns as table_from_columns
from fcml.cohort._given import (
    CohortSource as CohortSource,
    as_sources as as_sources,
    inherited_changes as inherited_changes,
    inherited_recipe as inherited_recipe,
)
from fcml.cohort._listed import ListedCohort as ListedCohort
from fcml.cohort._manifest import columns_of as columns_of, list_cohort as list_cohort, listed_files as listed_files
from fcml.cohort._notes import SharedNotes as SharedNotes
from fcml.cohort._person_table import PersonTable as PersonTable, in_natural_order as in_natural_order
from fcml.cohort._pseudonyms import names_anyone as names_anyone, without_file_names as without_file_names
from fcml.cohort._settings import CohortSettings as CohortSettings, where_changes as where_changes

__all__ = ["Cohort"]
