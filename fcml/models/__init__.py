"""A trained model: its file, and whether it applies to a recording. Internal: nothing here is public."""

from fcml.models._applicability import describe_training
from fcml.models._arrays import export_members
from fcml.models._file import load_model, save_model
from fcml.models._model import TrainedModel, predict_people

__all__ = ["TrainedModel", "describe_training", "export_members", "load_model", "predict_people", "save_model"]
