"""Results as one HTML page that works offline. Internal: the command line writes these pages."""

from fcml.report._comparison import Comparison, comparison_report
from fcml.report._evaluation import evaluation_report
from fcml.report._page import Background

__all__ = ["Background", "Comparison", "comparison_report", "evaluation_report"]
