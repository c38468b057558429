"""Each command as a function, which takes the command's options as keywords and returns its result."""

from fcml.workflows._adapt import adapt
from fcml.workflows._check import check
from fcml.workflows._compare import compare
from fcml.workflows._evaluate import evaluate
from fcml.workflows._features import features
from fcml.workflows._predict import predict
from fcml.workflows._train import train
from fcml.workflows._validate import validate

__all__ = ["adapt", "check", "compare", "evaluate", "features", "predict", "train", "validate"]
