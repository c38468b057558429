"""One module for each command. Internal: nothing here is public."""

from fcml.workflows._adapt import adapt_model
from fcml.workflows._check import check_cohort
from fcml.workflows._compare import compare_cohort
from fcml.workflows._evaluate import evaluate_cohort
from fcml.workflows._features import export_features
from fcml.workflows._predict import predict_cohort
from fcml.workflows._train import train_model
from fcml.workflows._validate import validate_model

__all__ = [
    "adapt_model",
    "check_cohort",
    "compare_cohort",
    "evaluate_cohort",
    "export_features",
    "predict_cohort",
    "train_model",
    "validate_model",
]
