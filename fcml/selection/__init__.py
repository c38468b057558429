"""Steps that choose or adjust columns from the training rows, and so belong inside the folds."""

from fcml.selection._confounds import ConfoundRemover, centred_design as centred_design
from fcml.selection._wilcoxon import WilcoxonSelector

__all__ = ["ConfoundRemover", "WilcoxonSelector"]
