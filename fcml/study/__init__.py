"""Recipes, the feature cache and saved models: runs the other parts in order."""

from fcml.study._model import TrainedModel
from fcml.study._model_file import load_model, save_model
from fcml.study._reading import read_cohort

__all__ = ["TrainedModel", "load_model", "read_cohort", "save_model"]
