"""Small tools that every part may use and that know nothing of EEG."""

from fcml._support._cells import (
    SEXES,
    as_number,
    category_key,
    column_key,
    find_column,
    label_key,
    merge_spellings,
    require_column,
)
from fcml._support._checks import check_choice, check_count, check_fraction, check_names, check_positive
from fcml._support._covariates import (
    Levels,
    as_covariates,
    as_sites,
    check_complete,
    design_matrix,
    is_number,
    levels_of,
    names_a_site,
    unknown_categories,
)
from fcml._support._docstrings import Documented, fill_docstring
from fcml._support._errors import LimitError, MissingColumnError, MissingCovariateError
from fcml._support._frames import GivenTable, cell_text, with_named_index
from fcml._support._holm import holm
from fcml._support._labels import find_control, full_name, per_row, sounds_healthy
from fcml._support._limits import (
    MAX_CHANNELS,
    MAX_COLUMNS,
    MAX_RECIPE_BYTES,
    MAX_RESAMPLES,
    MAX_TABLE_BYTES,
    MAX_UNPACKED_BYTES,
    MAX_VALUES,
    check_archive,
    check_limit,
)
from fcml._support._messages import counted, listing, p_text, quoted, suggestion
from fcml._support._parallel import progress, run_each, showing_progress, single_threaded
from fcml._support._replacing import is_stream, replacing, scratch_for
from fcml._support._tables import TABLE_SUFFIXES, read_records, read_table
from fcml._support._text import decode, is_missing, spelling_key, tidy
from fcml._support._types import AnyArray, BoolArray, ComplexArray, FloatArray, IntArray
from fcml._support._versions import versions
from fcml._support._writing import csv_line, table_text, write_text

__all__ = [
    "MAX_CHANNELS",
    "MAX_COLUMNS",
    "MAX_RECIPE_BYTES",
    "MAX_RESAMPLES",
    "MAX_TABLE_BYTES",
    "MAX_UNPACKED_BYTES",
    "MAX_VALUES",
    "SEXES",
    "TABLE_SUFFIXES",
    "AnyArray",
    "BoolArray",
    "ComplexArray",
    "Documented",
    "FloatArray",
    "GivenTable",
    "IntArray",
    "Levels",
    "LimitError",
    "MissingColumnError",
    "MissingCovariateError",
    "as_covariates",
    "as_number",
    "as_sites",
    "category_key",
    "cell_text",
    "check_archive",
    "check_choice",
    "check_complete",
    "check_count",
    "check_fraction",
    "check_limit",
    "check_names",
    "check_positive",
    "column_key",
    "counted",
    "csv_line",
    "decode",
    "design_matrix",
    "fill_docstring",
    "find_column",
    "find_control",
    "full_name",
    "holm",
    "is_missing",
    "is_number",
    "is_stream",
    "label_key",
    "levels_of",
    "listing",
    "merge_spellings",
    "names_a_site",
    "p_text",
    "per_row",
    "progress",
    "quoted",
    "read_records",
    "read_table",
    "replacing",
    "require_column",
    "run_each",
    "scratch_for",
    "showing_progress",
    "single_threaded",
    "sounds_healthy",
    "spelling_key",
    "suggestion",
    "table_text",
    "tidy",
    "unknown_categories",
    "versions",
    "with_named_index",
    "write_text",
]
