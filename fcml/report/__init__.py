"""Results as one HTML page that works offline. Internal: the command line writes these pages."""

from fcml.report._comparison import Comparison, comparison_report
from fcml.report._evaluation import evaluation_report
from fcml.report._page import Background
from fcml.report._person import Person, Reference, person_index, person_page
from fcml.report._quality import Quality, Traces, quality_report

__all__ = [
    "Background",
    "Comparison",
    "Person",
    "Quality",
    "Reference",
    "Traces",
    "comparison_report",
    "evaluation_report",
    "person_index",
    "person_page",
    "quality_report",
]
