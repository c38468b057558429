"""A trained model: its file, and whether it applies to a recording."""

from fcml.models._adapting import Recalibrator, adapted_model
from fcml.models._applicability import relative_spectrum
from fcml.models._clinical import describe_unused_eeg
from fcml.models._file import load_model, open_model, save_model
from fcml.models._model import TrainedModel, train_model
from fcml.models._predicting import PredictedCohort, predict_new_people, predict_people
