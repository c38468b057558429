"""A trained model: its file, and whether it applies to a recording. Internal: nothing here is public."""

from fcml.models._arrays import export_members
from fcml.models._baseline import baseline_probabilities, baseline_scores, train_baseline, train_score_baseline
from fcml.models._file import load_model, save_model
from fcml.models._model import TrainedModel
from fcml.models._new_people import open_new_people
from fcml.models._predicting import PredictedCohort, predict_opened, predict_people
from fcml.models._recalibration import Recalibrator
from fcml.models._training_summary import describe_training, relative_spectrum, with_people

__all__ = [
    "PredictedCohort",
    "Recalibrator",
    "TrainedModel",
    "baseline_probabilities",
    "baseline_scores",
    "describe_training",
    "export_members",
    "load_model",
    "open_new_people",
    "predict_opened",
    "predict_people",
    "relative_spectrum",
    "save_model",
    "train_baseline",
    "train_score_baseline",
    "with_people",
]
