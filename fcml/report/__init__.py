"""Results as one HTML page that works offline. Internal: the command line writes these pages."""

from fcml.report._comparison_page import Comparison, comparison_report
from fcml.report._evaluation_page import metrics_text, permutations_text, result_files
from fcml.report._folder import key_file, write_run
from fcml.report._page import RunDescription
from fcml.report._person_page import ModelSummary, PersonPrediction, ScoreSummary, person_index, person_page
from fcml.report._quality_page import Quality, Traces, quality_report
from fcml.report._recipes_page import recipes_report
from fcml.report._transitional import Background, Person, Reference, RunRecord  # TRANSITIONAL
