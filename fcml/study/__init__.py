"""Four public names, which live in `fcml.models` and `fcml.extraction`."""

from fcml.extraction import read_cohort
from fcml.models import TrainedModel, load_model, save_model

__all__ = ["TrainedModel", "load_model", "read_cohort", "save_model"]
