"""Cross-validation over people, with intervals, baselines and an audit."""

from fcml.evaluation._compare import compare_models
from fcml.evaluation._curves import accuracy_curve
from fcml.evaluation._evaluate import evaluate
from fcml.evaluation._result import Result
from fcml.evaluation._splits import BalancedLeaveOneOut

__all__ = ["BalancedLeaveOneOut", "Result", "accuracy_curve", "compare_models", "evaluate"]
