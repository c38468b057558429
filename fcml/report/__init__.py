"""Results as one HTML page that works offline. Internal: the command line writes these pages."""

from fcml.report._comparison import Comparison
from fcml.report._comparison_page import comparison_report
from fcml.report._files import RunRecord, metrics_text, permutations_text, result_files
from fcml.report._folder import write_run
from fcml.report._page import Background
from fcml.report._person import Person, Reference, person_index, person_page
from fcml.report._quality import Quality, Traces, quality_report
from fcml.report._recipes import recipes_report

__all__ = [
    "Background",
    "Comparison",
    "Person",
    "Quality",
    "Reference",
    "RunRecord",
    "Traces",
    "comparison_report",
    "metrics_text",
    "permutations_text",
    "person_index",
    "person_page",
    "quality_report",
    "recipes_report",
    "result_files",
    "write_run",
]
